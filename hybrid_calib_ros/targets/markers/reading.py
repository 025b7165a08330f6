"""Reads the bits inside quads, and finds which of the markers lie side by side as a board has them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components
from scipy.spatial import cKDTree

from hybrid_calib_ros.basics.arrays import Bools, Floats, Image, Ints
from hybrid_calib_ros.targets.lattices.lattice import grid_nodes
from hybrid_calib_ros.targets.markers.dictionaries import marker_codes, nearest_codes, tolerated_errors
from hybrid_calib_ros.targets.markers.layout import UNIT_QUAD, MarkerLayout
from hybrid_calib_ros.targets.markers.quads import quad_homographies, transform
from hybrid_calib_ros.targets.subpixel.sampling import grey_at

_MIN_CONTRAST = 6  # grey levels
_NEIGHBOURS = 14
_WHITE_SHARE = 0.45  # blur dims a lone white bit more than it lightens a black one among its dark surroundings
_MAX_LIGHT_BORDER_SHARE = 0.15  # of a border's cells, for glare or a corner's rounding
_MAX_AXES_DIFFERENCE = 0.6  # in edges, between markers that are turned alike; a quarter turn gives 2
_MIN_STEP_EDGES = 0.8  # nearer ones are the same marker read twice
_LINK_REACH_PITCHES = 2.3
_LINK_TOLERANCE_PITCHES = 0.3


@dataclass(frozen=True, eq=False)
class Markers:
    """`ids` (N,), and `quads` (N, 4, 2) in the order of `UNIT_QUAD`, which runs anticlockwise where `mirrored` (N,).

    Some codes turn into others when turned or mirrored, so one quad may have several readings.
    """

    ids: Ints
    quads: Floats
    mirrored: Bools

    @staticmethod
    def none() -> Markers:
        return Markers(np.zeros(0, int), np.zeros((0, 4, 2)), np.zeros(0, bool))

    def __len__(self) -> int:
        return len(self.ids)

    def select(self, which: Bools | Ints) -> Markers:
        return Markers(self.ids[which], self.quads[which], self.mirrored[which])

    def joined(self, other: Markers) -> Markers:
        """These, and those of `other` that are not the same marker read again."""
        if not len(other):
            return self
        edges = np.linalg.norm(other.quads[:, 0] - other.quads[:, 1], axis=1)
        new, old = np.nonzero(other.ids[:, None] == self.ids)
        again = np.linalg.norm(other.quads[new] - self.quads[old], axis=2).max(axis=1) < edges[new] / 2
        other = other.select(np.setdiff1d(np.arange(len(other)), new[again]))
        return Markers(*(np.concatenate(pair) for pair in zip(vars(self).values(), vars(other).values(), strict=True)))


def read_bits(
    image: Image, quads: Floats, side: int, border_bits: int, shifts: Floats | None = None
) -> tuple[Bools, Bools]:
    """Each quad's bits (Q, side, side), and whether (Q,) it looks like a marker: light bits in a dark border.

    `shifts` (Q, 2) move a marker's middle, in edges, from where perspective alone would put it.
    """
    if not len(quads):
        return np.zeros((0, side, side), bool), np.zeros(0, bool)
    total = side + 2 * border_bits
    homographies = quad_homographies(quads)
    spots = (grid_nodes(total, total)[:, None] + 0.5 + 0.3 * UNIT_QUAD[::2]) / total - 0.5
    spots = spots.reshape(-1, 2)
    if shifts is not None:
        spots = spots + shifts[:, None] * (1 - 4 * spots**2)
    pixels = np.nan_to_num(transform(homographies, spots))
    cells = grey_at(image, pixels).reshape(-1, total, total, 2).mean(axis=3)
    inside = np.zeros((total, total), bool)
    inside[border_bits:-border_bits, border_bits:-border_bits] = True
    border, payload = cells[:, ~inside], cells[:, inside]
    black = np.minimum(np.median(border, axis=1), payload.min(axis=1))[:, None]
    white = payload.max(axis=1, keepdims=True)
    bits = payload > black + _WHITE_SHARE * (white - black)
    dark_border = (border > (black + white) / 2).mean(axis=1) < _MAX_LIGHT_BORDER_SHARE
    return bits.reshape(-1, side, side), dark_border & ((white - black)[:, 0] >= _MIN_CONTRAST)


def read_markers(image: Image, quads: Floats, dictionary: str, border_bits: int) -> Markers:
    """Every reading of `quads` that is a code, at any turn, plain or mirrored."""
    bits, plausible = read_bits(image, quads, marker_codes(dictionary).shape[1], border_bits)
    bits, quads = bits[plausible], quads[plausible]
    if not len(quads):
        return Markers.none()
    all_bits, all_quads = [], []
    for grid, corners in ((bits, quads), (bits[:, :, ::-1], quads[:, [1, 0, 3, 2]])):
        for turns in range(4):
            all_bits.append(np.rot90(grid, turns, axes=(1, 2)))
            all_quads.append(np.roll(corners, -turns, axis=1))
    ids, errors = nearest_codes(dictionary, np.concatenate(all_bits))
    readings = Markers(ids, np.concatenate(all_quads), np.repeat([False, True], 4 * len(quads)))
    return readings.select(errors <= tolerated_errors(dictionary))


def neighbours(markers: Markers) -> tuple[Ints, Ints, Floats]:
    """Pairs (P,), (P,) of nearby markers that are turned alike, and the step (P, 2) between them in marker edges."""
    if len(markers) < 2:
        return np.zeros(0, int), np.zeros(0, int), np.zeros((0, 2))
    quads, centres = markers.quads, markers.quads.mean(axis=1)
    axes = np.einsum("qci,cj->qij", quads, UNIT_QUAD)  # pixels from marker edges
    nearest = cKDTree(centres).query(centres, min(len(markers), _NEIGHBOURS))[1]
    first, second = np.repeat(np.arange(len(markers)), nearest.shape[1]), nearest.ravel()
    between = (axes[first] + axes[second]) / 2
    usable = (markers.mirrored[first] == markers.mirrored[second]) & (np.abs(np.linalg.det(between)) > 1)
    first, second, to_edges = first[usable], second[usable], np.linalg.inv(between[usable])
    alike = np.abs(to_edges @ (axes[first] - axes[second])).max(axis=(1, 2)) < _MAX_AXES_DIFFERENCE
    steps = np.einsum("pij,pj->pi", to_edges, centres[second] - centres[first])
    kept = alike & (np.abs(steps).max(axis=1) > _MIN_STEP_EDGES)
    return first[kept], second[kept], steps[kept]


def linked_groups(markers: Markers, first: Ints, second: Ints) -> Ints:
    """(N,) a number for each marker, which is the same for all that these pairs join."""
    graph = coo_matrix((np.ones(len(first)), (first, second)), shape=(len(markers),) * 2)
    return connected_components(graph, directed=False)[1]


def largest_patch(markers: Markers, layout: MarkerLayout) -> Markers:
    """The largest group of markers that lie as `layout` has them, each id once.

    Stray readings and a reflection of the board form groups of their own, and so are dropped.
    """
    markers = markers.select((markers.ids >= layout.first_id) & (markers.ids < layout.first_id + len(layout.centres)))
    if len(markers) < 2:
        return Markers.none()
    first, second, steps = neighbours(markers)
    centres = layout.centres[markers.ids - layout.first_id]
    expected = (centres[second] - centres[first]) / layout.pitch_m
    errors = np.abs(steps * layout.marker_axes_m / layout.pitch_m - expected).max(axis=1)
    linked = (errors < _LINK_TOLERANCE_PITCHES) & (np.abs(expected).max(axis=1) < _LINK_REACH_PITCHES)
    if not linked.any():
        return Markers.none()
    groups = linked_groups(markers, first[linked], second[linked])
    # Between a board and its whole reflection, the plain one wins.
    patch = markers.select(groups == np.bincount(groups, np.where(markers.mirrored, 0.5, 1)).argmax())
    return patch.select(np.bincount(patch.ids)[patch.ids] == 1)
