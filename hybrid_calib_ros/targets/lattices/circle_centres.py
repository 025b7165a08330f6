"""From a piece of circle grid to all of its centres that can be measured."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from hybrid_calib_ros.basics.arrays import Bools, Floats, Image, Ints
from hybrid_calib_ros.targets.lattices.disc_lattices import disc_lattices
from hybrid_calib_ros.targets.lattices.follower import MIN_MARKED_SHARE, Follower
from hybrid_calib_ros.targets.lattices.lattice import Lattice, LocalMaps
from hybrid_calib_ros.targets.lattices.search import IsFree, LatticeSearch
from hybrid_calib_ros.targets.quantiles import median
from hybrid_calib_ros.targets.subpixel.discs import (
    MAX_RADIUS,
    centre_and_outline,
    centroid_offsets,
    circle,
    measure_discs,
)
from hybrid_calib_ros.targets.subpixel.sampling import grey_at, out_of_sight

DIAGONAL_TO_ROWS = np.array([[1, -1], [1, 1]])  # from lattice steps to the column and row of an asymmetric grid
_PRINT_ERROR_PX = 0.03  # what errors of printing and flatness put into a correction
_MIN_RADIUS = 0.03  # of the step to the next disc; smaller ones are specks
_LOOKS_DARKER, _IS_DARKER = 0.25, 0.2  # shares of the board's contrast: by a disc's mean, and by nearly all of it
_BETWEEN_DISCS = np.array([[1, 1], [-1, -1], [1, -1], [-1, 1]]) * 0.42


def circle_lattices(image: Image, min_discs: int = 6) -> LatticeSearch[CircleCentres]:
    """Each grid of circles in the image, of whatever size. An asymmetric grid is a square one on the diagonal."""
    return LatticeSearch(image, circle_seeds, min_discs)


def circle_seeds(image: Image, level: Image, scale: float, is_free: IsFree) -> Iterator[CircleCentres]:
    return (CircleCentres(image, *seed) for seed in disc_lattices(level, scale, is_free))


class CircleCentres(Follower):
    """The discs' size is measured, not given: `radius` is a share of the distance between nearest neighbours.

    Light discs are followed in the image's negative.
    """

    def __init__(self, image: Image, seed: Lattice, areas: Floats, are_light: bool) -> None:
        super().__init__(image, seed)
        self._seed_areas, self._are_light, self._as_taken = areas, are_light, image

    def follow(self) -> bool:
        if not self.lattice.is_even():
            return False
        self.image = ~self._as_taken if self._are_light else self._as_taken
        maps = self.lattice.local_maps(self.lattice.nodes)
        self.radius = _radius(self._seed_areas, maps)
        self.dark = median(grey_at(self.image, maps.pixels))
        self.light = median(grey_at(self.image, maps.at(_BETWEEN_DISCS)))
        if self.light <= self.dark or not _MIN_RADIUS < self.radius < MAX_RADIUS:
            return False
        if self._look_like_marks(self.lattice.nodes, maps).mean() < MIN_MARKED_SHARE:
            return False
        discs = measure_discs(self.image, self.lattice.pixels, maps.axes, self.radius)
        self.lattice = Lattice(self.lattice.nodes, discs.centroids).select(discs.valid)
        if 2 * discs.valid.sum() < len(discs.valid) or not self.lattice.in_cells().any():
            return False
        self.radius = min(MAX_RADIUS, _radius(discs.areas[discs.valid], maps.select(discs.valid)))
        self._grow()
        nodes = self.lattice.nodes
        discs = measure_discs(
            self.image, self.lattice.pixels, self.lattice.local_maps(nodes).axes, self.radius, compare=True
        )
        if np.count_nonzero(discs.valid) < 4:
            return False
        self.lattice = Lattice(nodes, discs.centroids).select(discs.valid)
        self._move_to_centres()
        return True

    def _move_to_centres(self) -> None:
        nodes, centroids = self.lattice.nodes, self.lattice.pixels
        # The second round takes the map from centres, as it should, and no longer from centroids.
        for _ in range(2):
            outlines = self.lattice.around_nodes(centre_and_outline(self.radius))
            broad, local = (np.nan_to_num(centroid_offsets(outline)) for outline in outlines)
            # A large local part is a fisheye's. A small one is mostly the printer's errors, which it would magnify.
            power = np.mean((local - broad) ** 2)
            self.lattice = Lattice(nodes, centroids - broad - (local - broad) * power / (power + _PRINT_ERROR_PX**2))

    def _locate(self, places: Ints, maps: LocalMaps) -> tuple[Floats, Bools]:
        discs = measure_discs(self.image, maps.pixels, maps.axes, self.radius)
        return discs.centroids, discs.valid

    def _out_of_sight(self, pixels: Floats) -> Bools:
        """A lens's surround is dark around light discs too, unless it is the whole image that has been inverted."""
        hidden = super()._out_of_sight(pixels)
        if self._are_light:
            hidden |= out_of_sight(self._as_taken, pixels, 255 - self.light, 255 - self.dark)
        return hidden

    def _outlines(self, maps: LocalMaps) -> Floats:
        return maps.at(1.2 * self.radius * circle(12))

    def _look_like_marks(self, places: Ints, maps: LocalMaps) -> Bools:
        inside = grey_at(self.image, maps.at(0.4 * self.radius * circle(5))).mean(axis=1)
        around = np.sort(grey_at(self.image, maps.at(_BETWEEN_DISCS)), axis=1)[:, 1]
        return around - inside > _LOOKS_DARKER * (self.light - self.dark)

    def _are_surely_marks(self, maps: LocalMaps) -> Bools:
        inside = np.sort(grey_at(self.image, maps.at(0.5 * self.radius * circle(6))), axis=1)[:, -2]
        around = np.sort(grey_at(self.image, maps.at(min(0.5, 2 * self.radius) * circle(12))), axis=1)[:, 1]
        return around - inside > _IS_DARKER * (self.light - self.dark)


def _radius(areas: Floats, maps: LocalMaps) -> float:
    return float(np.sqrt(median(areas / (np.abs(maps.areas) + 1e-9)) / np.pi))
