"""Kannala and Brandt's fisheye: ROS's `equidistant`, and OpenCV's `fisheye` module.

    theta = atan2(rho, z), with rho = |(x, y)|
    (mx, my) = theta (1 + k1 theta^2 + k2 theta^4 + k3 theta^6 + k4 theta^8) (x, y) / rho

Domain: theta is below 180 degrees, and below the first angle at which the radius stops growing.
"""

from __future__ import annotations

import numpy as np

from hybrid_calib_ros.basics.arrays import Floats
from hybrid_calib_ros.models.curves import first_root, invert_increasing, polynomial
from hybrid_calib_ros.models.focal import FOCAL_NAMES, FocalModel

_POWERS = np.array([1, 3, 5, 7, 9])
_NEAR_AXIS = 1e-130  # added to rho: theta / rho then takes its limit on the axis, with no branch


class Equidistant(FocalModel):
    name = "equidistant"
    parameter_names = (*FOCAL_NAMES, "k1", "k2", "k3", "k4")

    def _radius(self, theta: Floats) -> tuple[Floats, Floats]:
        terms, squared = np.append(1.0, self.coefficients), theta * theta
        return theta * polynomial(terms, squared), polynomial(terms * _POWERS, squared)

    def _domain_angle_rad(self) -> float:
        return min(np.pi, first_root(np.append(1.0, self.coefficients) * _POWERS) ** 0.5)

    def _to_plane(self, points: Floats) -> Floats:
        x, y, z = points
        rho = np.sqrt(x * x + y * y) + _NEAR_AXIS
        return points[:2] * (self._radius(np.arctan2(rho, z))[0] / rho)

    def _linearise_plane(self, points: Floats) -> tuple[Floats, Floats, Floats]:
        x, y, z = points
        rho = np.sqrt(x * x + y * y) + _NEAR_AXIS
        theta, outward = np.arctan2(rho, z), points[:2] / rho
        radius, slope = self._radius(theta)
        scale, rate = radius / rho, slope / (rho * rho + z * z)
        by_points = outward[:, None] * np.vstack([outward * (rate * z - scale), -rate * rho])
        by_points[0, 0] += scale
        by_points[1, 1] += scale
        squared = theta * theta
        cubed, fourth = squared * theta, squared * squared
        powers = np.array([cubed, cubed * squared, cubed * fourth, cubed * fourth * squared])
        return outward * radius, by_points, outward[:, None] * powers

    def _from_plane(self, plane: Floats) -> Floats:
        radius = np.sqrt(plane[0] ** 2 + plane[1] ** 2) + _NEAR_AXIS
        theta = invert_increasing(self._radius, radius, self.max_angle_rad)
        return np.vstack([plane * (np.sin(theta) / radius), np.cos(theta)])
