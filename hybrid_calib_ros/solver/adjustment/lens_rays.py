"""The ray of every pixel under a smooth lens, whose curve is continued monotonically past the data."""

from __future__ import annotations

import numpy as np

from hybrid_calib_ros.basics.arrays import Floats
from hybrid_calib_ros.models.pupil import toward_distance
from hybrid_calib_ros.solver.adjustment.planar_pose import unit
from hybrid_calib_ros.solver.adjustment.smooth_lens import SmoothLens

LAST_ANGLE_RAD = np.radians(170)
_ROOM_RAD = 0.2  # the curve ends at least this far short of the last angle, so that it can level off
_LEAST_SLOPE = 0.02  # of the focal length; keeps a folded curve invertible
_NODES, _UNDISPLACE_STEPS, _UNDISPLACED_PX = 400, 20, 1e-2


class LensRays:
    """Past `seen_angle_rad` the curve's slope may fall to half at most. Past the curve's end the angle levels off.

    Under a moving pupil, a ray points from the origin to what its pixel sees at `distance_m`. None is far away.
    """

    def __init__(self, lens: SmoothLens, seen_angle_rad: float = 0.0, distance_m: float | None = None) -> None:
        self.lens, self._distance_m = lens, distance_m
        angles = np.linspace(0, min(lens.curve_span_rad or np.pi, LAST_ANGLE_RAD - _ROOM_RAD), _NODES)
        radii, own, _ = lens.radius(angles)
        count = max(2, np.isfinite(radii).sum())
        angles, radii, own, least = angles[:count], radii[:count], own[:count], _LEAST_SLOPE * lens.focal_px
        half = max(np.interp(seen_angle_rad, angles, own), 2 * least) / 2
        falling = (angles > seen_angle_rad) & (own < 2 * half)
        slopes = np.where(falling, half * (2 + np.tanh(own / half - 2)), np.maximum(own, least))
        added = np.r_[0, np.cumsum(np.convolve(slopes - own, (0.5, 0.5), "valid") * np.diff(angles))]
        radii = np.maximum.accumulate(radii + added) + 1e-9 * angles
        self._nodes = radii, angles, 1 / slopes
        self.last_angle_rad, self._last_radius, self._last_slope = angles[-1], radii[-1], slopes[-1]

    def _angle_at(self, radii: Floats) -> Floats:
        """Hermite's cubic, written out because importing scipy.interpolate takes longer than a solve's stage."""
        known, angles, slopes = self._nodes
        at = np.clip(np.searchsorted(known, radii) - 1, 0, len(known) - 2)
        width, rise = known[at + 1] - known[at], angles[at + 1] - angles[at]
        t = (radii - known[at]) / width
        bow = (1 - t) * (width * slopes[at] - rise) - t * (width * slopes[at + 1] - rise)
        return angles[at] + t * (rise + (1 - t) * bow)

    def angles(self, radii: Floats) -> Floats:
        room = LAST_ANGLE_RAD - self.last_angle_rad
        past = np.maximum(radii - self._last_radius, 0) / (self._last_slope * room)
        return self._angle_at(np.minimum(radii, self._last_radius)) + room * past / np.sqrt(1 + past * past)

    def __call__(self, pixels: Floats, most_rad: float = np.pi) -> Floats:
        """(N, 2) pixels to (N, 3) unit rays, none further than `most_rad` from the axis."""
        undisplaced = pixels
        for _ in range(_UNDISPLACE_STEPS if self.lens.displaced else 0):
            shift, slope, _ = self.lens.displacement(undisplaced)
            miss = undisplaced + shift - pixels
            undisplaced = undisplaced - miss + np.einsum("nij,nj->ni", slope, miss)
            if np.abs(miss).max(initial=0) < _UNDISPLACED_PX:
                break
        plane = (undisplaced - self.lens.centre) / self.lens.stretch
        radii = np.maximum(np.hypot(*plane.T), 1e-12)
        angles = np.minimum(self.angles(radii), most_rad)
        rays = np.column_stack([plane * (np.sin(angles) / radii)[:, None], np.cos(angles)])
        return unit(toward_distance(rays, self.lens.pupil_m, self._distance_m)) if self._distance_m else rays


def off_axis_rad(points: Floats) -> Floats:
    return np.arctan2(np.hypot(points[..., 0], points[..., 1]), points[..., 2])
