"""Boards that are as wrong as real ones."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.ndimage import gaussian_filter, map_coordinates, spline_filter

from hybrid_calib_ros.basics.arrays import Floats

# Of the board's length, as found in public captures of printed boards.
STRETCH, SHEAR, BOW, SCATTER = 0.004, 0.002, 0.0015, 1.3e-4
_MOST_NODES_A_SIDE = 200


@dataclass(frozen=True, eq=False)
class Misprint:
    """A smooth field of offsets over the paper. x and y run from -1 to 1 along the longer side of `bounds_m`.

    `polynomial_m` (5, 3) weighs x, y, x^2, xy and y^2. `irregular_m` (rows, columns, 3) is spread evenly over
    `bounds_m`, which is (x0, y0, x1, y1), and a spline runs through it.
    """

    bounds_m: tuple[float, float, float, float]
    polynomial_m: Floats
    irregular_m: Floats

    @cached_property
    def _splines(self) -> list[Floats]:
        return [spline_filter(self.irregular_m[:, :, axis], mode="mirror") for axis in range(3)]

    def offsets_m(self, board_points: Floats) -> Floats:
        """(N, 3): where the ink that belongs at `board_points` (N, 2) really is, less those points."""
        low, high = np.reshape(self.bounds_m, (2, 2))
        x, y = ((2 * board_points - low - high) / np.max(high - low)).T
        nodes = ((board_points - low) / (high - low))[:, ::-1] * (np.array(self.irregular_m.shape[:2]) - 1)
        irregular = [map_coordinates(spline, nodes.T, mode="mirror", prefilter=False) for spline in self._splines]
        return np.column_stack([x, y, x * x, x * y, y * y]) @ self.polynomial_m + np.column_stack(irregular)


def random_misprint(
    board_points: Floats,
    rng: np.random.Generator,
    *,
    stretch: float | None = None,
    shear: float | None = None,
    bow: float = BOW,
    scatter: float = SCATTER,
    waves: float = 0.0,
) -> Misprint:
    """A print with the mean scale of `board_points` (N, 2). `stretch` and `shear` are as in `PrintedBoard`, or random.

    The others are standard deviations, as shares of the board's length: of each term of the bow, of the offsets of
    rows, columns and single corners, and of the height of the waves in paper that is not glued down.
    """
    low, high = board_points.min(axis=0), board_points.max(axis=0)
    length = float(np.max(high - low))
    drawn = rng.choice((-1, 1), 2) * rng.uniform(0.5, 1, 2) * (STRETCH, SHEAR)
    stretch, shear = drawn[0] if stretch is None else stretch, drawn[1] if shear is None else shear
    longer = stretch / (2 + stretch)
    polynomial = np.zeros((5, 3))
    polynomial[:2, :2] = np.array([[longer, shear / 2], [shear / 2, -longer]]) * length / 2
    polynomial[2:, 2] = rng.normal(0, bow * length, 3)

    columns, rows = (min(len(np.unique(along.round(9))), _MOST_NODES_A_SIDE) for along in board_points.T)
    irregular = rng.normal(0, scatter * length, (rows, columns, 3))
    irregular[:, :, 0] += rng.normal(0, scatter * length, columns)
    irregular[:, :, 1] += rng.normal(0, scatter * length, (rows, 1))
    ripples = gaussian_filter(rng.normal(size=(rows, columns)), max(rows, columns) / 12)
    irregular[:, :, 2] += (ripples - ripples.mean()) * (waves * length / ripples.std())
    return Misprint((low[0], low[1], high[0], high[1]), polynomial, irregular)
