"""The unified model of Mei and Rives, with Brown's distortion from distortion.py.

    (mx, my) = distort((x, y) / (z + xi |(x, y, z)|))

Domain: z > -min(xi, 1 / xi) |(x, y, z)|, inside the distortion's first fold. fx and fy are those of the formula:
near the axis the lens acts as a pinhole of fx / (1 + xi).
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from hybrid_calib_ros.basics.arrays import Floats
from hybrid_calib_ros.models.distortion import Distortion
from hybrid_calib_ros.models.focal import FOCAL_NAMES, FocalModel, linearise_division
from hybrid_calib_ros.models.sphere import angle_on_sphere, onto_sphere


class Mei(FocalModel):
    name = "mei"
    parameter_names = (*FOCAL_NAMES, "xi", "k1", "k2", "p1", "p2")

    @cached_property
    def _distortion(self) -> Distortion:
        return Distortion(self.parameter_names[5:], self.coefficients[1:])

    def _domain_angle_rad(self) -> float:
        return angle_on_sphere(np.arctan(self._distortion.max_radius), self.coefficients[0])

    def _to_plane(self, points: Floats) -> Floats:
        x, y, z = points
        return self._distortion.apply(points[:2] / (z + self.coefficients[0] * np.sqrt(x * x + y * y + z * z)))

    def _linearise_plane(self, points: Floats) -> tuple[Floats, Floats, Floats]:
        (x, y, z), xi = points, self.coefficients[0]
        distance = np.sqrt(x * x + y * y + z * z)
        depth_by_points = points * (xi / distance)
        depth_by_points[2] += 1
        ideal, by_points, by_xi = linearise_division(points, z + xi * distance, depth_by_points, distance[None])
        plane, by_ideal, by_distortion = self._distortion.linearise(ideal)
        by_points, by_xi = (by_ideal[:, :1] * inner[0] + by_ideal[:, 1:] * inner[1] for inner in (by_points, by_xi))
        return plane, by_points, np.concatenate([by_xi, by_distortion], axis=1)

    def _from_plane(self, plane: Floats) -> Floats:
        return onto_sphere(np.vstack([self._distortion.remove(plane), np.ones(plane.shape[1])]), self.coefficients[0])
