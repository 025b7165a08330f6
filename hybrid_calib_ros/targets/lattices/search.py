"""The search of one image for every chessboard, or every grid of circles, from the likeliest scale on."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from typing import Generic, TypeVar

import numpy as np

from hybrid_calib_ros.basics.arrays import Bools, Floats, Image
from hybrid_calib_ros.targets.base import BoardsInView, Detection, OtherBoard
from hybrid_calib_ros.targets.footprint import lie_within, span_px
from hybrid_calib_ros.targets.lattices.follower import Follower
from hybrid_calib_ros.targets.lattices.lattice import Lattice
from hybrid_calib_ros.targets.lattices.placement import SeenLattice, board_size
from hybrid_calib_ros.targets.subpixel.sampling import search_levels

_MAX_FOLLOWED = 6  # lattices in one image, which bounds the time that clutter can take
_LARGE = 0.2  # a board's span, over the image's shorter side
_MIN_FURTHER_MARKS = 12  # in the seed of a second board; a smaller one is seldom more than clutter

AnyFollower = TypeVar("AnyFollower", bound=Follower)
IsFree = Callable[[Floats], Bools]  # which of a level's pixels (N, 2) are on no board that has been found
Seeder = Callable[[Image, Image, float, IsFree], Iterable[AnyFollower]]  # from the image, a level and its scale


def all_free(pixels: Floats) -> Bools:
    return np.ones(len(pixels), bool)


class LatticeSearch(Generic[AnyFollower]):
    """Iterating gives each lattice, of whatever size, followed as far as it goes from a seed of `min_marks` or more."""

    def __init__(self, image: Image, seeder: Seeder[AnyFollower], min_marks: int) -> None:
        self._image, self._seeder, self._min_marks = np.ascontiguousarray(image), seeder, min_marks
        self._found: list[Detection] = []

    def __iter__(self) -> Iterator[AnyFollower]:
        followed: list[Lattice] = []
        for follower in self._seeds():
            # Parts of an earlier board are skipped, so that none is taken for a smaller board.
            if not any(lattice.covers(follower.lattice) for lattice in followed) and follower.follow():
                followed.append(follower.lattice)
                yield follower
                if len(followed) == _MAX_FOLLOWED:
                    return

    def boards(
        self, pattern: str, place: Callable[[AnyFollower], tuple[SeenLattice, Detection | None]]
    ) -> BoardsInView:
        """`place` lays a lattice on the stated board, if it fits."""
        others = []
        for follower in self:
            seen, detection = place(follower)
            if detection is None:
                if seen.ends.all() and len(seen.nodes) >= _MIN_FURTHER_MARKS:
                    others.append(OtherBoard(seen.pixels, "{}x{}".format(*board_size(seen, pattern))))
            elif self._is_free(detection.pixels).all():
                self._found.append(detection)
        return BoardsInView.of(self._image, self._found, [each for each in others if self._is_free(each.pixels).all()])

    def _seeds(self) -> Iterator[AnyFollower]:
        finest = np.inf
        for level, scale in search_levels(self._image, lambda: bool(self._found), quick_first=True):
            # A board that only a coarser level shows is blurred, and matters only if what was found is a small one.
            if scale > finest and any(span_px(board.pixels) > _LARGE * min(self._image.shape) for board in self._found):
                continue
            finest = min(finest, scale)

            def is_free(pixels: Floats, scale: float = scale) -> Bools:
                return self._is_free((pixels + 0.5) * scale - 0.5, 2 * scale)

            for follower in self._seeder(self._image, level, scale, is_free):
                fewest = max(self._min_marks, _MIN_FURTHER_MARKS) if self._found else self._min_marks
                if len(follower.lattice) >= fewest:
                    yield follower

    def _is_free(self, pixels: Floats, margin_px: float = 1.0) -> Bools:
        free = all_free(pixels)
        for board in self._found:
            free &= ~lie_within(pixels, board.pixels, margin_px)
        return free
