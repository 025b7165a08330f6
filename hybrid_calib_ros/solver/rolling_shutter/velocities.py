"""How fast each view's corners move through the image, from the frames just before and after it."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from itertools import pairwise

import numpy as np

from hybrid_calib_ros.basics.arrays import Floats
from hybrid_calib_ros.records.observations import Observations, View
from hybrid_calib_ros.solver.adjustment.screening import MIN_CORNERS

Beside = Sequence[tuple[float, View]]  # the time from a view to another frame, and that frame

_NUMBER = re.compile(r"(\d{1,30}(?:\.\d{1,30})?)")
_MAX_GAP = 3.5  # times the usual one: two frames may be lost, but a longer break hides the motion
_MAX_SHIFT = 0.5  # of the board's RMS radius in the image; a board that is numbered from another end shifts by over 1
_MAX_UNEVENNESS = 2.5  # of the gaps before and after, for a difference across both to count as central
_CORNERS_A_TERM = 2.5
_OUTLIER_MEDIANS = 5.0


@dataclass(frozen=True, eq=False)
class Velocity:
    """`pixels` (N, 2) that each corner moves in the usual time between two frames, from the frames `beside` it."""

    pixels: Floats
    beside: Beside

    @property
    def central(self) -> bool:
        """With a frame on either side, it is free of the view's own noise."""
        return len(self.beside) == 2

    def acceleration(self, view: View) -> Floats:
        """(N, 2) of the view that it belongs to; zero unless it is central."""
        if not self.central:
            return 0 * self.pixels
        before, after = (_towards(view, *frame) for frame in self.beside)
        return 2 * (after - before) / (self.beside[1][0] - self.beside[0][0])


def velocities(observations: Observations) -> dict[str, Velocity]:
    """By name, for the views with a frame close by: their `neighbours`, or else the next by a number in the name."""
    views = observations.views
    beside: dict[str, Beside] = {view.name: view.neighbours for view in views if view.neighbours}
    beside = beside or _beside_by_name(views)
    if not beside:
        return {}
    usual_gap = float(np.median([abs(gap) for frames in beside.values() for gap, _ in frames]))
    found = {
        view.name: _velocity(view, [(gap / usual_gap, other) for gap, other in beside.get(view.name, ())])
        for view in views
    }
    return {name: velocity for name, velocity in found.items() if velocity}


def _beside_by_name(views: Sequence[View]) -> dict[str, Beside]:
    """Names that differ in one number, which is a stamp or counts frames: 1403636579763555584.png, cam0_frame17."""
    parts = [_NUMBER.split(view.name) for view in views]
    best: dict[str, Beside] = {}
    for place in range(-2, -max(map(len, parts), default=0), -2):
        runs = defaultdict(list)
        for view, part in zip(views, parts, strict=True):
            if len(part) > -place:
                runs[(*part[:place], *part[place + 1 :])].append((Decimal(part[place]), view))
        beside = defaultdict(list)
        for run in runs.values():
            for (time, view), (next_time, next_view) in pairwise(sorted(run, key=lambda entry: entry[0])):
                if gap := float(next_time - time):
                    beside[view.name].append((gap, next_view))
                    beside[next_view.name].append((-gap, view))
        if len(beside) > len(best):
            best = dict(beside)
    return best


def _velocity(view: View, beside: Beside) -> Velocity | None:
    close = [(gap, other) for gap, other in beside if abs(gap) <= _MAX_GAP and _is_close(view, other)]
    before = max((each for each in close if each[0] < 0), key=lambda each: each[0], default=None)
    after = min((each for each in close if each[0] > 0), key=lambda each: each[0], default=None)
    if before and after and 1 / _MAX_UNEVENNESS <= -before[0] / after[0] <= _MAX_UNEVENNESS:
        board_points, shifts = _shifts(before[1], after[1])
        if len(shifts) >= MIN_CORNERS:
            return Velocity(
                _smoothed(board_points, shifts, view.board_points) / (after[0] - before[0]), (before, after)
            )
    if not close:
        return None
    nearest = min(close, key=lambda each: abs(each[0]))
    return Velocity(_towards(view, *nearest), (nearest,))


def _towards(view: View, gap: float, other: View) -> Floats:
    return _smoothed(*_shifts(view, other), view.board_points) / gap


def _shifts(start: View, end: View) -> tuple[Floats, Floats]:
    """The board points (N, 2) that both show, and how far they move in the image (N, 2)."""
    _, in_start, in_end = np.intersect1d(start.ids, end.ids, return_indices=True)
    return start.board_points[in_start], end.pixels[in_end] - start.pixels[in_start]


def _is_close(view: View, other: View) -> bool:
    shifts = _shifts(view, other)[1]
    if len(shifts) < max(MIN_CORNERS, len(view) / 2):
        return False
    return bool(np.median(np.square(shifts).sum(axis=1)) < _MAX_SHIFT**2 * view.pixels.var(axis=0).sum())


def _smoothed(board_points: Floats, shifts: Floats, at: Floats) -> Floats:
    """A polynomial over the board of up to third degree, which evens out noise and fills in for missed corners."""
    degree = max(d for d in (1, 2, 3) if d == 1 or (d + 1) * (d + 2) / 2 * _CORNERS_A_TERM <= len(shifts))
    middle, size = at.mean(axis=0), np.ptp(at, axis=0).max() or 1.0

    def terms(points: Floats) -> Floats:
        x, y = (np.vander(axis, degree + 1, increasing=True) for axis in ((points - middle) / size).T)
        return np.hstack([x[:, [power]] * y[:, : degree + 1 - power] for power in range(degree + 1)])

    known = terms(board_points)
    coefficients = np.linalg.lstsq(known, shifts, rcond=1e-4)[0]
    errors = np.linalg.norm(known @ coefficients - shifts, axis=1)
    if not (inliers := errors <= _OUTLIER_MEDIANS * np.median(errors)).all():
        coefficients = np.linalg.lstsq(known[inliers], shifts[inliers], rcond=1e-4)[0]
    return terms(at) @ coefficients
