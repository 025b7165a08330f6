"""The board as it was printed and mounted: where its points really are."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy.spatial import cKDTree

from hybrid_calib_ros.basics.arrays import Floats
from hybrid_calib_ros.records.board_bend import BoardBend

_NEIGHBOURS = 4  # that lend their irregular offsets to a point which no view showed


@dataclass(frozen=True, eq=False)
class PrintedBoard:
    """`offsets_m` (P, 3) is how far each of the `points` (P, 2) lies from its place in the board's description.

    The offsets hold all that was found, `bend` included. Views cannot tell the board's mean scale, so that is as
    described. A plain chessboard can be numbered from another corner, or from the middle where it is cut off. `turns`
    has, by name, the 4x4 board_from_view of each view whose numbering differs from that of `points`.
    """

    points: Floats
    offsets_m: Floats
    bend: BoardBend | None = None
    turns: Mapping[str, Floats] = field(default_factory=dict)

    @cached_property
    def _affine(self) -> Floats:
        """(3, 2): the linear part of the offsets in the plane, by x, y and 1 about the middle."""
        return np.linalg.lstsq(self._terms(self.points), self.offsets_m[:, :2], rcond=None)[0]

    def _terms(self, board_points: Floats) -> Floats:
        return np.column_stack([board_points - self.points.mean(axis=0), np.ones(len(board_points))])

    @property
    def stretch(self) -> float:
        """How much longer the print is along x than along y, as a ratio: 0.004 is 0.4% out of proportion."""
        return float((1 + self._affine[0, 0]) / (1 + self._affine[1, 1]) - 1)

    @property
    def shear(self) -> float:
        """How far the angle between the print's x and y falls short of a right one, in radians."""
        return float(self._affine[0, 1] + self._affine[1, 0])

    def _regular_m(self, board_points: Floats) -> Floats:
        heights = self.bend.height_m(board_points) if self.bend else np.zeros(len(board_points))
        return np.column_stack([self._terms(board_points) @ self._affine, heights])

    @cached_property
    def irregular_m(self) -> Floats:
        """(P, 3) what the stretch, the shear and the bend leave of the offsets."""
        return self.offsets_m - self._regular_m(self.points)

    @cached_property
    def _tree(self) -> cKDTree:
        return cKDTree(self.points)

    def offsets_at(self, board_points: Floats, view: str | None = None) -> Floats:
        """(N, 3) offsets at any `board_points` (N, 2), both in the numbering of `view`, or else in that of `points`."""
        if not len(board_points):
            return np.zeros((0, 3))
        turn = self.turns.get(view or "", np.eye(4))
        places = board_points @ turn[:2, :2].T + turn[:2, 3]
        distances, nearest = self._tree.query(places, list(range(1, min(_NEIGHBOURS, len(self.points)) + 1)))
        weights = 1 / (np.square(distances / np.ptp(self.points, axis=0).max()) + 1e-24)
        irregular = np.einsum("nk,nki->ni", weights / weights.sum(axis=1, keepdims=True), self.irregular_m[nearest])
        return (self._regular_m(places) + irregular) @ turn[:3, :3]
