"""The extended unified model of Khomutenko, Garcia and Martinet.

    d = sqrt(beta (x^2 + y^2) + z^2)
    (mx, my) = (x, y) / (alpha d + (1 - alpha) z)

Domain: beta > 0 and z > -w d, with w = alpha / (1 - alpha) up to alpha = 1/2 and its inverse above.
"""

from __future__ import annotations

import numpy as np

from hybrid_calib_ros.basics.arrays import Floats
from hybrid_calib_ros.models.focal import FOCAL_NAMES, FocalModel, linearise_division
from hybrid_calib_ros.models.sphere import blend_depth, blend_end_rad


class ExtendedUnified(FocalModel):
    name = "eucm"
    parameter_names = (*FOCAL_NAMES, "alpha", "beta")

    def _domain_angle_rad(self) -> float:
        alpha, beta = self.coefficients
        end = blend_end_rad(alpha)
        return float(np.arctan2(np.sin(end), np.sqrt(beta) * np.cos(end))) if beta > 0 else 0.0

    def _to_plane(self, points: Floats) -> Floats:
        (x, y, z), (alpha, beta) = points, self.coefficients
        return points[:2] / (alpha * np.sqrt(beta * (x * x + y * y) + z * z) + (1 - alpha) * z)

    def _linearise_plane(self, points: Floats) -> tuple[Floats, Floats, Floats]:
        (x, y, z), (alpha, beta) = points, self.coefficients
        side = x * x + y * y
        d = np.sqrt(beta * side + z * z)
        by_points = np.vstack([points[:2] * (alpha * beta / d), alpha * z / d + 1 - alpha])
        by_coefficients = np.array([d - z, alpha * side / (2 * d)])
        return linearise_division(points, alpha * d + (1 - alpha) * z, by_points, by_coefficients)

    def _from_plane(self, plane: Floats) -> Floats:
        alpha, beta = self.coefficients
        return np.vstack([plane, blend_depth(beta * (plane[0] ** 2 + plane[1] ** 2), alpha)])
