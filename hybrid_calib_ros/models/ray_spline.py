"""A uniform cubic B-spline surface of 3-vectors, and its inverse.

Positions are in cells: (0, 0) is the image's top left edge and `cells` its bottom right. Arrays hold one component a
row, and callers pass a few thousand columns at a time, so that NumPy works in the processor's cache.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.spatial import cKDTree

from hybrid_calib_ros.basics.arrays import Bools, Floats

MARGIN_CELLS = 0.5
# Row p holds the coefficients of t^p in the weights of a cell's four control points.
BASIS = np.array([[1, 4, 1, 0], [-3, 0, 3, 0], [3, -6, 3, 0], [-1, 3, -3, 1]]) / 6
_SEED_NODES = 49
_CONVERGED_CELLS = 3e-7  # Newton's next step would be about the square of this


def to_chart(rays: Floats) -> Floats:
    """Rays (3, ...) to (2, ...): their angle from the optical axis, in their direction from it."""
    side = np.sqrt(rays[0] ** 2 + rays[1] ** 2) + 1e-300
    return rays[:2] * (np.arctan2(side, rays[2]) / side)


def from_chart(chart: Floats) -> Floats:
    angle = np.sqrt(chart[0] ** 2 + chart[1] ** 2)
    return np.array([*(chart * np.sinc(angle / np.pi)), np.cos(angle)])


def _cross(a: Floats, b: Floats) -> Floats:
    return np.array([a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]])


def dot(a: Floats, b: Floats) -> Floats:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


def dual_basis(rays: Floats, by_x: Floats, by_y: Floats) -> tuple[Floats, Floats]:
    """The vectors whose dot product with p gives the x and the y of p = x by_x + y by_y + z rays.

    They are NaN where the surface is folded over, seen from the origin.
    """
    for_x, for_y = _cross(by_y, rays), _cross(rays, by_x)
    volume = dot(by_x, for_x)
    volume[~(volume > 0)] = np.nan
    return for_x / volume, for_y / volume


def _cubic(terms: Floats, t: Floats) -> Floats:
    value = terms[3] * t
    value += terms[2]
    value *= t
    value += terms[1]
    value *= t
    value += terms[0]
    return value


def _cubic_slope(terms: Floats, t: Floats) -> Floats:
    value = terms[3] * (1.5 * t)
    value += terms[2]
    value *= 2 * t
    value += terms[1]
    return value


class RaySpline:
    def __init__(self, control_points: Floats) -> None:
        windows = sliding_window_view(control_points, (4, 4), axis=(0, 1))
        self.cells = np.array(windows.shape[1::-1], dtype=float)[:, None]
        # (power of x, power of y, component) by cell: one gather and Horner's rule replace 16 gathers and weights.
        terms = np.einsum("qj,rckji,pi->pqkrc", BASIS, windows, BASIS, optimize=True)
        self._terms = np.ascontiguousarray(terms.reshape(48, -1))

    def contains(self, positions: Floats) -> Bools:
        inside = np.abs(positions - self.cells / 2) <= self.cells / 2 + MARGIN_CELLS
        return inside[0] & inside[1]

    def _locate(self, positions: Floats) -> tuple[Floats, Floats, Floats]:
        cell = np.fmin(np.fmax(np.floor(positions), 0), self.cells - 1)
        index = (cell[1] * self.cells[0] + cell[0]).astype(np.intp)
        x, y = positions - cell
        return self._terms.take(index, axis=1, mode="wrap").reshape(4, 4, 3, -1), x, y

    def value(self, positions: Floats) -> Floats:
        """The blend (3, N) at positions (2, N), not normalised."""
        terms, x, y = self._locate(positions)
        return _cubic(_cubic(terms, x), y)

    def linearise(self, positions: Floats) -> tuple[Floats, Floats, Floats]:
        """`value`, and its derivatives by x and by y."""
        terms, x, y = self._locate(positions)
        column = _cubic(terms, x)
        return _cubic(column, y), _cubic(_cubic_slope(terms, x), y), _cubic_slope(column, y)

    def invert(self, rays: Floats) -> Floats:
        """The positions (2, N) at which the blend points along the unit rays (3, N). NaN where it nowhere does."""
        origin, spacing, seeds = self._seeds
        node = (to_chart(rays) - origin) / spacing
        within = (node >= 0) & (node < _SEED_NODES - 1)
        near = np.flatnonzero(within[0] & within[1])
        node = node[:, near]
        cell = node.astype(np.intp)
        (x, y), first = node - cell, cell[1] * _SEED_NODES + cell[0]
        a, b, c, d = (seeds.take(first + offset, axis=1) for offset in (0, 1, _SEED_NODES, _SEED_NODES + 1))
        found, converged = self._newton(rays[:, near], (a + (b - a) * x) * (1 - y) + (c + (d - c) * x) * y, 30)
        positions = np.full((2, rays.shape[1]), np.nan)
        positions[:, near] = np.where(converged & self.contains(found), found, np.nan)
        return positions

    def _clamp(self, positions: Floats) -> Floats:
        return np.minimum(np.maximum(positions, -MARGIN_CELLS), self.cells + MARGIN_CELLS)

    def _newton(self, rays: Floats, start: Floats, steps: int) -> tuple[Floats, Bools]:
        """The last positions, which may lie outside the domain, and which of them are solutions."""
        found, converged = start.copy(), np.zeros(rays.shape[1], dtype=bool)
        active, here, longest = np.arange(rays.shape[1]), self._clamp(start), self.cells.max() / 16
        for _ in range(steps):
            if not len(active):
                break
            value, by_x, by_y = self.linearise(here)
            step = -np.array([dot(value, dual) for dual in dual_basis(rays, by_x, by_y)])
            stride = np.abs(step[0]) + np.abs(step[1])
            stride[dot(value, rays) <= 0] = np.nan
            step *= longest / np.maximum(stride, longest)
            there = here + step
            found[0, active], found[1, active] = there
            converged[active] = stride < _CONVERGED_CELLS
            there = self._clamp(there)
            moved = np.abs(there[0] - here[0]) + np.abs(there[1] - here[1])
            # A ray from outside the domain ends up pressed against its edge.
            going = np.flatnonzero((stride >= _CONVERGED_CELLS) & (moved > 0.02 * np.minimum(stride, longest)))
            active, here, rays = active[going], there.take(going, axis=1), rays.take(going, axis=1)
        return found, converged

    @cached_property
    def _seeds(self) -> tuple[Floats, Floats, Floats]:
        """A coarse inverse: the origin and the spacing of a grid over the chart, and the position for each node."""
        across, down = (np.linspace(-MARGIN_CELLS, count + MARGIN_CELLS, _SEED_NODES) for count in self.cells[:, 0])
        samples = np.array(np.meshgrid(across, down)).reshape(2, -1)
        chart = to_chart(self.value(samples))
        low, span = chart.min(axis=1, keepdims=True), np.ptp(chart, axis=1, keepdims=True) + 1e-12
        origin, spacing = low - 0.02 * span, 1.04 * span / (_SEED_NODES - 1)
        nodes = origin + spacing * np.indices((_SEED_NODES, _SEED_NODES))[::-1].reshape(2, -1)
        nearest = samples[:, cKDTree(chart.T).query(nodes.T)[1]]
        found, _ = self._newton(from_chart(nodes), nearest, 3)
        return origin, spacing, np.where(np.isnan(found), nearest, found)
