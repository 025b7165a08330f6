"""Faults of the images and not of the mounts: a camera that has frozen, and two that are swapped."""

from __future__ import annotations

import cv2
import numpy as np

from hybrid_calib_ros.basics.arrays import Floats, Image
from hybrid_calib_ros.drift.common_view import CommonView, Side, mercator
from hybrid_calib_ros.drift.matching import LEAST_MATCHES, Matches, match

BEHIND_PX = 1.0  # of the map: a disparity below minus this is no noise
_USUAL_MISFIT_PX = 0.25  # of the map; real scenes of a rig that is right have about 0.1
_MOST_MISFIT_PX = 5.0  # once a swap is undone: room for a knock of about 10 mrad
_RETRY_FACTOR = 2.0  # one knock's misfit varies by less from scene to scene
_BETTER_FACTOR = 3.0  # undoing a real swap gains 10 times or more
_CELL_PX = 16  # a cell's mean has next to no noise
_DARK_LEVEL = 10.0  # added before the logarithm, so that noise in the dark is no change
_CHANGED = 0.04  # of the median cell's brightness: euroc-room has that after a shift of about 10 px
_FROZEN_RATIO = 0.1  # of the other camera's change. Two cameras that work change about alike
_FROZEN_SHARE = 0.75  # of the cells. The rest may hold a clock


class FreezeDetector:
    """Compares both cameras' images with those of the last instant at which both had changed."""

    def __init__(self, view: CommonView) -> None:
        self._view = view
        self._reference: list[Floats] = []

    def frozen_camera(self, first: Image, second: Image) -> str:
        """The name of the camera whose image has stayed while the other's has changed. Empty if there is none."""
        cells = [_log_cells(first), _log_cells(second)]
        self._reference = self._reference or cells
        changes = [_change(now, before) for now, before in zip(cells, self._reference, strict=True)]
        # What happens outside the shared view, or in a small part of it, need not show in the other camera.
        shared = [_median_in_view(change, side) for change, side in zip(changes, self._view.sides, strict=True)]
        if max(shared) < _CHANGED:
            return ""
        for name, change in zip((self._view.first, self._view.second), changes, strict=True):
            if np.quantile(change, _FROZEN_SHARE) < _FROZEN_RATIO * max(shared):
                return name
        self._reference = cells
        return ""


class SwapDetector:
    """Matches the two images the other way round. That takes time, so a misfit that was no swap is tried only once."""

    def __init__(self, view: CommonView) -> None:
        self._view = view
        self._cleared_px = _USUAL_MISFIT_PX

    def are_swapped(self, first: Image, second: Image, matches: Matches) -> bool:
        """`matches` are those of the images as they were given."""
        given_px = _misfit_px(self._view, matches)
        self._cleared_px = min(self._cleared_px, max(given_px, _USUAL_MISFIT_PX))  # one bad frame must not hide a swap
        if first.shape != second.shape or given_px < _RETRY_FACTOR * self._cleared_px:
            return False
        swapped_px = _misfit_px(self._view, match(self._view, second, first))
        if given_px < swapped_px:
            self._cleared_px = given_px
        return swapped_px < min(given_px / _BETTER_FACTOR, _MOST_MISFIT_PX)


def _misfit_px(view: CommonView, matches: Matches) -> float:
    """The median row error, in which a point behind the cameras counts as infinite."""
    if len(matches) < LEAST_MATCHES:
        return np.inf
    first_side, second_side = view.sides
    first = mercator(matches.first @ first_side.pair_from_camera.T)
    second = mercator(matches.second @ second_side.pair_from_camera.T)
    disparity_px, row_error_px = (first - second).T * view.scale_px
    return float(np.median(np.where(disparity_px > -BEHIND_PX, np.abs(row_error_px), np.inf)))


def _log_cells(image: Image) -> Floats:
    means = cv2.resize(image.astype(np.float32), None, fx=1 / _CELL_PX, fy=1 / _CELL_PX, interpolation=cv2.INTER_AREA)
    return np.log(means + _DARK_LEVEL)


def _change(now: Floats, before: Floats) -> Floats:
    """Of each cell, less what a new exposure does to all."""
    return np.abs(now - before - np.median(now - before))


def _median_in_view(cells: Floats, side: Side) -> float:
    grid = np.s_[::_CELL_PX, ::_CELL_PX]
    in_map = cv2.remap(cells, side.sources[grid] / _CELL_PX - 0.5, None, cv2.INTER_NEAREST)
    usable = in_map[side.usable[grid] > 0]
    return float(np.median(usable)) if len(usable) else 0.0
