"""From a piece of chessboard to all of its corners that can be measured."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hybrid_calib_ros.arrays import Bools, Floats, Image, Ints
from hybrid_calib_ros.targets.lattice import Lattice, LocalMaps, among
from hybrid_calib_ros.targets.placement import Sighting
from hybrid_calib_ros.targets.saddle import Saddles, refine_saddles
from hybrid_calib_ros.targets.saddle_lattices import saddle_lattices
from hybrid_calib_ros.targets.sampling import grey_at, in_frame, out_of_sight

REACH = 0.5  # of a refinement window, in squares
_QUADRANTS = np.array([[1, 1], [-1, -1], [1, -1], [-1, 1]])  # two of one colour, then two of the other
_MAX_ROUNDS = 30
_MAX_FOLLOWED = 6  # lattices in one image, which bounds the time that clutter can take


@dataclass(frozen=True, eq=False)
class ChessSighting:
    """`corners` are numbered so that the square on the +x, +y side of node (0, 0) is dark.

    `plain` is False if the light squares have marks in them, or the squares differ in size: another kind of board.
    """

    corners: Sighting
    plain: bool


def chess_sightings(image: Image, min_corners: int = 6) -> Iterator[ChessSighting]:
    """Each chessboard in the image, of whatever size, with refined corners."""
    followed: list[Lattice] = []
    for seed in saddle_lattices(image):
        if len(followed) == _MAX_FOLLOWED:
            return
        if len(seed) < min_corners or any(lattice.covers(seed) for lattice in followed):
            continue
        follower = _Follower(image, seed)
        if follower.is_chequered() and follower.follow():
            followed.append(follower.lattice)
            yield follower.sighting()


class _Follower:
    """Grows a lattice outwards by predicting each next corner from its neighbours."""

    def __init__(self, image: Image, seed: Lattice) -> None:
        self._image, self.lattice = image, seed
        # Longer windows add little but the board's own unevenness. Larger images have wider blur, and need them.
        self._max_reach_px = 13.0 * max(2, round(max(image.shape) / 1000))
        self._maps = seed.local_maps(seed.nodes)
        greys = self._quadrant_greys(seed.nodes, self._maps)
        if np.median(greys[:, 2:] - greys[:, :2]) < 0:
            self.lattice = Lattice(seed.nodes + np.array([1, 0]), seed.pixels)
            greys = greys[:, ::-1]
        self._seed_greys = greys
        self._dark, self._light = float(np.median(greys[:, :2])), float(np.median(greys[:, 2:]))

    def is_chequered(self) -> bool:
        return bool(np.mean(self._alternate(self._seed_greys) & (self._maps.areas > 0)) > 0.6)

    def follow(self) -> bool:
        """Whether enough is left once every corner has been measured."""
        if not self._keep_valid(self._refine(self._maps, self.lattice.pixels, rough=True)):
            return False
        tried = np.zeros((0, 2), int)
        for _ in range(_MAX_ROUNDS):
            places = self.lattice.frontier()
            maps = self.lattice.local_maps(places)
            likely = self._look_like_corners(places, maps) & ~among(places, tried)
            if not likely.any():
                break
            places, maps = places[likely], maps.select(likely)
            saddles = self._refine(maps, maps.pixels, rough=True)
            found = self._valid(places, saddles)
            self.lattice = self.lattice.joined(places[found], saddles.pixels[found])
            # A failure gets another try once it has a new neighbour, and so a better prediction.
            tried = np.r_[tried, places[~found]]
            tried = tried[(np.abs(tried[:, None] - places[found]).max(axis=2) > 1).all(axis=1)]
        self._maps = self.lattice.local_maps(self.lattice.nodes, degree=3)
        return self._keep_valid(self._refine(self._maps, self.lattice.pixels, rough=False))

    def sighting(self) -> ChessSighting:
        places = self.lattice.frontier()
        maps = self.lattice.local_maps(places)
        unclear = self._look_like_corners(places, maps)
        around = maps.at(0.3 * _QUADRANTS)
        hidden = out_of_sight(self._image, around, self._dark + 0.15 * (self._light - self._dark)).any(axis=1)
        hidden |= ~in_frame(self._image, maps.pixels, 4)
        # Towards a fisheye's rim or the board's horizon the squares shrink until nothing can be told.
        hidden |= maps.widths_px < min(5, 0.5 * np.median(self._maps.widths_px))
        blank = ~unclear & ~hidden
        corners = Sighting(
            self.lattice.nodes, self.lattice.pixels, places[blank], places[unclear & ~hidden], places[hidden]
        )
        return ChessSighting(corners, self._is_plain())

    def _refine(self, maps: LocalMaps, starts: Floats, *, rough: bool) -> Saddles:
        lengths = np.linalg.norm(maps.axes, axis=1, keepdims=True) + 1e-9
        reach = np.minimum(REACH, (np.inf if rough else self._max_reach_px) / lengths)
        bends = maps.curvature[:, :, [0, 1], [0, 1]] / 2 * reach**2
        return refine_saddles(self._image, starts, maps.axes * reach, bends=None if rough else bends, rough=rough)

    @staticmethod
    def _valid(nodes: Ints, saddles: Saddles) -> Bools:
        return saddles.valid & ((saddles.contrast > 0) == (nodes.sum(axis=1) % 2 == 1))

    def _keep_valid(self, saddles: Saddles) -> bool:
        lattice = Lattice(self.lattice.nodes, saddles.pixels).select(self._valid(self.lattice.nodes, saddles))
        self.lattice = lattice.select(lattice.in_cells())
        return len(self.lattice) >= 4

    def _quadrant_greys(self, nodes: Ints, maps: LocalMaps) -> Floats:
        """(Q, 4) the grey of the two squares at each place that should be dark, then of the two light ones."""
        greys = grey_at(self._image, maps.at(np.r_[0.2 * _QUADRANTS, 0.3 * _QUADRANTS])).reshape(-1, 2, 4).mean(axis=1)
        return np.where(nodes.sum(axis=1, keepdims=True) % 2 == 0, greys, greys[:, ::-1])

    def _alternate(self, greys: Floats) -> Bools:
        gap = greys[:, 2:].min(axis=1) - greys[:, :2].max(axis=1)
        return gap > np.maximum(0.35 * np.ptp(greys, axis=1), 0.1 * (self._light - self._dark))

    def _look_like_corners(self, places: Ints, maps: LocalMaps) -> Bools:
        usable = in_frame(self._image, maps.pixels) & (maps.widths_px > 2)
        return usable & self._alternate(self._quadrant_greys(places, maps))

    def _is_plain(self) -> bool:
        nodes = self.lattice.nodes
        cells = nodes[self.lattice.holds(nodes + 1)]
        maps = self.lattice.local_maps(cells + 0.5)
        spots = np.mgrid[-2:3, -2:3].reshape(2, -1).T / 9
        greys = grey_at(self._image, maps.at(spots))
        light = cells.sum(axis=1) % 2 == 1
        marked = np.ptp(np.sort(greys[light], axis=1)[:, 2:-2], axis=1) > 0.6 * (self._light - self._dark)
        inked = np.median(greys[light], axis=1) < (self._light + self._dark) / 2
        misses = np.linalg.norm(self.lattice.local_maps(nodes).pixels - self.lattice.pixels, axis=1)
        uneven = np.median(misses / np.sqrt(np.abs(maps.areas).mean())) > 0.05
        return not (uneven or np.count_nonzero(marked | inked) > 0.6 * len(marked))
