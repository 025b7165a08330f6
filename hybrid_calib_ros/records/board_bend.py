"""A board's departure from a plane."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hybrid_calib_ros.basics.arrays import Floats


@dataclass(frozen=True)
class BoardBend:
    """Height along the board's z axis: the sum of `coefficients_m[k] * x**i * y**j` over `powers[k] = (i, j)`.

    x and y run from -1 to 1 across `bounds_m`, which is (x0, y0, x1, y1) on the board.
    """

    bounds_m: tuple[float, float, float, float]
    powers: tuple[tuple[int, int], ...]
    coefficients_m: tuple[float, ...]

    def basis(self, board_points: Floats) -> Floats:
        """(N, K): the height that one metre of each coefficient gives at `board_points` (N, 2)."""
        low, high = np.reshape(self.bounds_m, (2, 2))
        x, y = ((2 * board_points - low - high) / (high - low)).T
        return np.array([x**i * y**j for i, j in self.powers]).reshape(-1, len(x)).T

    def height_m(self, board_points: Floats) -> Floats:
        return self.basis(board_points) @ np.array(self.coefficients_m)

    @property
    def depth_m(self) -> float:
        """From the board's lowest point to its highest."""
        low, high = np.reshape(self.bounds_m, (2, 2))
        steps = np.indices((21, 21)).reshape(2, -1).T / 20
        return float(np.ptp(self.height_m(low + steps * (high - low))))
