"""Which frames of a stream are worth keeping: those that are sharp, still and new."""

from __future__ import annotations

from collections import deque
from typing import Literal

import cv2
import numpy as np
from scipy.spatial import cKDTree

from hybrid_calib_ros.basics.arrays import Floats, Image, ImageSize
from hybrid_calib_ros.records.observations import View
from hybrid_calib_ros.targets.base import Detection

Judgement = Literal["kept", "blurred", "moving", "seen_before"]
Corners = Detection | View

# These are set by judgement, not fitted to data. The `habits` and `live_captures` benchmarks test them.
_HISTORY_FRAMES = 90  # 3 s of a usual camera
_SHARPNESS_SAMPLES = 12  # corners, of which the median counts
_PATCH_SPACINGS = 0.55  # the reach of the patch around one: halfway to the next corner
_PATCH_LEAST_PX = 4
_PATCH_MOST = 0.04  # of the image's longer side
_SHARP_ENOUGH_PX = 8.0  # an edge this narrow passes in the smallest image too
_CALM_PERCENT = 10  # of the recent frames, those with the least motion
_LEAST_COMMON = 0.5  # of a view's corners; one that shares fewer shows another part of the board
_MIN_RELATIVE_SHARPNESS = 0.6  # of what this camera has lately given
_MAX_EDGE_WIDTH = 0.015  # of the image's diagonal, whatever the camera usually gives
STILL_SPEED = 0.025  # diagonals a second: a steady hand stays below it
_MAX_SPEED = 0.1  # up to this, the calmest moments of a shaky hand or of a recording count as still too
_JITTER_PX = 0.3  # what noise alone moves a corner by
_FRAME_GAP_S = (1 / 30, 0.5)  # shorter gaps show only noise, and longer ones hide motion
_NEW_SHIFT = 0.5  # RMS, in radii of the board's image
_NEW_SHAPE = 0.06  # likewise, of what is left after shifting, rotating and scaling: about 12 degrees more tilt


def sharpness(image: Image, detection: Corners) -> float:
    """The share of the board's contrast that its edges cross in one pixel, in the most blurred direction.

    It is about 0.4 for a crisp image, and one over the width of an edge in pixels for a blurred one.
    """
    pixels = detection.pixels
    if len(pixels) < 2:
        return 0.0
    chosen = pixels[np.unique(np.linspace(0, len(pixels) - 1, _SHARPNESS_SAMPLES).astype(int))]
    spacings = cKDTree(pixels).query(chosen, k=2)[0][:, 1]
    slopes = []
    for (u, v), spacing in zip(np.rint(chosen).astype(int), spacings, strict=True):
        reach = int(
            np.clip(_PATCH_SPACINGS * spacing, _PATCH_LEAST_PX, _PATCH_MOST * max(image.shape) + _PATCH_LEAST_PX)
        )
        patch = image[max(0, v - reach) : v + reach + 1, max(0, u - reach) : u + reach + 1]
        if min(patch.shape) > _PATCH_LEAST_PX:
            slopes.append(_weakest_slope(patch.astype(np.float32)))
    return float(np.median(slopes)) if slopes else 0.0


def _weakest_slope(patch: Floats) -> float:
    gradients = np.column_stack([cv2.Sobel(patch, -1, dx, 1 - dx)[1:-1, 1:-1].ravel() / 8 for dx in (1, 0)])
    weakest = np.linalg.eigh(gradients.T @ gradients)[1][:, 0]
    # An edge is as long as the patch is wide, so this many pixels lie on its steepest line.
    steepest = np.partition(np.abs(gradients @ weakest), -len(patch) // 2)[-len(patch) // 2 :]
    return float(steepest.mean() / max(np.ptp(cv2.blur(patch, (3, 3))), 1.0))


def _outline_distance_px(a: Corners, b: Corners) -> float:
    """How far two sets of corners lie apart, whatever their ids: a symmetric board may be numbered from any end."""
    return float(max(cKDTree(a.pixels).query(b.pixels)[0].max(), cKDTree(b.pixels).query(a.pixels)[0].max()))


def _common_corners(a: Corners, b: Corners) -> tuple[Floats, Floats]:
    """The pixels of the ids that both have, as complex numbers."""
    _, in_a, in_b = np.intersect1d(a.ids, b.ids, return_indices=True)
    return a.pixels[in_a] @ [1, 1j], b.pixels[in_b] @ [1, 1j]


def motion_px(a: Corners, b: Corners) -> float:
    """How far the board has moved between two images."""
    first, second = _common_corners(a, b)
    by_id = float(np.median(np.abs(first - second))) if len(first) else np.inf
    return min(by_id, _outline_distance_px(a, b))


def difference(a: Corners, b: Corners) -> float:
    """How unlike two views are in place, size and tilt. From 1 on they count as different views."""
    first, second = _common_corners(a, b)
    if len(first) < max(3, _LEAST_COMMON * len(a.ids)):
        return np.inf
    radius = max(float(first.std()), 1e-6)
    shift = np.sqrt(np.mean(np.abs(first - second) ** 2)) / radius
    first, second = first - first.mean(), second - second.mean()
    similar = second * np.vdot(second, first) / max(np.vdot(second, second).real, 1e-12)
    unlike = float(max(shift / _NEW_SHIFT, np.std(first - similar) / radius / _NEW_SHAPE))
    if shift > 1:  # perhaps the same view, numbered from another end
        return min(unlike, _outline_distance_px(a, b) / radius / _NEW_SHAPE)
    return unlike


class SpeedHistory:
    """The board's recent speeds. Of a hand that never quite rests, the frames with the least motion must do."""

    def __init__(self) -> None:
        self._speeds: deque[float] = deque(maxlen=_HISTORY_FRAMES)

    def add(self, speed: float) -> None:
        self._speeds.append(speed)

    @property
    def calm(self) -> float:
        """0 until a third of the history is known."""
        is_known = len(self._speeds) >= _HISTORY_FRAMES // 3
        return float(np.percentile(self._speeds, _CALM_PERCENT)) if is_known else 0.0


class ViewSelector:
    """Give it every frame in which the board was found, in order.

    Photographs have no neighbour to compare with: `require_still=False` judges them on sharp and new alone.
    """

    def __init__(self, image_size: ImageSize, *, require_still: bool = True) -> None:
        self._diagonal_px = float(np.hypot(*image_size))
        self._require_still = require_still
        self._previous: tuple[Corners, float | None] | None = None
        self._sharpnesses: deque[float] = deque(maxlen=_HISTORY_FRAMES)
        self._speeds = SpeedHistory()
        self._kept: list[Corners] = []
        self._kept_centres = np.empty((0, 2))

    def offer(self, detection: Corners, sharpness: float, time_s: float | None = None) -> Judgement:
        """Judge a frame, and remember it if it is kept. Without `time_s`, frames count as 1/30 s apart."""
        judgement = self.judge(detection, sharpness, time_s)
        if judgement == "kept":
            self.keep(detection)
        return judgement

    def judge(
        self, detection: Corners, sharpness: float, time_s: float | None = None, lossy: bool = False
    ) -> Judgement:
        """`offer` for a caller that may yet fail to store the view, and calls `keep` once it has.

        In a `lossy` stream, a frame whose neighbours were lost may be the only one of its pose. Sharp must do for it.
        """
        earlier_s = self._previous[1] if self._previous else None
        is_alone = lossy and time_s is not None and earlier_s is not None and time_s - earlier_s > _FRAME_GAP_S[1]
        still = self._is_still(detection, time_s)
        sharp = self._is_sharp(sharpness)
        if self._require_still and not still and not is_alone:
            return "moving"
        if not sharp:
            return "blurred"
        return "kept" if self.is_new(detection) else "seen_before"

    def recall(self, corners: Corners, time_s: float) -> None:
        """Judge the next frame's motion against this one, which detection has skipped."""
        self._previous = (corners, time_s)

    def keep(self, view: Corners) -> None:
        self._kept.append(view)
        self._kept_centres = np.vstack([self._kept_centres, view.pixels.mean(axis=0)])

    def is_new(self, view: Corners, margin: float = 1.0) -> bool:
        """Whether it differs from every kept view by at least `margin`."""
        radius = np.linalg.norm(view.pixels.std(axis=0))
        distances = np.linalg.norm(self._kept_centres - view.pixels.mean(axis=0), axis=1)
        near = np.argsort(distances)[: np.count_nonzero(distances < (0.5 + margin * _NEW_SHIFT) * radius)]
        return all(difference(view, self._kept[index]) >= margin for index in near)

    def _is_sharp(self, sharpness: float) -> bool:
        self._sharpnesses.append(sharpness)
        usual = float(np.median(self._sharpnesses))
        widest_edge_px = max(_MAX_EDGE_WIDTH * self._diagonal_px, _SHARP_ENOUGH_PX)
        return sharpness >= max(_MIN_RELATIVE_SHARPNESS * usual, 1 / widest_edge_px)

    def _is_still(self, detection: Corners, time_s: float | None) -> bool:
        previous = self._previous
        self._previous = (detection, time_s)
        if previous is None:
            return False
        gap_s = 0.0 if time_s is None or previous[1] is None else time_s - previous[1]
        moved_px = max(motion_px(detection, previous[0]) - _JITTER_PX, 0.0)
        speed = moved_px / self._diagonal_px / float(np.clip(gap_s, *_FRAME_GAP_S))
        self._speeds.add(speed)
        return bool(speed <= np.clip(self._speeds.calm, STILL_SPEED, _MAX_SPEED))
