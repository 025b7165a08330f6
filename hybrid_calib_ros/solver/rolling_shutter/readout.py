"""One readout time for all views, and the corners as a global shutter would have seen them.

    seen = true + readout * (row / height - 1/2) * velocity

The velocities are measured, so the readout time is the only unknown. It is negative for an image that is upside down,
and columns take the place of rows in one that was turned on its side.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np
from scipy.special import stdtrit

from hybrid_calib_ros.basics.arrays import Floats, rms
from hybrid_calib_ros.errors import CalibrationError
from hybrid_calib_ros.records.observations import Observations
from hybrid_calib_ros.solver.adjustment.noise import Noise
from hybrid_calib_ros.solver.pipeline import Fitted
from hybrid_calib_ros.solver.problem import Checkpoint, no_checkpoint
from hybrid_calib_ros.solver.refinement.fit import Fit
from hybrid_calib_ros.solver.rolling_shutter.skew import COLUMNS, ROWS, corner_weights, readout_phase, without_poses
from hybrid_calib_ros.solver.rolling_shutter.velocities import Velocity, velocities

_LEAST_VIEWS = 5  # with a frame on either side; their scatter gives the readout time's deviation
_FIRST_LOOK_DEVIATIONS = 2.0  # with the lens held, which is cheap and understates the readout time
_FALSE_ALARMS = 5e-4
# In frames. A sensor is read out within one, but a slow camera's rows may take only a small part of it.
_LEAST_READOUT, _MOST_READOUT = 0.02, 1.5
_LEAST_SKEW_PX = 0.05  # below any detector's noise
_SETTLED = 0.01  # of the readout time
_MOST_SOLVES = 3  # the first solve bends the lens to the skew, so its readout time is a few percent short
_TRIAL_PX = 0.1  # small enough for the fit to answer linearly

Solved = TypeVar("Solved", bound=Fitted)


@dataclass(frozen=True)
class RollingShutter:
    """`frames` is the readout time over the time between frames, and `skew_px` the RMS by which corners were moved."""

    frames: float
    skew_px: float


def deskewed(
    first: Solved, solve: Callable[[Observations], Solved], checkpoint: Checkpoint = no_checkpoint
) -> tuple[Solved, RollingShutter | None]:
    """The solution of the straightened views, or else `first` itself if its views show no readout time."""
    given, moving = first.observations, velocities(first.observations)
    central = [name for name in first.fit.bundle.corners.names if name in moving and moving[name].central]
    if len(central) < _LEAST_VIEWS:
        return first, None
    checkpoint()
    skews = {axis: _skews(given, {name: moving[name] for name in central}, axis) for axis in (ROWS, COLUMNS)}
    regressions = {axis: _Regression(first.fit, given, skews[axis]) for axis in skews}
    axis, regression = max(regressions.items(), key=lambda entry: entry[1].gain)
    skew_px = rms(np.linalg.norm(np.vstack(list(skews[axis].values())), axis=1))
    step, deviation = regression.step(regression.left_by_poses)
    if abs(step) < max(_FIRST_LOOK_DEVIATIONS * deviation, _LEAST_READOUT) or abs(step) * skew_px < _LEAST_SKEW_PX:
        return first, None
    frames, deviation = regression.step(regression.left_by_all(checkpoint))
    if not stdtrit(len(central) - 1, 1 - _FALSE_ALARMS / 2) * deviation < abs(frames) < _MOST_READOUT:
        return first, None

    best: tuple[Solved, RollingShutter | None] = first, None
    for _ in range(_MOST_SOLVES):
        try:
            solution = solve(_straightened(given, moving, axis, frames))
        except CalibrationError:
            break
        best = solution, RollingShutter(frames, abs(frames) * skew_px)
        regression = _Regression(solution.fit, given, skews[axis])
        step, deviation = regression.step(regression.left_by_all(checkpoint))
        if not max(deviation, _SETTLED * abs(frames)) < abs(step) < abs(frames):
            break
        frames += step
    return best


def _skews(observations: Observations, moving: Mapping[str, Velocity], axis: int) -> dict[str, Floats]:
    """(N, 2) for each view: how far a readout time of one frame displaces its corners."""
    return {
        view.name: readout_phase(view.pixels, observations.image_size, axis)[:, None] * moving[view.name].pixels
        for view in observations.views
        if view.name in moving
    }


def _straightened(observations: Observations, moving: Mapping[str, Velocity], axis: int, frames: float) -> Observations:
    """Without the corners that a global shutter would have seen outside the image."""
    size, views = np.array(observations.image_size), []
    for view in observations.views:
        if velocity := moving.get(view.name):
            late = frames * readout_phase(view.pixels, observations.image_size, axis)[:, None]
            # A corner that moves with the readout is seen later in the next frame, so it seems faster than it is.
            slowed = velocity.pixels / (1 + frames * velocity.pixels[:, [axis]] / size[axis])
            pixels = view.pixels - late * slowed + late**2 / 2 * velocity.acceleration(view)
            view = replace(view, pixels=pixels).select((np.abs(pixels - (size - 1) / 2) <= size / 2).all(axis=1))
        views.append(view)
    return observations.with_views(views)


class _Regression:
    """Of a fit's residuals on the skews. Only what the fit cannot absorb of a skew says anything about its size."""

    def __init__(self, fit: Fit, observations: Observations, skews: Mapping[str, Floats]) -> None:
        self._fit, self._weights, corners = fit, corner_weights(fit), fit.bundle.corners
        ids = {view.name: view.ids for view in observations.views}
        self._skews = np.vstack(
            [
                skews[name][np.isin(ids[name], used)] if name in skews else np.zeros((len(used), 2))
                for name, used in zip(corners.names, corners.split(corners.ids), strict=True)
            ]
        )
        self.left_by_poses = without_poses(fit, self._skews[:, :, None])[:, :, 0]

    @property
    def gain(self) -> float:
        """The chi-square that the best readout time explains."""
        return float(self._by_view(self.left_by_poses, self._fit.residuals).sum() * -self.step(self.left_by_poses)[0])

    def left_by_all(self, checkpoint: Checkpoint) -> Floats:
        """(N, 2) what is left of the skews once the lens and the board have taken their part too."""
        fit, corners = self._fit, self._fit.bundle.corners
        trial = _TRIAL_PX / max(rms(self.left_by_poses), 1e-9)
        moved = replace(fit.bundle, corners=replace(corners, pixels=corners.pixels - trial * self._skews))
        # The weights are held, or the change in them would pass for a part of the skew.
        moved = replace(moved, noise=Noise((self._weights + 1e-30) ** -0.5, tail=1e9))
        return (replace(fit, bundle=moved).adjusted(checkpoint, 1e-6).residuals - fit.residuals) / trial

    def step(self, left: Floats) -> tuple[float, float]:
        """The readout time to add, and its deviation from the scatter of the views, whose corners share errors."""
        pulls, strengths = self._by_view(left, self._fit.residuals), self._by_view(left, left) + 1e-30
        total = strengths.sum()
        step = -pulls.sum() / total
        left_out = (pulls + step * strengths) / np.maximum(total - strengths, 1e-6 * total)
        return float(step), max(float(np.linalg.norm(left_out)), float(total**-0.5))

    def _by_view(self, first: Floats, second: Floats) -> Floats:
        return self._fit.bundle.corners.sums(self._weights * np.einsum("ni,ni->n", first, second))
