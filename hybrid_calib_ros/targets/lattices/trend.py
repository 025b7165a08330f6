"""The broad shape of a flat lattice in an image, fitted with no knowledge of the lens.

Straight lines are taken to become circles, as they do through a pinhole, a stereographic fisheye and all between:
(column, row, 1) is proportional to M (x, y, 1, x^2 + y^2) for a 3 x 4 matrix M. That is linear to fit, holds past 180
degrees, and leaves so little over that a low polynomial can take the rest.
"""

from __future__ import annotations

import numpy as np

from hybrid_calib_ros.basics.arrays import Floats

# v' _CONE v = 0 for every v = (x, y, 1, x^2 + y^2) and its multiples.
_CONE = np.array([[1, 0, 0, 0], [0, 1, 0, 0], [0, 0, 0, -0.5], [0, 0, -0.5, 0]])
_MIN_NODES_TO_CURVE = 9  # fewer hardly outnumber the unknowns
_MAX_MISFIT, _FAR_OUTSIDE = 0.5, 1e3  # in standard deviations of the nodes' pixels


class LatticeTrend:
    """Maps lattice places (..., 2) to pixels (..., 2); NaN where it has none, as past the board's horizon."""

    def __init__(self, nodes: Floats, pixels: Floats) -> None:
        node_mean, self._pixel_mean = nodes.mean(axis=0), pixels.mean(axis=0)
        places, points = nodes - node_mean, pixels - self._pixel_mean
        node_scale, self._pixel_scale = (np.sqrt((at**2).mean(axis=0).max()) + 1e-9 for at in (places, points))
        places, points = places / node_scale, points / self._pixel_scale
        lifted = np.column_stack([points, np.ones(len(points)), (points**2).sum(axis=1)])
        rows = np.zeros((2, len(points), 3, 4))
        for axis in (0, 1):
            rows[axis, :, axis], rows[axis, :, 2] = lifted, -places[:, axis, None] * lifted
        system = rows.reshape(-1, 12)
        straightening = np.diag([0, 0, 0, 1e-5 if len(nodes) >= _MIN_NODES_TO_CURVE else 1e3] * 3)
        matrix = np.linalg.eigh(system.T @ system + straightening)[1][:, 0].reshape(3, 4)
        left, values, right = np.linalg.svd(matrix)
        inverse, self._null = left / (values + 1e-12) @ right[:3], right[3]
        self._slopes = inverse[:2] / node_scale
        self._origin = inverse[2] - node_mean @ self._slopes

        # Of the two branches, the nodes' own lifted pixels lie on one.
        line = nodes @ self._slopes + self._origin
        lifted *= ((line * lifted).sum(axis=1) / ((lifted**2).sum(axis=1) - (lifted @ self._null) ** 2 + 1e-12))[
            :, None
        ]
        self._branch = -1.0 if np.sign(lifted @ _CONE @ self._null).sum() < 0 else 1.0
        self._fits = True
        self.at_nodes = self(nodes)
        # Clutter that happened to form a lattice follows no such shape, and is left to the polynomial.
        if not np.abs(self.at_nodes - pixels).max() < _MAX_MISFIT * self._pixel_scale:
            self._fits, self.at_nodes = False, np.zeros(pixels.shape)

    def __call__(self, places: Floats) -> Floats:
        """The solutions of the linear system form a line, which meets the cone twice; the branch says where."""
        if not self._fits:
            return np.zeros(places.shape)
        line = self._slopes.T @ places.reshape(-1, 2).T + self._origin[:, None]
        own, mixed = (_CONE @ line * line).sum(axis=0), self._null @ _CONE @ line
        with np.errstate(invalid="ignore", divide="ignore"):
            root = mixed + self._branch * np.sqrt(mixed**2 - own * (self._null @ _CONE @ self._null))
            lifted = root * line[:3] - own * self._null[:3, None]
            points = lifted[:2] / lifted[2]
        points[np.abs(points) > _FAR_OUTSIDE] = np.nan
        return (points.T * self._pixel_scale + self._pixel_mean).reshape(places.shape)
