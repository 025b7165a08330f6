"""The board's own points, which all views share, and their part of the normal equations."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.sparse import csc_matrix

from hybrid_calib_ros.basics.arrays import Bools, Floats, Ints
from hybrid_calib_ros.solver.adjustment.corners import Corners, Poses

# Points within this share of the board's length are one. It is no round number, so no grid lies on a boundary.
SAME_POINT = 1e-5 / np.pi
_MOST_TABLE_CELLS = 2**21  # groups times points; past that, summing corner by corner needs less memory


@dataclass(frozen=True, eq=False)
class Board:
    """Corner n shows `points[index[n]]`. `turns` takes a view's own numbering of the board to that of `points`."""

    points: Floats  # (P, 2)
    index: Ints  # (N,)
    turns: Floats  # (V, 4, 4) board_from_view

    @staticmethod
    def of(corners: Corners, turns: Floats | None = None) -> Board:
        """Equal board coordinates are one point, after the `turns` if any are given."""
        places = corners.board
        if turns is None:
            turns = np.tile(np.eye(4), (len(corners.names), 1, 1))
        else:
            places = Poses.of(turns).place(corners)[:, :2]
        x, y = np.rint((places - places.min(axis=0)) / (SAME_POINT * np.ptp(places, axis=0).max())).astype(np.int64).T
        _, first, index = np.unique((y << 32) + x, return_index=True, return_inverse=True)
        return Board(places[first], index, turns)

    @cached_property
    def bounds_m(self) -> tuple[float, float, float, float]:
        (x0, y0), (x1, y1) = self.points.min(axis=0).tolist(), self.points.max(axis=0).tolist()
        return x0, y0, x1, y1

    @property
    def length_m(self) -> float:
        x0, y0, x1, y1 = self.bounds_m
        return max(x1 - x0, y1 - y0)

    def select(self, rows: Bools, views: Bools) -> Board:
        """For some of the corners (N,), which belong to some of the views (V,). The points stay."""
        return replace(self, index=self.index[rows], turns=self.turns[views])

    def sums(self, per_corner: Floats) -> Floats:
        """(P, ...): the sums over each point's corners."""
        return _sums(self.index[:, None], np.ones((len(self.index), 1)), len(self.points), per_corner)

    def coupling(self, groups: Ints, weights: Floats, count: int, by_offset: Floats, modes: Floats) -> Floats:
        """(count, C, B): `by_offset` (N, C, 3) times the `modes` (P, 3, B) at each corner's point, summed by group.

        Each corner adds to its `groups` (N, K) with its `weights` (N, K).
        """
        points, (corners, columns, _) = len(self.points), by_offset.shape
        if count * points <= max(_MOST_TABLE_CELLS, 2 * corners):
            table = _sums(groups * points + self.index[:, None], weights, count * points, by_offset)
            rows = table.reshape(count, points, columns, 3).swapaxes(1, 2).reshape(count * columns, 3 * points)
            return (rows @ modes.reshape(3 * points, -1)).reshape(count, columns, -1)
        parts = np.array_split(np.arange(corners), 1 + corners * modes.shape[2] // _MOST_TABLE_CELLS)
        total = np.zeros((count, columns, modes.shape[2]))
        for part in parts:
            total += _sums(groups[part], weights[part], count, by_offset[part] @ modes[self.index[part]])
        return total


def _sums(groups: Ints, weights: Floats, count: int, values: Floats) -> Floats:
    starts = np.arange(0, groups.size + 1, groups.shape[1])
    adder = csc_matrix((weights.ravel(), groups.ravel(), starts), (count, len(groups)))
    return (adder @ values.reshape(len(groups), -1)).reshape(count, *values.shape[1:])
