"""From a piece of chessboard to all of its corners that can be measured."""

from __future__ import annotations

from collections.abc import Iterator

import cv2
import numpy as np

from hybrid_calib_ros.basics.arrays import Bools, Floats, Image, Ints
from hybrid_calib_ros.targets.lattices.follower import MIN_MARKED_SHARE, MIN_MARKS_LEFT, Follower
from hybrid_calib_ros.targets.lattices.lattice import LocalMaps, grid_nodes
from hybrid_calib_ros.targets.lattices.placement import SeenLattice
from hybrid_calib_ros.targets.lattices.saddle_lattices import saddle_lattices
from hybrid_calib_ros.targets.lattices.search import IsFree, LatticeSearch
from hybrid_calib_ros.targets.quantiles import median
from hybrid_calib_ros.targets.subpixel.saddle import (
    refine_board_saddles,
    refine_saddles,
    shifts_for_bends,
    useful_reach_px,
)
from hybrid_calib_ros.targets.subpixel.sampling import grey_at, in_frame

REACH = 0.5  # of a refinement window, in squares
MIN_SQUARE_PX = 5
_POLISH_REACH = 0.3  # in squares; the corners of OpenCV's square window then stay within the four squares
_SETTLED_PX, _SETTLED_MEAN_PX = 1.0, 0.2  # a window laid this far off is as good, once its bends are mended
_MAX_OFF_LATTICE = 0.15  # in squares; a prediction one step outwards is better than this
# On the scale from the board's dark, 0, to its light, 1: a plain square keeps to its side of the middle, or is flat.
_MIN_LIGHT, _MAX_DARK, _MAX_FLAT_RANGE = 0.45, 0.55, 0.15
_MIN_GAP_HERE, _MIN_GAP_OF_BOARD = 0.25, 0.1  # shares of the contrast that part a corner's light squares from its dark
_NEEDED_REACH = 0.6  # of the longest window: a corner with less in sight counts as hidden
_WITHIN_SQUARE = (grid_nodes(5, 5) - 2) / 9
_QUADRANTS = np.array([[1, 1], [-1, -1], [1, -1], [-1, 1]])  # two of one colour, then two of the other
_IN_QUADRANTS = np.vstack([0.2 * _QUADRANTS, 0.3 * _QUADRANTS])  # near enough for a board whose outer squares are cut


def chess_lattices(image: Image, min_corners: int = 8) -> LatticeSearch[ChessCorners]:
    """Each chessboard in the image, of whatever size, with refined corners."""
    return LatticeSearch(image, chess_seeds, min_corners)


def chess_seeds(image: Image, level: Image, scale: float, is_free: IsFree) -> Iterator[ChessCorners]:
    return (ChessCorners(image, seed) for seed in saddle_lattices(level, scale, is_free))


class ChessCorners(Follower):
    """What is `seen` is numbered so that the square on the +x, +y side of (0, 0) is dark."""

    _dark_parity = 0  # of the sum of a node's coordinates, where the square on its +x, +y side is dark

    def follow(self) -> bool:
        seed = self.lattice
        if not seed.is_even():
            return False
        maps = seed.local_maps(seed.nodes)
        self._fit_shading()
        greys = self._quadrant_greys(seed.nodes, maps)
        if median(greys[:, 2:] - greys[:, :2]) < 0:
            self._dark_parity, greys = 1, greys[:, ::-1]
        self.dark = median(greys[:, :2])
        self.light = self.dark + median(greys[:, 2:] - greys[:, :2])
        alternating = self._alternate(greys) & (maps.areas > 0)
        if alternating.mean() < MIN_MARKED_SHARE or not self._has_plain_squares(greys):
            return False
        is_clean = alternating.all() and self._polish(maps)
        if not is_clean and (not self._refine_all(maps, rough=True) or 2 * len(self.lattice) < len(seed)):
            return False
        self._grow()
        self._drop_margin_saddles()
        return self._settle()

    def seen(self) -> SeenLattice:
        return super().seen().shifted(np.array([self._dark_parity, 0]))

    def _fit_shading(self) -> None:
        """Heat or light can vary more than the pattern does. A corner's own grey is halfway, whatever its colours."""
        pixels = self.lattice.pixels
        offsets, greys = pixels - pixels.mean(axis=0), grey_at(self.image, pixels)
        self._shading = np.linalg.solve(offsets.T @ offsets + np.eye(2), offsets.T @ greys)

    def _greys_around(self, maps: LocalMaps, offsets: Floats) -> Floats:
        """(Q, K) the greys at `offsets` (K, 2) from each place, less the board's shading on the way there."""
        pixels = maps.at(offsets)
        return grey_at(self.image, pixels) - (pixels - maps.pixels[:, None]) @ self._shading

    def _are_light(self, cells: Ints) -> Bools:
        return cells.sum(axis=1) % 2 != self._dark_parity

    def _polish(self, maps: LocalMaps) -> bool:
        """A cheap stand-in for the rough refinement, which only serves to lay the windows. False if it is in doubt."""
        reach_px = int(min(_POLISH_REACH * maps.widths_px.min(), useful_reach_px(self.image) / 4))
        starts = self.lattice.pixels
        if reach_px < 2 or not in_frame(self.image, starts).all() or min(self.image.shape) < 2 * reach_px + 5:
            return False
        stop = (cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 4, 0.05)
        pixels = cv2.cornerSubPix(self.image, starts.astype(np.float32), (reach_px, reach_px), (-1, -1), stop)
        if np.abs(pixels - starts).max() > reach_px / 2:
            return False
        self.lattice = self.lattice.nudged(pixels.astype(float))
        return True

    def _settle(self) -> bool:
        """The windows come from the corners around them, so they are laid afresh when one moves far or drops out."""
        for _ in range(3):
            before, maps = self.lattice, self.lattice.local_maps(self.lattice.nodes, degree=3)
            if not self._refine_all(maps, rough=False):
                return False
            if len(before) == len(self.lattice):
                moves = np.abs(before.pixels - self.lattice.pixels)
                if moves.max() < _SETTLED_PX and moves.mean() < _SETTLED_MEAN_PX:
                    bends = REACH**2 * self.lattice.local_maps(before.nodes, degree=3).bends
                    shifts = shifts_for_bends(self.image, REACH * maps.axes, REACH**2 * maps.bends, bends)
                    self.lattice = self.lattice.nudged(self.lattice.pixels + shifts)
                    break
        return True

    def trim(self) -> bool:
        """Drop the outermost lines that are mostly no corners, and say whether there were any.

        A dark frame round a board with no margin makes saddles with the light squares, where a blurred image has them.
        """
        nodes, blank, maps = self.lattice.nodes, super().seen().blank, self.lattice.local_maps(self.lattice.nodes)
        false = ~self._look_like_marks(nodes, maps) & in_frame(self.image, maps.at(_IN_QUADRANTS)).all(axis=1)
        keep = np.ones(len(nodes), bool)
        for axis, line in self._outer_lines():
            on_line = nodes[:, axis] == line
            if np.count_nonzero(blank[:, axis] == line) >= on_line.sum() + 2 or false[on_line].mean() > 0.5:
                keep &= ~on_line
        if keep.all() or np.count_nonzero(keep) < MIN_MARKS_LEFT:
            return False
        self.lattice = self.lattice.select(keep)
        return self._settle()

    def _outer_lines(self) -> list[tuple[int, int]]:
        """Each side's axis, and its place along that axis."""
        nodes = self.lattice.nodes
        return [(axis, int(end(nodes[:, axis]))) for axis in (0, 1) for end in (np.min, np.max)]

    def _drop_margin_saddles(self) -> None:
        """A narrow margin between a black square and a dark background is a saddle too, but lies off the lattice."""
        if self.lattice.is_full:
            return
        for axis, line in self._outer_lines():
            on_line = self.lattice.nodes[:, axis] == line
            outer, inner = self.lattice.select(on_line), self.lattice.select(~on_line)
            if len(inner) >= 3 * 3 and min(inner.extent) >= 3 and 0 < len(outer) < inner.extent[1 - axis]:
                maps = inner.local_maps(outer.nodes)
                offsets = np.linalg.pinv(maps.axes) @ (outer.pixels - maps.pixels)[:, :, None]
                true = np.abs(offsets).max(axis=(1, 2)) < _MAX_OFF_LATTICE
                self.lattice = inner.joined(outer.nodes[true], outer.pixels[true])

    def _has_plain_squares(self, quadrant_greys: Floats) -> bool:
        """Clutter fails this, and so does a board with markers in its light squares."""
        has_cell = self.lattice.holds(self.lattice.nodes + 1)
        cells, around = self.lattice.nodes[has_cell], quadrant_greys[has_cell]
        greys = np.sort(self._greys_around(self.lattice.local_maps(cells), 0.5 + _WITHIN_SQUARE), axis=1)
        light = self._are_light(cells)
        # Each square is judged by the level at its own corner.
        share = 0.5 + (greys - around.mean(axis=1, keepdims=True)) / (self.light - self.dark + 1e-9)
        # The few darkest and lightest spots are left out, for dirt and glare.
        darkest, lightest = share[:, 3], share[:, -4]
        plain = np.where(light, darkest > _MIN_LIGHT, lightest < _MAX_DARK) | (lightest - darkest < _MAX_FLAT_RANGE)
        return all(2 * plain[kind].sum() > kind.sum() for kind in (light, ~light))

    def _refine_all(self, maps: LocalMaps, *, rough: bool) -> bool:
        pixels, valid = self._refine(self.lattice.nodes, maps, self.lattice.pixels, rough=rough)
        if not rough:  # a sliver of a square lets its corner slide along it
            valid &= maps.widths_px > min(MIN_SQUARE_PX, median(maps.widths_px) / 2)
        lattice = self.lattice.nudged(pixels).select(valid)
        self.lattice = lattice.select(lattice.in_cells())
        return len(self.lattice) >= 4

    def _refine(self, nodes: Ints, maps: LocalMaps, starts: Floats, *, rough: bool) -> tuple[Floats, Bools]:
        saddles = refine_board_saddles(self.image, starts, REACH * maps.axes, REACH**2 * maps.bends, rough=rough)
        return saddles.pixels, saddles.valid & ((saddles.contrast > 0) == self._are_light(nodes))

    def _locate(self, places: Ints, maps: LocalMaps) -> tuple[Floats, Bools]:
        # On large squares the prediction can miss by more than a window, so a wide and coarse one goes first.
        nearer = refine_saddles(self.image, maps.pixels, REACH * maps.axes, rough=True).pixels
        return self._refine(places, maps, nearer, rough=True)

    def _outlines(self, maps: LocalMaps) -> Floats:
        spokes = maps.at(0.3 * _QUADRANTS) - maps.pixels[:, None]
        lengths = np.linalg.norm(spokes, axis=2, keepdims=True) + 1e-9
        return maps.pixels[:, None] + spokes * np.minimum(1, _NEEDED_REACH * useful_reach_px(self.image) / lengths)

    def _look_like_marks(self, places: Ints, maps: LocalMaps) -> Bools:
        return self._alternate(self._quadrant_greys(places, maps))

    def _may_be_cut_marks(self, places: Ints, maps: LocalMaps) -> Bools:
        looks = [self._alternate(self._quadrant_greys(places, maps, zoom)) for zoom in (0.2, 0.5)]
        return np.logical_or(*looks) & in_frame(self.image, maps.pixels, 1)

    def _quadrant_greys(self, nodes: Ints, maps: LocalMaps, zoom: float = 1.0) -> Floats:
        """(Q, 4) the grey of the two squares at each place that should be dark, then of the two light ones."""
        greys = self._greys_around(maps, zoom * _IN_QUADRANTS)
        greys = (greys[:, :4] + greys[:, 4:]) / 2
        return np.where(self._are_light(nodes)[:, None], greys[:, ::-1], greys)

    def _alternate(self, greys: Floats) -> Bools:
        gap = greys[:, 2:].min(axis=1) - greys[:, :2].max(axis=1)
        return gap > np.maximum(_MIN_GAP_HERE * np.ptp(greys, axis=1), _MIN_GAP_OF_BOARD * (self.light - self.dark))
