"""A square lattice seen through an unknown lens: what the chessboard and circle detectors both piece together."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import cKDTree

from hybrid_calib_ros.basics.arrays import Bools, Floats, Ints
from hybrid_calib_ros.targets.lattices.local_fits import TIE_BREAK, fit_around
from hybrid_calib_ros.targets.lattices.trend import LatticeTrend
from hybrid_calib_ros.targets.quantiles import median

STEPS = np.array([[1, 0], [0, 1], [-1, 0], [0, -1]])  # to a node's neighbours, clockwise in the image
# An even lattice's median node is within these shares of its spacing: of the trend, or else of a local fit.
# An AprilGrid's corners, whose steps are long and short by turns, miss both by several times as much.
_MAX_OFF_TREND, _MAX_OFF_LOCAL_FIT = 0.08, 0.03
_MIN_NODES_TO_FIT_FREELY = 16  # a cubic has ten terms, and a polynomial passes through few nodes wherever they are
_STRAY_CELLS = 0.45  # nearly halfway to the next node's place
_STRAY_TIMES_TYPICAL = 6  # allows for a trend that fits all nodes poorly, as at a fisheye's rim
_NODES_WITHIN_TWO_STEPS = 13
_SAME_MARK_SPACINGS = 0.3  # a seed's marks are off by far less, and another lattice's by more
_MIN_COVERED_SHARE = 0.85  # leaves room for a few marks that the earlier lattice dropped
_DIFFERENCE_STEP = 0.05  # in cells, for the trend's derivatives
_STENCIL = _DIFFERENCE_STEP * np.array([[0, 0], [1, 0], [-1, 0], [0, 1], [0, -1], [1, 1], [-1, -1], [1, -1], [-1, 1]])
# From the values at the stencil to the coefficients of 1, x, y, x^2, xy and y^2.
_STENCIL_TO_TERMS = np.array(
    [
        [4, 0, 0, 0, 0, 0, 0, 0, 0],
        [0, 2, -2, 0, 0, 0, 0, 0, 0],
        [0, 0, 0, 2, -2, 0, 0, 0, 0],
        [-4, 2, 2, 0, 0, 0, 0, 0, 0],
        [0, 0, 0, 0, 0, 1, 1, -1, -1],
        [-4, 0, 0, 2, 2, 0, 0, 0, 0],
    ]
) / (4 * _DIFFERENCE_STEP ** np.array([[0], [1], [1], [2], [2], [2]]))


@dataclass(frozen=True, eq=False)
class LocalMaps:
    """The lattice-to-image map around Q places. `terms` (Q, 2, 6) are the coefficients of 1, x, y, x^2, xy and y^2."""

    terms: Floats

    @property
    def pixels(self) -> Floats:
        return self.terms[:, :, 0]

    @property
    def axes(self) -> Floats:
        """(Q, 2, 2) one step along each lattice axis, as columns."""
        return self.terms[:, :, 1:3]

    @property
    def bends(self) -> Floats:
        """(Q, 2, 2) how far the lattice's lines leave `axes` in one step."""
        return self.terms[:, :, 3::2]

    def at(self, offsets: Floats) -> Floats:
        """(Q, K, 2) pixels at `offsets` (K, 2) from each place, in lattice steps."""
        x, y = offsets.T
        return (self.terms @ np.array([np.ones(len(x)), x, y, x * x, x * y, y * y])).transpose(0, 2, 1)

    def select(self, places: Bools | Ints) -> LocalMaps:
        return LocalMaps(self.terms[places])

    @property
    def areas(self) -> Floats:
        """(Q,) square pixels in a cell; not positive where the map has folded over."""
        return self.axes[:, 0, 0] * self.axes[:, 1, 1] - self.axes[:, 0, 1] * self.axes[:, 1, 0]

    @cached_property
    def widths_px(self) -> Floats:
        """(Q,) the shorter distance across a cell."""
        return self.areas / (np.hypot(self.axes[:, 0], self.axes[:, 1]).max(axis=1) + 1e-9)


@dataclass(frozen=True, eq=False)
class Lattice:
    """Whole-number `nodes` (N, 2) and their `pixels` (N, 2). The axes turn as the image's do: x right, y down."""

    nodes: Ints
    pixels: Floats

    def __len__(self) -> int:
        return len(self.nodes)

    def select(self, which: Bools | Ints) -> Lattice:
        if which.dtype == bool and which.all():
            return self
        return Lattice(self.nodes[which], self.pixels[which])

    def nudged(self, pixels: Floats) -> Lattice:
        """These nodes at slightly better `pixels`. The trend still holds, and is not fitted again."""
        lattice = Lattice(self.nodes, pixels)
        vars(lattice).update(_trend=self._trend)
        return lattice

    def joined(self, nodes: Ints, pixels: Floats) -> Lattice:
        return Lattice(np.vstack([self.nodes, nodes]), np.vstack([self.pixels, pixels])) if len(nodes) else self

    @property
    def extent(self) -> tuple[int, int]:
        columns, rows = np.ptp(self.nodes, axis=0) + 1
        return int(columns), int(rows)

    @property
    def is_full(self) -> bool:
        """Whether the nodes fill a rectangle."""
        columns, rows = self.extent if len(self) else (0, 0)
        return len(self) == columns * rows and min(columns, rows) > 1

    def holds(self, nodes: Ints) -> Bools:
        return among(nodes, self.nodes)

    def frontier(self) -> Ints:
        """(F, 2) the empty places next to a node."""
        around = (self.nodes[:, None] + STEPS).reshape(-1, 2)
        around = around[np.unique(_keys(around), return_index=True)[1]]
        return around[~self.holds(around)]

    def in_cells(self) -> Bools:
        """(N,) which nodes are a corner of a cell that has all four. The others are held by too little."""
        if self.is_full:
            return np.ones(len(self), bool)
        around = np.array([[1, 0], [1, 1], [0, 1], [-1, 1], [-1, 0], [-1, -1], [0, -1], [1, -1], [1, 0]])
        held = self.holds(self.nodes[:, None] + around)
        return np.count_nonzero(held[:, :-1:2] & held[:, 1::2] & held[:, 2::2], axis=1) > 0

    def is_even(self) -> bool:
        """Whether the nodes lie as smoothly as a board's do through any lens. Clutter and AprilGrids do not."""
        spacing = cKDTree(self.pixels).query(self.pixels, k=3)[0][:, 2]
        if median(np.linalg.norm(self._departures, axis=1) - _MAX_OFF_TREND * spacing) < 0:
            return True
        if len(self) < _MIN_NODES_TO_FIT_FREELY:
            return False
        misses = self._departures - fit_around(self.nodes, self._departures, self.nodes, degree=2)[:, :, 0]
        return bool(median(np.linalg.norm(misses, axis=1) - _MAX_OFF_LOCAL_FIT * spacing) < 0)

    def strays(self) -> Bools:
        """(N,) the nodes that lie about a cell from where their neighbours have them: a link has skipped a mark."""
        near = cKDTree(self.nodes).query(self.nodes + TIE_BREAK, k=min(len(self), _NODES_WITHIN_TWO_STEPS))[1]
        misses = np.stack([self._departures, self._departures - np.median(self._departures[near], axis=1)], axis=2)
        from_trend, from_neighbours = np.abs(np.linalg.pinv(self.local_maps(self.nodes).axes) @ misses).max(axis=1).T
        # A whole patch may have slipped. Only the trend shows that, and only as far as it fits the rest.
        return (from_neighbours > _STRAY_CELLS) | (
            from_trend > _STRAY_CELLS + _STRAY_TIMES_TYPICAL * median(from_trend)
        )

    def covers(self, other: Lattice) -> bool:
        """Whether `other` is, all but a few nodes, a part of this lattice."""
        distances = cKDTree(self.pixels).query(other.pixels)[0]
        spacing = cKDTree(other.pixels).query(other.pixels, k=2)[0][:, 1]
        return bool(np.mean(distances < _SAME_MARK_SPACINGS * spacing) > _MIN_COVERED_SHARE)

    @cached_property
    def _trend(self) -> LatticeTrend:
        return LatticeTrend(self.nodes, self.pixels)

    @property
    def _departures(self) -> Floats:
        return self.pixels - self._trend.at_nodes

    def local_maps(self, places: Floats, degree: int = 2) -> LocalMaps:
        """The trend around each of `places` (Q, 2), plus a polynomial for what it leaves over at the nearest nodes.

        A place that has no image gets a map of no area, far outside.
        """
        terms = (_STENCIL_TO_TERMS @ self._trend(places[:, None] + _STENCIL)).transpose(0, 2, 1)
        lost = np.isnan(terms.sum(axis=(1, 2)))
        terms = terms + fit_around(self.nodes, self._departures, places, degree)
        terms[lost] = (-1e6, 0, 0, 0, 0, 0)
        return LocalMaps(terms)

    def around_nodes(self, offsets: Floats) -> tuple[Floats, Floats]:
        """(N, K, 2) pixels at `offsets` (K, 2) from each node: by the trend alone, and with what it leaves over."""
        trend = self._trend(self.nodes[:, None] + offsets)
        rest = fit_around(
            self.nodes, self._departures, self.nodes, degree=3 if len(self) >= _MIN_NODES_TO_FIT_FREELY else 2
        )
        return trend, trend + LocalMaps(rest).at(offsets)


def grid_nodes(columns: int, rows: int) -> Ints:
    """(rows * columns, 2) column and row, row by row."""
    return np.indices((rows, columns))[::-1].reshape(2, -1).T


def among(nodes: Ints, others: Ints) -> Bools:
    """Which of `nodes` (..., 2) are in `others` (N, 2)."""
    keys, known = _keys(nodes), np.sort(_keys(others))
    if not len(known):
        return np.zeros(keys.shape, bool)
    return known[np.minimum(np.searchsorted(known, keys), len(known) - 1)] == keys


def _keys(nodes: Ints) -> Ints:
    return nodes[..., 0].astype(np.int64) * 2**24 + nodes[..., 1]
