"""A square lattice seen through an unknown lens: what the chessboard and circle detectors both piece together."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from math import factorial

import numpy as np
from scipy.spatial import cKDTree

from hybrid_calib_ros.arrays import Bools, Floats, Ints
from hybrid_calib_ros.targets.lattices.trend import LatticeTrend

STEPS = np.array([[1, 0], [0, 1], [-1, 0], [0, -1]])  # to a node's neighbours, clockwise in the image
_TIE_BREAK = np.array([1e-3, 1.7e-3])  # chooses among equally distant nodes in the same way on every SciPy


@dataclass(frozen=True, eq=False)
class LocalMaps:
    """The lattice-to-image map around Q places: `pixels` (Q, 2), and its derivatives.

    `axes` (Q, 2, 2) holds one step along each lattice axis as a column. `curvature` (Q, 2, 2, 2) holds the second
    derivatives, by image axis and two lattice axes.
    """

    pixels: Floats
    axes: Floats
    curvature: Floats

    def at(self, offsets: Floats) -> Floats:
        """(Q, K, 2) pixels at `offsets` (K, 2) from each place, in lattice steps."""
        products = (offsets[:, :, None] * offsets[:, None, :]).reshape(-1, 4)
        moves = self.axes @ offsets.T + self.curvature.reshape(-1, 2, 4) @ products.T / 2
        return self.pixels[:, None] + moves.transpose(0, 2, 1)

    def select(self, places: Bools | Ints) -> LocalMaps:
        return LocalMaps(self.pixels[places], self.axes[places], self.curvature[places])

    @property
    def areas(self) -> Floats:
        """(Q,) square pixels in a cell; not positive where the map has folded over."""
        return self.axes[:, 0, 0] * self.axes[:, 1, 1] - self.axes[:, 0, 1] * self.axes[:, 1, 0]

    @property
    def widths_px(self) -> Floats:
        """(Q,) the shorter distance across a cell."""
        return self.areas / (np.linalg.norm(self.axes, axis=1).max(axis=1) + 1e-9)


@dataclass(frozen=True, eq=False)
class Lattice:
    """Whole-number `nodes` (N, 2) and their `pixels` (N, 2). The axes turn as the image's do: x right, y down."""

    nodes: Ints
    pixels: Floats

    def __len__(self) -> int:
        return len(self.nodes)

    def select(self, which: Bools | Ints) -> Lattice:
        return Lattice(self.nodes[which], self.pixels[which])

    def joined(self, nodes: Ints, pixels: Floats) -> Lattice:
        return Lattice(np.r_[self.nodes, nodes], np.r_[self.pixels, pixels])

    @property
    def extent(self) -> tuple[int, int]:
        columns, rows = np.ptp(self.nodes, axis=0) + 1
        return int(columns), int(rows)

    def holds(self, nodes: Ints) -> Bools:
        return among(nodes, self.nodes)

    def frontier(self) -> Ints:
        """(F, 2) the empty places next to a node."""
        around = (self.nodes[:, None] + STEPS).reshape(-1, 2)
        around = around[np.unique(_keys(around), return_index=True)[1]]
        return around[~self.holds(around)]

    def in_cells(self) -> Bools:
        """(N,) which nodes are a corner of a cell that has all four. The others are held by too little."""
        around = np.array([[1, 0], [1, 1], [0, 1], [-1, 1], [-1, 0], [-1, -1], [0, -1], [1, -1], [1, 0]])
        held = self.holds(self.nodes[:, None] + around)
        return np.count_nonzero(held[:, :-1:2] & held[:, 1::2] & held[:, 2::2], axis=1) > 0

    def is_even(self) -> bool:
        """Whether the nodes lie as smoothly as a board's do through any lens. Clutter and AprilGrids do not."""
        spacing = cKDTree(self.pixels).query(self.pixels, k=3)[0][:, 2]
        if np.median(np.linalg.norm(self._departures, axis=1) - 0.08 * spacing) < 0:
            return True
        if len(self) < 16:  # a polynomial fits so few nodes wherever they are
            return False
        misses = self._departures - self._departure_maps(self.nodes, degree=2).pixels
        return bool(np.median(np.linalg.norm(misses, axis=1) - 0.03 * spacing) < 0)

    def strays(self) -> Bools:
        """(N,) the nodes that lie about a cell from where their neighbours have them: a link has skipped a mark."""
        near = self._tree.query(self.nodes + _TIE_BREAK, k=min(len(self), 13))[1]
        misses = np.stack([self._departures, self._departures - np.median(self._departures[near], axis=1)], axis=2)
        from_trend, from_neighbours = np.abs(np.linalg.pinv(self.local_maps(self.nodes).axes) @ misses).max(axis=1).T
        # A whole patch may have slipped. Only the trend shows that, and only as far as it fits the rest.
        return (from_neighbours > 0.45) | (from_trend > 0.45 + 6 * np.median(from_trend))

    def covers(self, other: Lattice) -> bool:
        """Whether `other` is, all but a few nodes, a part of this lattice."""
        distances = cKDTree(self.pixels).query(other.pixels)[0]
        spacing = cKDTree(other.pixels).query(other.pixels, k=2)[0][:, 1]
        return bool(np.mean(distances < 0.3 * spacing) > 0.85)

    @cached_property
    def _tree(self) -> cKDTree:
        return cKDTree(self.nodes)

    @cached_property
    def _trend(self) -> LatticeTrend:
        return LatticeTrend(self.nodes, self.pixels)

    @cached_property
    def _departures(self) -> Floats:
        return self.pixels - self._trend(self.nodes)

    def local_maps(self, places: Floats, degree: int = 2) -> LocalMaps:
        """The map around each of `places` (Q, 2). A place that has no image gets a map of no area, far outside."""
        step = 0.05
        grid = self._trend(places[:, None] + step * (grid_nodes(3, 3) - 1)).reshape(-1, 3, 3, 2)
        lost = ~np.isfinite(grid).all(axis=(1, 2, 3))
        grid[lost] = -1e6
        left, right, up, down, centre = grid[:, 1, 0], grid[:, 1, 2], grid[:, 0, 1], grid[:, 2, 1], grid[:, 1, 1]
        axes = np.stack([right - left, down - up], axis=2) / (2 * step)
        mixed = (grid[:, 0, 0] + grid[:, 2, 2] - grid[:, 0, 2] - grid[:, 2, 0]) / 4
        curvature = np.stack([left + right - 2 * centre, mixed, mixed, up + down - 2 * centre], axis=2) / step**2
        rest = self._departure_maps(places, degree)
        rest.axes[lost] = 0
        return LocalMaps(centre + rest.pixels, axes + rest.axes, curvature.reshape(-1, 2, 2, 2) + rest.curvature)

    def around_nodes(self, offsets: Floats) -> tuple[Floats, Floats]:
        """(N, K, 2) pixels at `offsets` (K, 2) from each node: by the trend alone, and with what it leaves over."""
        trend = self._trend(self.nodes[:, None] + offsets)
        return trend, trend + self._departure_maps(self.nodes, degree=3 if len(self) >= 16 else 2).at(offsets)

    def _departure_maps(self, places: Floats, degree: int) -> LocalMaps:
        """Fit a polynomial to what the trend leaves over at the nodes around each place."""
        powers = np.array([(total - k, k) for total in range(degree + 1) for k in range(total + 1)])
        count = min(len(self), 3 * len(powers))
        near = self._tree.query(places + _TIE_BREAK, k=count)[1].reshape(len(places), count)
        offsets = (self.nodes[near] - places[:, None]).astype(float)
        raised = np.cumprod(np.stack([np.ones_like(offsets)] + degree * [offsets], axis=-1), axis=-1)
        terms = raised[:, :, 0, powers[:, 0]] * raised[:, :, 1, powers[:, 1]]
        # The error of a truncated series grows as the next power of the distance, and the weights fall to match.
        weights = 1 / (1 + (offsets**2).sum(axis=2) / 2) ** (degree + 1)
        weighted = (terms * (weights / weights.max(axis=1, keepdims=True))[:, :, None]).transpose(0, 2, 1)
        # Terms that the nodes cannot fix, as on a lattice two nodes wide, go to zero, the highest first.
        damping = np.diag([1e-12 if i + j < 2 else 1e-7 * factorial(i + j) ** 2 for i, j in powers])
        fit = np.linalg.solve(weighted @ terms + damping, weighted @ self._departures[near]).transpose(0, 2, 1)
        curvature = fit[:, :, [[3, 4], [4, 5]]] * np.array([[2, 1], [1, 2]])
        return LocalMaps(fit[:, :, 0], fit[:, :, 1:3], curvature)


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


def nearest_in_each_direction(count: int, starts: Ints, ends: Ints, directions: Ints) -> Ints:
    """Links (count, 4) from candidate pairs, which are ordered nearest first for each start. -1 is no link."""
    links = np.full(4 * count, -1)
    slots, first = np.unique(4 * starts + directions, return_index=True)
    links[slots] = ends[first]
    return links.reshape(count, 4)


def assemble(pixels: Floats, links: Ints, most: int) -> list[tuple[Lattice, Ints]]:
    """The `most` largest lattices among points (N, 2), each with the indices of its points.

    `links` (N, 4) names each point's neighbours clockwise from any of them, -1 for none. Only links that both ends
    agree on, and that close a cell of four, are followed: clutter rarely has those.
    """
    count = len(pixels)
    padded = np.r_[links, np.full((1, 4), -1)]  # so that following -1 leads to -1
    answers = padded[padded] == np.arange(count + 1)[:, None, None]
    padded[~answers.any(axis=2)] = -1
    back = answers.argmax(axis=2)
    point, direction = np.indices((count, 4))
    for _ in range(4):
        point, direction = padded[point, direction], (back[point, direction] + 3) % 4
    closes = (point == np.arange(count)[:, None]) & (direction == np.arange(4))
    followed = np.where(closes | np.roll(closes, 1, axis=1), padded[:count], -1).tolist()

    back_of, steps, seen = back.tolist(), STEPS.tolist(), set()
    groups = []
    for seed in np.argsort(-closes.sum(axis=1), kind="stable")[: closes.any(axis=1).sum()].tolist():
        if seed in seen:
            continue
        seen.add(seed)
        placed, queue = {(0, 0): seed}, [(seed, 0, 0, 0)]
        for here, x, y, turn in queue:
            for slot, there in enumerate(followed[here]):
                heading = (slot + turn) % 4
                node = (x + steps[heading][0], y + steps[heading][1])
                if there >= 0 and there not in seen and node not in placed:
                    seen.add(there)
                    placed[node] = there
                    queue.append((there, *node, heading + 2 - back_of[here][slot]))
        groups.append(placed)
    largest = [group for group in sorted(groups, key=len, reverse=True)[:most] if len(group) >= 4]
    members = [np.array(list(group.values())) for group in largest]
    return [(Lattice(np.array(list(group)), pixels[at]), at) for group, at in zip(largest, members, strict=True)]
