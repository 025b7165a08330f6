"""What most models share: u = fx mx + cx, v = fy my + cy, where (mx, my) depends on the point and the coefficients.

Arrays here hold one component a row, as NumPy is several times faster along the long axis.
"""

from __future__ import annotations

from abc import abstractmethod
from functools import cached_property

import numpy as np

from hybrid_calib_ros.basics.arrays import Floats
from hybrid_calib_ros.models.base import ParametricModel

FOCAL_NAMES = ("fx", "fy", "cx", "cy")


class FocalModel(ParametricModel):
    @property
    def coefficients(self) -> Floats:
        """The parameters after fx, fy, cx and cy."""
        return self.parameters[4:]

    @abstractmethod
    def _domain_angle_rad(self) -> float: ...

    @abstractmethod
    def _to_plane(self, points: Floats) -> Floats:
        """Points (3, N) to (mx, my) as (2, N)."""

    @abstractmethod
    def _linearise_plane(self, points: Floats) -> tuple[Floats, Floats, Floats]:
        """`_to_plane`, with its derivatives by the points (2, 3, N) and by the coefficients (2, P - 4, N)."""

    @abstractmethod
    def _from_plane(self, plane: Floats) -> Floats:
        """(2, N) to directions (3, N) of any length."""

    @cached_property
    def max_angle_rad(self) -> float:
        return self._domain_angle_rad() if self.parameters[:2].min() > 0 else 0.0

    def bare_project(self, points: Floats) -> Floats:
        plane = self._to_plane(np.ascontiguousarray(points.T))
        return np.column_stack(tuple(plane * self.parameters[:2, None] + self.parameters[2:4, None]))

    def linearise(self, points: Floats) -> tuple[Floats, Floats, Floats]:
        plane, by_points, by_coefficients = self._linearise_plane(np.ascontiguousarray(points.T))
        focal = self.parameters[:2, None]
        by_parameters = np.zeros((2, len(self.parameters), len(points)))
        by_parameters[0, 0], by_parameters[1, 1] = plane
        by_parameters[0, 2] = by_parameters[1, 3] = 1
        np.multiply(by_coefficients, focal[:, None], out=by_parameters[:, 4:])
        pixels = np.column_stack(tuple(plane * focal + self.parameters[2:4, None]))
        return pixels, (by_points * focal[:, None]).transpose(2, 0, 1), by_parameters.transpose(2, 0, 1)

    def _directions(self, pixels: Floats) -> Floats:
        plane = (np.ascontiguousarray(pixels.T) - self.parameters[2:4, None]) / self.parameters[:2, None]
        return np.column_stack(tuple(self._from_plane(plane)))


def linearise_division(
    points: Floats, depth: Floats, depth_by_points: Floats, depth_by_coefficients: Floats
) -> tuple[Floats, Floats, Floats]:
    """(x, y) / depth and its derivatives, from the depth (N,) and its own, (3, N) and (K, N)."""
    plane = points[:2] / depth
    by_depth = -(plane / depth)[:, None]
    by_points = by_depth * depth_by_points
    by_points[0, 0] += 1 / depth
    by_points[1, 1] += 1 / depth
    return plane, by_points, by_depth * depth_by_coefficients
