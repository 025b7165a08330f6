"""Lenses whose truth is known, from narrow to 250 degrees."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from hybrid_calib_ros.basics.arrays import Bools, Floats, ImageSize
from hybrid_calib_ros.models.base import CameraModel

_PUPIL_STEPS = 8  # each divides the error by about the point's distance over the pupil's shift


@dataclass(frozen=True)
class SimulatedLens(CameraModel):
    """A formula that the solver does not share.

    With the angle t from the axis, s = (1 + m) sin t / (cos t + m) for `mirror` m (0 is a pinhole, 1 stereographic),
    or s = t where `mirror` is None. The radius is s (1 + k1 s^2 + k2 s^4 + ...) / (1 + d1 s^2 + ...). Brown's
    `decentring` and a `ripple_px`, as behind a windscreen, break the symmetry. No light enters past `max_angle_rad`.
    With a `pupil_m`, the shift of `models/pupil.py`, `project` and `unproject` hold for far points only.
    """

    name: ClassVar[str] = "simulated"
    image_size: ImageSize
    focal_px: tuple[float, float]
    centre_px: tuple[float, float]
    max_angle_rad: float
    mirror: float | None = 0.0
    numerator: tuple[float, ...] = ()
    denominator: tuple[float, ...] = ()
    decentring: tuple[float, float] = (0.0, 0.0)
    ripple_px: float = 0.0
    pupil_m: float = 0.0

    def radius(self, angle: Floats) -> Floats:
        """The distance from the centre, in focal lengths."""
        s = angle if self.mirror is None else (1 + self.mirror) * np.sin(angle) / (np.cos(angle) + self.mirror)
        return s * np.polyval((*self.numerator[::-1], 1), s * s) / np.polyval((*self.denominator[::-1], 1), s * s)

    def _asymmetry_px(self, plane: Floats) -> Floats:
        x, y = plane.T
        (p1, p2), square = self.decentring, x * x + y * y
        brown = np.column_stack(
            [2 * p1 * x * y + p2 * (square + 2 * x * x), 2 * p2 * x * y + p1 * (square + 2 * y * y)]
        )
        if not self.ripple_px:
            return brown * self.focal_px
        a, b = (plane * self.focal_px / max(self.image_size)).T
        ripple = np.column_stack([np.sin(11 * a + 1) * np.cos(8 * b), np.cos(12 * b + 5 * a)])
        return brown * self.focal_px + self.ripple_px * ripple

    def project(self, points: Floats) -> Floats:
        side = np.maximum(np.hypot(points[:, 0], points[:, 1]), 1e-100)
        angle = np.arctan2(side, points[:, 2])
        plane = points[:, :2] * (self.radius(np.where(angle <= self.max_angle_rad, angle, np.nan)) / side)[:, None]
        return plane * self.focal_px + self.centre_px + self._asymmetry_px(plane)

    def pupil_advance_m(self, angle: Floats) -> Floats:
        """How far in front of the origin a ray at `angle` (N,) from the axis starts."""
        return self.pupil_m * (1 / np.sinc(np.minimum(angle, self.max_angle_rad) / np.pi) - 1)

    def project_near(self, points: Floats) -> Floats:
        """`project` for points (N, 3) in metres at any distance."""
        seen, side = np.array(points, float), np.hypot(points[:, 0], points[:, 1])
        for _ in range(_PUPIL_STEPS if self.pupil_m else 0):
            seen[:, 2] = points[:, 2] - self.pupil_advance_m(np.arctan2(side, seen[:, 2]))
        return self.project(seen)

    def project_with_jacobian(self, points: Floats) -> tuple[Floats, Floats]:
        step = 1e-6 * np.linalg.norm(points, axis=1, keepdims=True)
        slopes = [(self.project(points + step * e) - self.project(points - step * e)) / (2 * step) for e in np.eye(3)]
        return self.project(points), np.stack(slopes, axis=2)

    @cached_property
    def _curve(self) -> tuple[Floats, Floats]:
        angles = np.linspace(0, self.max_angle_rad, 100_000)
        return self.radius(angles), angles

    def unproject(self, pixels: Floats) -> Floats:
        seen = plane = (pixels - np.array(self.centre_px)) / self.focal_px
        for _ in range(6 if self.ripple_px or any(self.decentring) else 0):
            plane = seen - self._asymmetry_px(plane) / self.focal_px
        radius = np.maximum(np.hypot(*plane.T), 1e-100)
        angle = np.interp(radius, *self._curve, right=np.nan)
        return np.column_stack([plane * (np.sin(angle) / radius)[:, None], np.cos(angle)])

    def lit(self, pixels: Floats) -> Bools:
        """Whether light reaches each pixel (N, 2)."""
        return np.isfinite(self.unproject(pixels)[:, 2])

    def zoomed(self, factor: float) -> SimulatedLens:
        """The same lens with `factor` times the focal length."""
        return replace(self, focal_px=(self.focal_px[0] * factor, self.focal_px[1] * factor))

    def scaled(self, factor: float) -> SimulatedLens:
        """The same lens on a sensor with `factor` times the pixels a side."""
        (width, height), (cx, cy) = self.image_size, self.centre_px
        return replace(
            self.zoomed(factor),
            image_size=(round(width * factor), round(height * factor)),
            centre_px=((cx + 0.5) * factor - 0.5, (cy + 0.5) * factor - 0.5),
            ripple_px=self.ripple_px * factor,
        )


_HD, _SQUARE = (1920, 1080), (1280, 1280)
_WIDE = SimulatedLens(_HD, (980, 982), (948, 551), 1.12, 0.0, (0.3, 0.015), (0.58, 0.05))
LENSES: dict[str, SimulatedLens] = {
    "narrow": SimulatedLens(_HD, (5400, 5403), (972, 531), 0.25, 0.0, (0.08,)),
    "pinhole": SimulatedLens(_HD, (1450, 1451.5), (969, 533), 0.8),
    "linear": SimulatedLens(_HD, (1350, 1351.8), (951, 547), 0.8, 0.0, (-0.06, 0.02)),
    "wide": _WIDE,
    "fisheye": SimulatedLens(_HD, (740, 743.8), (974, 529), 1.55, None, (0.02, -0.009, 0.001)),
    "ultra": SimulatedLens(_SQUARE, (365, 365.6), (648, 633), np.radians(100), None, (-0.02, 0.002)),
    "ultra220": SimulatedLens(_SQUARE, (345, 345.4), (633, 645), np.radians(110), None, (-0.025, 0.001)),
    "ultra250": SimulatedLens(_SQUARE, (290, 290.3), (644, 636), np.radians(125), None, (0.012, -0.004)),
    "windscreen": replace(_WIDE, ripple_px=0.8),
    "decentred": replace(_WIDE, decentring=(6e-4, -9e-4)),
}


def random_lens(rng: np.random.Generator, field_of_view_deg: float | None = None) -> SimulatedLens:
    """A lens of 20 to 250 degrees: across the image's diagonal, or across the image circle of a circular fisheye."""
    edge = np.radians(rng.uniform(20, 250) if field_of_view_deg is None else field_of_view_deg) / 2
    width, height = [(640, 480), (752, 480), (1280, 720), (1280, 1024), _HD, (2448, 2048), (1080, 1920)][
        rng.integers(7)
    ]
    circular = edge > np.radians(rng.uniform(80, 100))
    reach_px = min(width, height) * rng.uniform(0.48, 0.6) if circular else np.hypot(width, height) / 2
    max_angle = edge if circular else edge * 1.06
    centre = np.array([width, height]) / 2 + rng.normal(0, 0.012 * min(width, height), 2)
    while True:
        mirror = [0.0, rng.uniform(0.2, 1.2), None][rng.integers(3)]
        if mirror is not None and np.cos(max_angle) + mirror < 0.4:
            continue
        lens = SimulatedLens((width, height), (1, 1), (centre[0], centre[1]), max_angle, mirror)
        base = float(lens.radius(np.array(edge)))
        terms = rng.normal(0, min(edge, 1.0), 3) * (0.08, 0.03, 0.01) / base ** np.array([2, 4, 6])
        lens = replace(lens, numerator=tuple(terms))
        if np.gradient(lens.radius(np.linspace(0, max_angle, 200)), max_angle / 199).min() > 0.35:
            break
    focal = reach_px / float(lens.radius(np.array(edge)))
    p1, p2 = rng.normal(0, 0.5, 2) * focal / reach_px**2 * (rng.random() < 0.3)
    ripple = rng.uniform(0.1, 0.8) * (rng.random() < 0.15)
    return replace(lens, focal_px=(focal, focal * rng.normal(1, 0.002)), decentring=(p1, p2), ripple_px=ripple)
