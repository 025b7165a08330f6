"""Growing a piece of lattice outwards, by predicting each next mark from its neighbours and measuring it there."""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np

from hybrid_calib_ros.basics.arrays import Bools, Floats, Image, Ints
from hybrid_calib_ros.targets.lattices.lattice import STEPS, Lattice, LocalMaps, among
from hybrid_calib_ros.targets.lattices.placement import SeenLattice
from hybrid_calib_ros.targets.quantiles import median
from hybrid_calib_ros.targets.subpixel.sampling import in_frame, out_of_sight

MIN_MARKED_SHARE = 0.6  # of a seed's nodes; glare or a finger spoils the rest
MIN_MARKS_LEFT = 6  # two cells
_LOOK_REACH = 0.4  # in cells; a quick look at a place stays within this
_BORDER_PX = 4  # a mark nearer to the image's border cannot be told from its absence
_CLEAR_CELL_PX = 6  # nor one in a narrower cell, unless the whole board is that small
_MAX_ROUNDS = 300  # each adds a ring of marks
_MIN_CELL_PX = 2  # in a narrower one no mark can be told from its neighbours


class Follower(ABC):
    """One lattice in one image. `dark` and `light` are the grey levels of its ink and its paper."""

    dark: float
    light: float

    def __init__(self, image: Image, seed: Lattice) -> None:
        self.image, self.lattice = image, seed
        self._frontier_of: Ints | None = None

    @abstractmethod
    def follow(self) -> bool:
        """Measure the seed's marks, `_grow`, and measure finally. False if there is no board after all."""

    @abstractmethod
    def _look_like_marks(self, places: Ints, maps: LocalMaps) -> Bools:
        """A quick look at a few grey levels around each place."""

    @abstractmethod
    def _locate(self, places: Ints, maps: LocalMaps) -> tuple[Floats, Bools]:
        """The marks' pixels (Q, 2) near the predicted ones, and which of them were found."""

    @abstractmethod
    def _outlines(self, maps: LocalMaps) -> Floats:
        """(Q, K, 2) pixels around each place that must be in sight to tell whether it has a mark."""

    def _are_surely_marks(self, maps: LocalMaps) -> Bools:
        """A closer look, for kinds of mark that the clutter around a board can pass for at a quick one."""
        return np.ones(len(maps.pixels), bool)

    def _may_be_cut_marks(self, places: Ints, maps: LocalMaps) -> Bools:
        """A second look where the image's border may have fooled the first, before the cost of `_locate`."""
        return np.ones(len(places), bool)

    def _out_of_sight(self, pixels: Floats) -> Bools:
        return out_of_sight(self.image, pixels, self.dark, self.light)

    def _grow(self) -> None:
        """Strays are dropped before and after. Those that were right after all are found again."""
        if not self.lattice.is_full:
            self._drop_strays()
        for _ in range(2):
            count = len(self.lattice)
            self._add_neighbours()
            if len(self.lattice) == count or not self._drop_strays():
                return

    def _drop_strays(self) -> bool:
        strays = self.lattice.strays()
        if not strays.any() or np.count_nonzero(~strays) < MIN_MARKS_LEFT:
            return False
        self.lattice = self.lattice.select(~strays)
        return True

    def _add_neighbours(self) -> None:
        tried = np.zeros((0, 2), int)
        for _ in range(_MAX_ROUNDS):
            places, maps, usable, marked = self._frontier()
            # Glare, a shadow or the image's border can fool the quick look, so gaps and the border get a full one.
            gaps = self.lattice.holds(places[:, None] + STEPS).sum(axis=1) >= 2
            at_border = ~in_frame(self.image, maps.at(_LOOK_REACH * STEPS)).all(axis=1)
            at_border &= usable & ~marked
            if at_border.any():
                at_border[at_border] = self._may_be_cut_marks(places[at_border], maps.select(at_border))
            likely = (marked | at_border | (usable & gaps)) & ~among(places, tried)
            if not likely.any():
                return
            places = places[likely]
            pixels, found = self._locate(places, maps.select(likely))
            self.lattice = self.lattice.joined(places[found], pixels[found])
            # A failure gets another try once it has a new neighbour, and so a better prediction.
            tried = np.r_[tried, places[~found]]
            tried = tried[(np.abs(tried[:, None] - places[found]).max(axis=2) > 1).all(axis=1)]

    def _frontier(self) -> tuple[Ints, LocalMaps, Bools, Bools]:
        """The places next to the lattice, their maps, which of them could be measured, and which seem marked."""
        if self._frontier_of is not self.lattice.nodes:  # they change with the nodes, and hardly with the pixels
            places = self.lattice.frontier()
            maps = self.lattice.local_maps(places)
            usable = in_frame(self.image, maps.pixels) & (maps.widths_px > _MIN_CELL_PX)
            self._frontier_of = self.lattice.nodes
            self._last_frontier = places, maps, usable, usable & self._look_like_marks(places, maps)
        return self._last_frontier

    def seen(self) -> SeenLattice:
        places, maps, _, marked = self._frontier()
        hidden = self._out_of_sight(self._outlines(maps)).any(axis=1)
        hidden |= ~in_frame(self.image, maps.pixels, _BORDER_PX)
        # Towards a fisheye's rim or the board's horizon the cells shrink until nothing can be told.
        hidden |= maps.widths_px < min(_CLEAR_CELL_PX, median(maps.widths_px) / 2)
        blank, unclear = places[~marked & ~hidden], places[marked & ~hidden & self._are_surely_marks(maps)]
        return SeenLattice(self.lattice.nodes, self.lattice.pixels, blank, unclear, places[hidden])
