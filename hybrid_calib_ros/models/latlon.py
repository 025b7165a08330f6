"""The ideal camera of a rectified fisheye pair: a globe whose poles lie on the baseline, which is the x axis.

    mx = atan2(x, |(y, z)|)      the latitude, towards the second camera
    my = atan2(y, z)             the longitude: a plane through the baseline is a row

Domain: every direction but the poles and the one straight behind.
"""

from __future__ import annotations

import numpy as np

from hybrid_calib_ros.basics.arrays import Floats
from hybrid_calib_ros.models.focal import FOCAL_NAMES, FocalModel


class LatLon(FocalModel):
    name = "latlon"
    parameter_names = FOCAL_NAMES

    def _domain_angle_rad(self) -> float:
        return np.pi

    def _to_plane(self, points: Floats) -> Floats:
        x, y, z = points
        return np.array([np.arctan2(x, np.hypot(y, z)), np.arctan2(y, z)])

    def _linearise_plane(self, points: Floats) -> tuple[Floats, Floats, Floats]:
        x, y, z = points
        rho = np.hypot(y, z)
        by_latitude = np.array([rho, -x * y / rho, -x * z / rho]) / (x * x + rho * rho)
        by_longitude = np.array([0 * x, z, -y]) / (rho * rho)
        return self._to_plane(points), np.array([by_latitude, by_longitude]), np.empty((2, 0, len(x)))

    def _from_plane(self, plane: Floats) -> Floats:
        latitude, longitude = plane
        rho = np.where((np.abs(latitude) < np.pi / 2) & (np.abs(longitude) < np.pi), np.cos(latitude), np.nan)
        return np.array([np.sin(latitude), rho * np.sin(longitude), rho * np.cos(longitude)])
