"""Where a board's markers and corners lie: all that the detector needs to know of it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hybrid_calib_ros.basics.arrays import Bools, Floats, Ints
from hybrid_calib_ros.targets.lattices.lattice import grid_nodes
from hybrid_calib_ros.targets.markers.dictionaries import marker_codes

# An upright marker's corners, clockwise from the top left, in edges from its centre.
UNIT_QUAD = np.array([[-0.5, -0.5], [0.5, -0.5], [0.5, 0.5], [-0.5, 0.5]])


@dataclass(frozen=True, eq=False)
class MarkerLayout:
    """Markers on a square lattice, and the saddle corners between them."""

    dictionary: str
    border_bits: int
    first_id: int
    pitch_m: float
    marker_axes_m: Floats  # (2,) the board's x along a marker's width, and its y down a marker's height
    centres: Floats  # (M, 2) of the markers, in the order of their ids
    centres_beyond: Floats  # (B, 2) where a larger board would have its next markers
    corners: Floats  # (N, 2)
    light_between_axes: Bools  # (N,) whether the paper is white on the +x, +y side of a corner
    reach_m: float  # within this radius the print stays the same when turned about a corner by half a turn
    field_m: float  # and this far along both axes it has nothing but the corner's own four fields

    @property
    def marker_m(self) -> float:
        return float(abs(self.marker_axes_m[0]))

    @property
    def codes(self) -> Bools:
        return marker_codes(self.dictionary)[self.first_id : self.first_id + len(self.centres)]

    def outlines(self, centres: Floats) -> Floats:
        """(M, 4, 2) board points of the corners of markers at `centres`, in the order of `UNIT_QUAD`."""
        return centres[:, None] + UNIT_QUAD * self.marker_axes_m

    def marker_ink(self) -> Floats:
        """(R, 4) rectangles x0, y0, x1, y1 that do not overlap: each is a run of black bits in a row."""
        border = self.border_bits
        black = np.pad(~self.codes, ((0, 0), (border, border), (border, border)), constant_values=True)
        steps = np.diff(black.astype(int), axis=2, prepend=0, append=0)
        marker, row, start = np.nonzero(steps == 1)
        end = np.nonzero(steps == -1)[2]
        in_bits = np.stack([np.column_stack([start, row]), np.column_stack([end, row + 1])])
        on_board = self.centres[marker] + (in_bits / black.shape[1] - 0.5) * self.marker_axes_m
        return np.hstack([on_board.min(axis=0), on_board.max(axis=0)])


def cells_around(columns: int, rows: int) -> Ints:
    """The ring of cells just outside the lattice."""
    cells = grid_nodes(columns + 2, rows + 2) - 1
    return cells[((cells < 0) | (cells >= (columns, rows))).any(axis=1)]
