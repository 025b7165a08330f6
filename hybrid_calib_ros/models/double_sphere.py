"""The double sphere model of Usenko, Demmel and Cremers.

    d1 = |(x, y, z)|,  z2 = z + xi d1,  d2 = |(x, y, z2)|
    (mx, my) = (x, y) / (alpha d2 + (1 - alpha) z2)

Domain: z2 > -w d2, with w = alpha / (1 - alpha) up to alpha = 1/2 and its inverse above; for xi > 1 also z > -d1 / xi.
"""

from __future__ import annotations

import numpy as np

from hybrid_calib_ros.basics.arrays import Floats
from hybrid_calib_ros.models.focal import FOCAL_NAMES, FocalModel, linearise_division
from hybrid_calib_ros.models.sphere import angle_on_sphere, blend_depth, blend_end_rad, onto_sphere


class DoubleSphere(FocalModel):
    name = "double_sphere"
    parameter_names = (*FOCAL_NAMES, "xi", "alpha")

    def _domain_angle_rad(self) -> float:
        xi, alpha = self.coefficients
        return angle_on_sphere(blend_end_rad(alpha), xi)

    def _distances(self, points: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """d1, z2, d2 and the denominator."""
        (x, y, z), (xi, alpha) = points, self.coefficients
        side = x * x + y * y
        d1 = np.sqrt(side + z * z)
        z2 = z + xi * d1
        d2 = np.sqrt(side + z2 * z2)
        return d1, z2, d2, alpha * d2 + (1 - alpha) * z2

    def _to_plane(self, points: Floats) -> Floats:
        return points[:2] / self._distances(points)[3]

    def _linearise_plane(self, points: Floats) -> tuple[Floats, Floats, Floats]:
        xi, alpha = self.coefficients
        d1, z2, d2, depth = self._distances(points)
        by_z2 = alpha * z2 / d2 + 1 - alpha
        by_points = points * (by_z2 * xi / d1)
        by_points[:2] += points[:2] * (alpha / d2)
        by_points[2] += by_z2
        return linearise_division(points, depth, by_points, np.array([by_z2 * d1, d2 - z2]))

    def _from_plane(self, plane: Floats) -> Floats:
        xi, alpha = self.coefficients
        return onto_sphere(np.vstack([plane, blend_depth(plane[0] ** 2 + plane[1] ** 2, alpha)]), xi)
