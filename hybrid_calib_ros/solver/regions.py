"""The parts of the image that the board covered and that the lens lights, and their names in plain words."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hybrid_calib_ros.basics.arrays import Bools, Floats, ImageSize
from hybrid_calib_ros.basics.image_grid import cell_centres, cell_of, grid_shape
from hybrid_calib_ros.solver.adjustment.lens_rays import off_axis_rad
from hybrid_calib_ros.solver.refinement.fit import Fit
from hybrid_calib_ros.solver.stages.overlap_graph import footprint

CELLS = 32  # along the longer side
ASSUMED_LIT_RAD = np.radians(92.5)  # with no image to look at, a lens is taken to end here or at the last corner
_MOST_PLACES = 4  # that one piece of advice names
_PLACES = ("top left", "top", "top right", "left", "middle", "right", "bottom left", "bottom", "bottom right")


@dataclass(frozen=True, eq=False)
class Regions:
    image_size: ImageSize
    covered: Bools  # (rows, columns)
    lit: Bools  # the same shape; it holds every covered cell

    @staticmethod
    def of(fit: Fit, observed_lit: Bools | None) -> Regions:
        size, corners = fit.estimate.lens.image_size, fit.bundle.corners.select(fit.kept)
        shape = grid_shape(size, CELLS)
        covered, centres = np.zeros(shape, bool), cell_centres(size, shape)
        for board, pixels in zip(corners.split(corners.board), corners.split(corners.pixels), strict=True):
            covered |= footprint(board, pixels, size, shape)
        covered[cell_of(corners.pixels, size, shape)] = True
        if observed_lit is None:
            lit = off_axis_rad(fit.rays(centres)) <= max(ASSUMED_LIT_RAD, fit.seen_angle_rad)
        else:
            lit = observed_lit[cell_of(centres, size, observed_lit.shape)]
        return Regions(size, covered, lit.reshape(shape) | covered)

    @property
    def covered_share(self) -> float:
        return float(self.covered.sum() / self.lit.sum())

    def centres(self, cells: Bools) -> Floats:
        return cell_centres(self.image_size, cells.shape)[cells.ravel()]

    def lit_probes(self) -> Floats:
        """Pixels all over the lit image, out to its very corners where those are lit."""
        corners = np.array([[0, 0], [0, 1], [1, 0], [1, 1]]) * (np.array(self.image_size) - 1.0)
        return np.vstack([self.centres(self.lit), corners[self.lit[cell_of(corners, self.image_size, self.lit.shape)]]])

    def place(self, pixels: Floats) -> list[str]:
        """'top left' and the like, for each pixel (N, 2), within the box around the lit part."""
        lit = self.centres(self.lit)
        column, row = np.clip(3 * (pixels - lit.min(axis=0)) / (np.ptp(lit, axis=0) + 1e-9), 0, 2).astype(int).T
        return [_PLACES[index] for index in 3 * row + column]

    def barest_places(self) -> list[str]:
        """The places that lack the most cover, the worst first."""
        names, counts = np.unique(self.place(self.centres(self.lit & ~self.covered)), return_counts=True)
        return [str(names[index]) for index in np.argsort(-counts)[:_MOST_PLACES] if counts[index] >= counts.max() / 2]
