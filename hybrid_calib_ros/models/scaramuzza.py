"""Scaramuzza's model, which gives the ray of a pixel. Projecting inverts it numerically.

    u = cx + mx + e my,  v = cy + d mx + c my,  r = |(mx, my)| in pixels
    ray = (mx, my, f(r)),  f(r) = a0 + a2 r^2 + a3 r^3 + a4 r^4

c, d and e are OCamCalib's. Its polynomial is -f, as its z points backwards.
Domain: r is below four image diagonals, and below the first root of f - r f', where the ray's angle stops growing.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from hybrid_calib_ros.basics.arrays import Floats
from hybrid_calib_ros.models.base import ParametricModel
from hybrid_calib_ros.models.curves import first_root, invert_increasing, polynomial

_NEAR_AXIS = 1e-130  # added to rho: r / rho then takes its limit on the axis, with no branch


class Scaramuzza(ParametricModel):
    name = "scaramuzza"
    parameter_names = ("a0", "a2", "a3", "a4", "cx", "cy", "c", "d", "e")

    @cached_property
    def depth_terms(self) -> Floats:
        """The coefficients of f, with the zero of its linear term."""
        return np.insert(self.parameters[:4], 1, 0.0)

    @cached_property
    def _growth_terms(self) -> Floats:
        """The coefficients of f - r f'."""
        return self.depth_terms * (1 - np.arange(5))

    @cached_property
    def _affine(self) -> Floats:
        c, d, e = self.parameters[6:]
        return np.array([[1, e], [d, c]])

    @cached_property
    def _max_radius_px(self) -> float:
        a0, (c, d, e) = self.parameters[0], self.parameters[6:]
        if a0 < 1e-6 or c - d * e <= 0:
            return 0.0
        diagonal = float(np.hypot(*self.image_size))
        return diagonal * min(4.0, first_root(self._growth_terms * diagonal ** np.arange(5) / a0))

    @cached_property
    def max_angle_rad(self) -> float:
        return float(self._angle(np.array([self._max_radius_px]))[0][0]) if self._max_radius_px else 0.0

    def _angle(self, radius: Floats) -> tuple[Floats, Floats]:
        depth = polynomial(self.depth_terms, radius)
        return np.arctan2(radius, depth), polynomial(self._growth_terms, radius) / (radius * radius + depth * depth)

    def _polar(self, points: Floats) -> tuple[Floats, Floats, Floats]:
        """rho, the unit vector (2, N) away from the axis, and r. Past the fold there is no r, and it is NaN."""
        x, y, z = points.T
        rho = np.sqrt(x * x + y * y) + _NEAR_AXIS
        return rho, np.array([x, y]) / rho, invert_increasing(self._angle, np.arctan2(rho, z), self._max_radius_px)

    def bare_project(self, points: Floats) -> Floats:
        _, outward, radius = self._polar(points)
        return (outward * radius).T @ self._affine.T + self.parameters[4:6]

    def linearise(self, points: Floats) -> tuple[Floats, Floats, Floats]:
        rho, outward, radius = self._polar(points)
        z, plane, direction = points[:, 2], outward * radius, self._affine @ outward
        squared, growth = radius * radius, polynomial(self._growth_terms, radius)
        scale = radius / rho
        rate = scale * scale / growth  # dr / dtheta over the point's squared distance
        by_points = direction[:, None] * np.vstack([outward * (rate * z - scale), -rate * rho])
        by_points[:, :2] += self._affine[:, :, None] * scale
        by_parameters = np.zeros((2, 9, len(points)))
        powers = np.array([np.ones(len(points)), squared, squared * radius, squared * squared])
        by_parameters[:, :4] = direction[:, None] * (powers * (radius / growth))
        by_parameters[0, 4] = by_parameters[1, 5] = 1
        by_parameters[1, 6], by_parameters[1, 7], by_parameters[0, 8] = plane[1], plane[0], plane[1]
        pixels = plane.T @ self._affine.T + self.parameters[4:6]
        return pixels, by_points.transpose(2, 0, 1), by_parameters.transpose(2, 0, 1)

    def _directions(self, pixels: Floats) -> Floats:
        (u, v), (c, d, e) = (pixels - self.parameters[4:6]).T, self.parameters[6:]
        x, y = (c * u - e * v) / (c - d * e), (v - d * u) / (c - d * e)
        radius = np.sqrt(x * x + y * y)
        depth = np.where(radius < self._max_radius_px, polynomial(self.depth_terms, radius), np.nan)
        return np.column_stack([x, y, depth])
