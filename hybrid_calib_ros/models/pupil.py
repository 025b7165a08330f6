"""The moving entrance pupil, which makes a wide lens see near points differently from far ones.

    z0(t) = p (t / sin t - 1)          t = atan2(hypot(X, Y), Z - z0(t))

A ray at the angle t from the axis starts z0 further forward than an axial one, which starts at the camera's origin.
p is the pupil's shift. A central model, such as the table, is right at one distance from that origin only.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hybrid_calib_ros.basics.arrays import Floats, ImageSize
from hybrid_calib_ros.models.base import CameraModel, as_rows

LAST_MOVING_RAD = 2.4  # z0 has a pole at 180 degrees, so it is held from here on, past the edge of any lens
_NEWTON_STEPS, _SETTLED_RAD, _LEAST_NEWTON_SLOPE = 12, 1e-7, 0.1


def _travel(angle: Floats) -> tuple[Floats, Floats]:
    """z0 / p, and its slope."""
    held = np.clip(angle, 1e-6, LAST_MOVING_RAD)
    sine = np.sin(held)
    return held / sine - 1, (sine - held * np.cos(held)) / (sine * sine) * (held == angle)


def pupil_advance_m(angle: Floats, shift_m: float) -> Floats:
    """z0 of rays at `angle` (N,) from the axis."""
    return shift_m * _travel(angle)[0]


def from_pupil(points: Floats, shift_m: float) -> tuple[Floats, Floats, Floats]:
    """Points (N, 3) as their own rays' pupil sees them, and the new Z's derivatives by the points (N, 3) and by p."""
    side, depth = np.hypot(points[:, 0], points[:, 1]), points[:, 2]
    angle = np.arctan2(side, depth)
    for _ in range(_NEWTON_STEPS):
        travel, slope = _travel(angle)
        ahead = depth - shift_m * travel
        squared = side * side + ahead * ahead
        gain = 1 / np.maximum(squared - side * shift_m * slope, _LEAST_NEWTON_SLOPE * squared + 1e-300)
        step = (np.arctan2(side, ahead) - angle) * squared * gain
        angle, ahead = angle + step, ahead - shift_m * slope * step
        if not (np.abs(step) > _SETTLED_RAD).any():
            break
    by_side, by_depth = -shift_m * slope * gain * ahead / np.maximum(side, 1e-100), 1 + shift_m * slope * gain * side
    by_point = np.column_stack([by_side * points[:, 0], by_side * points[:, 1], by_depth])
    return np.column_stack([points[:, :2], ahead]), by_point, -travel * by_depth


def through_depth(by_moved: Floats, depth_by_point: Floats) -> Floats:
    """The chain rule for derivatives (N, 2, 3) by points of which only Z was changed."""
    return by_moved + by_moved[:, :, 2:] * (depth_by_point - (0, 0, 1))[:, None]


def _lift(angle: Floats, shift_m: float, distance_m: float) -> Floats:
    """z0 over the length of the ray from the pupil to where it is `distance_m` from the origin."""
    advance = pupil_advance_m(angle, shift_m) / distance_m
    return advance / (np.sqrt(1 - np.square(advance * np.sin(angle))) - advance * np.cos(angle))


def toward_distance(directions: Floats, shift_m: float, distance_m: float | None) -> Floats:
    """Rays (N, 3) from the pupil, turned to the point on them at `distance_m` from the origin. None is far away."""
    if distance_m is None or not shift_m:
        return directions
    side, depth = np.hypot(directions[:, 0], directions[:, 1]), directions[:, 2]
    lifted = depth + np.hypot(side, depth) * _lift(np.arctan2(side, depth), shift_m, distance_m)
    return np.column_stack([directions[:, :2], lifted])


def _toward_distance_slope(directions: Floats, shift_m: float, distance_m: float) -> Floats:
    """(N, 3) derivatives of the Z of `toward_distance`."""
    side, depth = np.maximum(np.hypot(directions[:, 0], directions[:, 1]), 1e-100), directions[:, 2]
    length, angle, step = np.hypot(side, depth), np.arctan2(side, depth), 1e-5
    before, lift, after = (_lift(angle + offset, shift_m, distance_m) for offset in (-step, 0, step))
    turning = np.column_stack([directions[:, :2] * (depth / side)[:, None], -side])
    return (0, 0, 1) + (lift[:, None] * directions + ((after - before) / (2 * step))[:, None] * turning) / length[
        :, None
    ]


@dataclass(frozen=True, eq=False)
class NearModel(CameraModel):
    """Projects points at any distance, in metres, through a central `model` that is right at `working_distance_m`.

    A pixel has no single direction from the origin, so `unproject` is the central model's.
    """

    name = "near"
    model: CameraModel
    pupil_shift_m: float
    working_distance_m: float | None = None

    @property
    def image_size(self) -> ImageSize:  # type: ignore[override]
        return self.model.image_size

    def central_points(self, points: Floats) -> Floats:
        """Points (N, 3) that the central model takes to the pixels at which `points` are really seen."""
        with np.errstate(all="ignore"):
            seen = from_pupil(as_rows(points, 3), self.pupil_shift_m)[0]
            return toward_distance(seen, self.pupil_shift_m, self.working_distance_m)

    def project(self, points: Floats) -> Floats:
        return self.model.project(self.central_points(points) if self.pupil_shift_m else points)

    def unproject(self, pixels: Floats) -> Floats:
        return self.model.unproject(pixels)

    def project_with_jacobian(self, points: Floats) -> tuple[Floats, Floats]:
        shift_m, distance_m = self.pupil_shift_m, self.working_distance_m
        if not shift_m:
            return self.model.project_with_jacobian(points)
        with np.errstate(all="ignore"):
            seen, depth_by_point, _ = from_pupil(as_rows(points, 3), shift_m)
            pixels, slopes = self.model.project_with_jacobian(toward_distance(seen, shift_m, distance_m))
            if distance_m is not None:
                slopes = through_depth(slopes, _toward_distance_slope(seen, shift_m, distance_m))
            return pixels, through_depth(slopes, depth_by_point)
