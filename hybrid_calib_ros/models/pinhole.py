"""The pinhole family: (mx, my) = distort(x / z, y / z), with Brown's distortion from distortion.py.

Domain: z > 0, inside the distortion's first fold or pole. The four models differ only in the terms that they free.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from hybrid_calib_ros.basics.arrays import Floats
from hybrid_calib_ros.models.distortion import Distortion
from hybrid_calib_ros.models.focal import FOCAL_NAMES, FocalModel


class DistortedPinhole(FocalModel):
    @cached_property
    def _distortion(self) -> Distortion:
        return Distortion(self.parameter_names[4:], self.coefficients)

    def _domain_angle_rad(self) -> float:
        return float(np.arctan(self._distortion.max_radius))

    def _to_plane(self, points: Floats) -> Floats:
        return self._distortion.apply(points[:2] / points[2])

    def _linearise_plane(self, points: Floats) -> tuple[Floats, Floats, Floats]:
        ideal = points[:2] / points[2]
        plane, by_ideal, by_coefficients = self._distortion.linearise(ideal)
        by_points = np.empty((2, 3, points.shape[1]))
        by_points[:, :2] = by_ideal / points[2]
        by_points[:, 2] = -(by_points[:, 0] * ideal[0] + by_points[:, 1] * ideal[1])
        return plane, by_points, by_coefficients

    def _from_plane(self, plane: Floats) -> Floats:
        return np.vstack([self._distortion.remove(plane), np.ones(plane.shape[1])])


class Radial2(DistortedPinhole):
    name = "radial2"
    parameter_names = (*FOCAL_NAMES, "k1", "k2")


class Radial3(DistortedPinhole):
    name = "radial3"
    parameter_names = (*FOCAL_NAMES, "k1", "k2", "k3")


class PlumbBob(DistortedPinhole):
    name = "plumb_bob"
    parameter_names = (*FOCAL_NAMES, "k1", "k2", "p1", "p2", "k3")


class RationalPolynomial(DistortedPinhole):
    name = "rational_polynomial"
    parameter_names = (*FOCAL_NAMES, "k1", "k2", "p1", "p2", "k3", "k4", "k5", "k6")
