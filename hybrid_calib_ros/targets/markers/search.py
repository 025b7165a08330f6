"""The search of one image for every marker board, black on white or white on black, from the likeliest scale on."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hybrid_calib_ros.basics.arrays import Bools, Floats, Image
from hybrid_calib_ros.targets.footprint import lie_within
from hybrid_calib_ros.targets.markers.corners import find_corners
from hybrid_calib_ros.targets.markers.layout import MarkerLayout
from hybrid_calib_ros.targets.markers.patch import Patch, grow_patch
from hybrid_calib_ros.targets.markers.quads import QuadFinder
from hybrid_calib_ros.targets.markers.reading import Markers, largest_patch, read_markers
from hybrid_calib_ros.targets.subpixel.sampling import search_levels

_ENOUGH_MARKERS = 4  # to be sure of a board; chance readings come in ones and twos
_UNREAD_SHARE = 0.15  # with more markers in view than this left unread, a finer search is worth its time
_RUNNER_UP_SHARE = 0.7  # of the best layout's markers; a part of a ChArUco board can fit both layouts
_MAX_BOARDS = 3


@dataclass(frozen=True, eq=False)
class FoundBoard:
    """`pixels` (N, 2) has NaN rows for corners not found. Unless `certain`, another layout fits as well as `layout`."""

    layout: int
    pixels: Floats
    patch: Patch
    certain: bool


def find_boards(
    image: Image, layouts: list[MarkerLayout], touching: bool, likeliest: int
) -> tuple[list[FoundBoard], Markers]:
    """The boards that have one of `layouts`, the one with most markers first, and the markers that are on none."""
    search = _search(np.ascontiguousarray(image), layouts, touching)
    boards: list[FoundBoard] = []
    while len(boards) < _MAX_BOARDS and (board := search.best_board(likeliest)):
        if not boards or _is_another(board.patch.markers, boards[0].patch.markers):
            boards.append(board)
        search.set_aside(board.patch.markers)
    return boards, max(search.readings.values(), key=len)


def _search(image: Image, layouts: list[MarkerLayout], touching: bool) -> _Search:
    """The image and its negative take turns, level by level, until one of them shows a board.

    The negative would double the cost of an empty frame, so it is skipped where the image itself rules it out.
    """
    plain = _Search(image, layouts, touching)
    searches = [plain, _Search(~image, layouts, touching)]
    for level, scale in search_levels(image, lambda: searches[0].is_settled):
        for search in searches:
            if search is plain or len(search.best_markers) or plain.finder.may_be_negative:
                search.look_at(level if search is plain else ~level, scale)
            if len(search.best_markers) >= _ENOUGH_MARKERS:
                searches[:] = [search]
                break
    return max(searches, key=lambda search: len(search.best_markers))


def _is_another(markers: Markers, first: Markers) -> bool:
    """Not so the first board's reflection, nor a part of it that an arm cuts off from the rest."""
    repeated = markers.quads[np.isin(markers.ids, first.ids)]
    return bool(markers.mirrored[0] == first.mirrored[0] and _lie_beside(repeated, first).any())


class _Search:
    """The dark markers of one image. `readings` are by the border's width, and the patches by layout."""

    def __init__(self, image: Image, layouts: list[MarkerLayout], touching: bool) -> None:
        self.image, self._layouts = image, layouts
        self.readings = {layout.border_bits: Markers.none() for layout in layouts}
        self.finder = QuadFinder(image, touching)
        self._quads = np.zeros((0, 4, 2))
        self._patches: dict[int, Patch] = {}

    @property
    def _best(self) -> Patch | None:
        return max(self._patches.values(), key=lambda patch: patch.support, default=None)

    @property
    def best_markers(self) -> Markers:
        return self._best.markers if self._best else Markers.none()

    @property
    def is_settled(self) -> bool:
        best = self._best
        return best is not None and len(best.markers) >= max(_ENOUGH_MARKERS, best.unread / _UNREAD_SHARE)

    def look_at(self, level: Image, scale: float) -> None:
        """Once a board is settled, markers are only gathered, and only beside it, for a second board."""
        for quads, error_px in self.finder.rough_quads(level, scale):
            settled = self.is_settled
            if settled:
                quads = quads[_lie_beside(quads, self.best_markers)]
            corners = self.finder.fitted(quads, error_px, lone_too=bool(self._patches))
            if len(corners) >= (_ENOUGH_MARKERS if settled else 1):
                self._quads = np.concatenate([self._quads, corners])
                for border_bits, earlier in self.readings.items():
                    found = read_markers(self.image, corners, self._layouts[0].dictionary, border_bits)
                    self.readings[border_bits] = earlier.joined(found)
                if not settled:
                    self._grow_patches(fewest=2)
            if self.is_settled:
                return

    def best_board(self, likeliest: int) -> FoundBoard | None:
        patches = self._patches
        ranked = sorted(patches, key=lambda index: (-patches[index].support, index != likeliest))
        if not ranked or not patches[ranked[0]].fits:
            return None
        index, patch = ranked[0], patches[ranked[0]]
        certain = len(ranked) == 1 or patch.support >= patches[ranked[1]].support + 1
        return FoundBoard(index, find_corners(self.image, self._layouts[index], patch.markers), patch, certain)

    def set_aside(self, board: Markers) -> None:
        """Go on with the markers that lie beside this board."""
        self.readings = {bits: each.select(_lie_beside(each.quads, board)) for bits, each in self.readings.items()}
        self._patches = {}
        if max(map(len, self.readings.values())) >= _ENOUGH_MARKERS:
            self._grow_patches(_ENOUGH_MARKERS)

    def _grow_patches(self, fewest: int) -> None:
        seeds = [largest_patch(self.readings[layout.border_bits], layout) for layout in self._layouts]
        for index, layout in enumerate(self._layouts):
            if len(seeds[index]) >= max(fewest, _RUNNER_UP_SHARE * max(map(len, seeds))):
                patch = self._patches[index] = grow_patch(self.image, layout, seeds[index], self._quads)
                self.readings[layout.border_bits] = self.readings[layout.border_bits].joined(patch.markers)


def _lie_beside(quads: Floats, board: Markers) -> Bools:
    return ~lie_within(quads.mean(axis=1), board.quads.reshape(-1, 2))
