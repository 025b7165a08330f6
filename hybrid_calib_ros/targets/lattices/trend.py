"""The broad shape of a flat lattice in an image, fitted with no knowledge of the lens.

Straight lines are taken to become circles, as they do through a pinhole, a stereographic fisheye and all between:
(column, row, 1) is proportional to M (x, y, 1, x^2 + y^2) for a 3 x 4 matrix M. That is linear to fit, holds past 180
degrees, and leaves so little over that a low polynomial can take the rest.
"""

from __future__ import annotations

import numpy as np

from hybrid_calib_ros.arrays import Floats

# v' _CONE v = 0 for every v = (x, y, 1, x^2 + y^2) and its multiples.
_CONE = np.array([[1, 0, 0, 0], [0, 1, 0, 0], [0, 0, 0, -0.5], [0, 0, -0.5, 0]])
_MIN_NODES_TO_CURVE = 9


class LatticeTrend:
    """Maps lattice places (..., 2) to pixels (..., 2); NaN where it has none, as past the board's horizon."""

    def __init__(self, nodes: Floats, pixels: Floats) -> None:
        self._node_mean, self._pixel_mean = nodes.mean(axis=0), pixels.mean(axis=0)
        self._node_scale, self._pixel_scale = nodes.std(axis=0).max() + 1e-9, pixels.std(axis=0).max() + 1e-9
        places, points = (nodes - self._node_mean) / self._node_scale, (pixels - self._pixel_mean) / self._pixel_scale
        lifted = np.c_[points, np.ones(len(points)), (points**2).sum(axis=1)]
        rows = np.zeros((2, len(points), 3, 4))
        for axis in (0, 1):
            rows[axis, :, axis], rows[axis, :, 2] = lifted, -places[:, axis, None] * lifted
        system = rows.reshape(-1, 12)
        straightening = np.diag([0, 0, 0, 1e-5 if len(nodes) >= _MIN_NODES_TO_CURVE else 1e3] * 3)
        matrix = np.linalg.eigh(system.T @ system + straightening)[1][:, 0].reshape(3, 4)
        left, values, right = np.linalg.svd(matrix)
        self._inverse, self._null = left / (values + 1e-12) @ right[:3], right[3]

        misses = [np.nan_to_num(np.abs(self._map(nodes, branch) - pixels).max(), nan=np.inf) for branch in (1, -1)]
        self._branch = 1 if misses[0] < misses[1] else -1
        # Clutter that happened to form a lattice follows no such shape, and is left to the polynomial.
        self._fits = min(misses) < 0.5 * self._pixel_scale

    def __call__(self, places: Floats) -> Floats:
        return self._map(places, self._branch) if self._fits else np.zeros(places.shape)

    def _map(self, places: Floats, branch: int) -> Floats:
        """The solutions of the linear system form a line, which meets the cone twice; `branch` says where."""
        line = (places - self._node_mean) / self._node_scale @ self._inverse[:2] + self._inverse[2]
        own, mixed = (line @ _CONE * line).sum(axis=-1), line @ (_CONE @ self._null)
        with np.errstate(invalid="ignore", divide="ignore"):
            root = mixed + branch * np.sqrt(mixed**2 - own * (self._null @ _CONE @ self._null))
            lifted = root[..., None] * line - own[..., None] * self._null
            points = lifted[..., :2] / lifted[..., 2:3]
        return np.where(np.abs(points) < 1e3, points, np.nan) * self._pixel_scale + self._pixel_mean
