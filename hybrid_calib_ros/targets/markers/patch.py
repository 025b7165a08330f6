"""Grows a patch of markers over the board, by reading each further marker where its neighbours put it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hybrid_calib_ros.basics.arrays import Bools, Floats, Image, Ints
from hybrid_calib_ros.targets.lattices.lattice import grid_nodes
from hybrid_calib_ros.targets.markers.dictionaries import nearest_codes, tolerated_errors
from hybrid_calib_ros.targets.markers.image_map import MarkerMap
from hybrid_calib_ros.targets.markers.layout import MarkerLayout
from hybrid_calib_ros.targets.markers.quads import fit_edges
from hybrid_calib_ros.targets.markers.reading import Markers, read_bits
from hybrid_calib_ros.targets.subpixel.sampling import in_frame

_STEP_PITCHES = 1.25
_MAX_WRONG_SHARE = 0.12  # of the bits; a known code in a known place needs less proof than any code anywhere
_MAX_TRIES = 3
_SAME_QUAD_DIAGONALS = 0.35  # half an edge
_SHIFTS = 0.055 * (grid_nodes(3, 3) - 1)


@dataclass(frozen=True, eq=False)
class Patch:
    """The `markers` that were confirmed, and counts of the cells next to them that are in the frame but not confirmed.

    `unread` cells hold nothing legible, `others` a wrong marker, and `beyond` counts markers past the board's edge.
    """

    markers: Markers
    unread: int
    others: int
    beyond: int

    @property
    def fits(self) -> bool:
        return self.others <= len(self.markers) // 10 and self.beyond < 2

    @property
    def support(self) -> float:
        """Compares the ways in which a board may be printed."""
        return len(self.markers) - self.unread / 2 - 2 * (self.others + self.beyond)


def grow_patch(image: Image, layout: MarkerLayout, markers: Markers, found_quads: Floats) -> Patch:
    """`found_quads` (Q, 4, 2) lie anywhere in the image. They step in where a lens bends the board past forecasting."""
    count = len(layout.centres)
    centres = np.vstack([layout.centres, layout.centres_beyond])
    tries = np.zeros(len(centres), int)
    unread, foreign = np.zeros((2, len(centres)), bool)
    newest = markers
    while len(newest):
        tries[newest.ids - layout.first_id] = _MAX_TRIES
        cells = np.flatnonzero((tries < _MAX_TRIES) & (MarkerMap(layout, newest).pitches_away(centres) < _STEP_PITCHES))
        tries[cells] += 1
        outlines = layout.outlines(centres[cells]).reshape(-1, 2)
        quads = MarkerMap(layout, markers).at(outlines).pixels.reshape(-1, 4, 2)
        whole = in_frame(image, quads, -1.0).all(axis=1)
        cells, forecast = cells[whole], quads[whole]
        quads = fit_edges(image, fit_edges(image, forecast, 2.0, 0.15), 1.0)
        confirmed, readable = _read(image, layout, cells, quads)
        if not confirmed.all():
            again = np.flatnonzero(~confirmed)
            which, stand_ins = _quads_near(forecast[again], found_quads, bool(markers.mirrored[0]))
            right = _read(image, layout, cells[again[which]], stand_ins)[0]
            quads[again[which[right]]], confirmed[again[which[right]]] = stand_ins[right], True
        unread[cells], foreign[cells] = ~confirmed & ~readable, readable & ~confirmed
        newest = Markers(cells + layout.first_id, quads, np.full(len(cells), markers.mirrored[0])).select(confirmed)
        markers = markers.joined(newest)
    return Patch(markers, int(unread[:count].sum()), int(foreign[:count].sum()), int(foreign[count:].sum()))


def _quads_near(forecast: Floats, found: Floats, mirrored: bool) -> tuple[Ints, Floats]:
    """Those `found` quads (P, 4, 2) that lie about on a `forecast` one (P,), with their corners in its order."""
    tolerances = _SAME_QUAD_DIAGONALS * np.linalg.norm(forecast[:, :2] - forecast[:, 2:], axis=2).mean(axis=1)
    apart = np.linalg.norm(forecast.mean(axis=1)[:, None] - found.mean(axis=1), axis=2)
    which, near = np.nonzero(apart < tolerances[:, None])
    orders = (np.arange(4)[:, None] + np.arange(4) * (-1 if mirrored else 1)) % 4
    turned = found[near][:, orders]
    misfits = np.linalg.norm(turned - forecast[which, None], axis=3).mean(axis=2)
    alike = misfits.min(axis=1) < tolerances[which]
    return which[alike], turned[np.arange(len(near)), misfits.argmin(axis=1)][alike]


def _read(image: Image, layout: MarkerLayout, cells: Ints, quads: Floats) -> tuple[Bools, Bools]:
    """Which quads hold the marker of their cell, and which hold any upright marker."""
    codes, count = layout.codes, len(layout.codes)
    expected = codes[np.minimum(cells, count - 1)]
    bits, plausible = read_bits(image, quads, codes.shape[1], layout.border_bits)
    readable = plausible & (nearest_codes(layout.dictionary, bits)[1] <= tolerated_errors(layout.dictionary))
    confirmed = plausible & (cells < count) & ((bits != expected).mean(axis=(1, 2)) < _MAX_WRONG_SHARE)

    # Close to a fisheye the bits are spaced otherwise than perspective has it, which the outline does not show.
    again = np.repeat(np.flatnonzero(plausible & ~confirmed & (cells < count)), len(_SHIFTS))
    shifts = np.resize(_SHIFTS, (len(again), 2))
    bits, plausible = read_bits(image, quads[again], codes.shape[1], layout.border_bits, shifts)
    confirmed[again[plausible & ((bits != expected[again]).mean(axis=(1, 2)) < _MAX_WRONG_SHARE / 2)]] = True
    return confirmed, readable
