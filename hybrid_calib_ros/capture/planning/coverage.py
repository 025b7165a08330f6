"""Where the board has been seen, and how far that is from enough."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from hybrid_calib_ros.basics.arrays import Bools, Floats, ImageSize
from hybrid_calib_ros.basics.image_grid import cell_centres, cell_of, grid_shape
from hybrid_calib_ros.basics.poses import transformed
from hybrid_calib_ros.records.observations import Observations, View
from hybrid_calib_ros.solver.adjustment.lens_rays import off_axis_rad
from hybrid_calib_ros.solver.quick_fit import QuickFit
from hybrid_calib_ros.solver.regions import ASSUMED_LIT_RAD, CELLS
from hybrid_calib_ros.solver.stages.overlap_graph import footprint, overlap_graph


@dataclass(frozen=True, eq=False)
class Coverage:
    """`lit` and `covered` are (rows, columns) cells; a covered cell is lit. The spreads are zero while unknown."""

    lit: Bools
    covered: Bools
    tilt_spread_rad: float = 0.0  # RMS angle between the boards' normals and their mean
    nearest_m: float = 0.0
    farthest_m: float = 0.0
    views_to_join: tuple[View, ...] = ()  # two views, in different groups, that one more view should overlap

    @property
    def covered_fraction(self) -> float:
        return float(self.covered.sum() / max(self.lit.sum(), 1))

    def lit_pixels(self, image_size: ImageSize) -> Floats:
        """(M, 2): the middle of each lit cell."""
        return cell_centres(image_size, self.lit.shape)[self.lit.ravel()]

    @property
    def connected(self) -> bool:
        return not self.views_to_join


def measure_coverage(observations: Observations, fit: QuickFit) -> Coverage:
    size, views = observations.image_size, observations.views
    shape = grid_shape(size, CELLS)  # as in the verdict, so that both give the same share
    lit = _assumed_lit(fit, shape) if observations.lit is None else _resampled(observations.lit, size, shape)
    if not views:
        return Coverage(lit, np.zeros(shape, bool))
    graph = overlap_graph(views, size)
    covered = np.zeros(shape, bool)
    covered[cell_of(np.vstack([view.pixels for view in views]), size, shape)] = True
    for view in views:
        covered |= footprint(view.board_points, view.pixels, size, shape)
    return Coverage(lit | covered, covered, *_spreads(views, fit.poses), _views_to_join(views, graph.components[0]))


def _assumed_lit(fit: QuickFit, shape: tuple[int, int]) -> Bools:
    """Where the frames do not tell, as in a dark room, the lens ends where the verdict will take it to."""
    if not fit.poses:
        return np.ones(shape, bool)
    rays = fit.model.unproject(cell_centres(fit.model.image_size, shape))
    return (off_axis_rad(rays) <= ASSUMED_LIT_RAD).reshape(shape)


def _resampled(cells: Bools, size: ImageSize, shape: tuple[int, int]) -> Bools:
    return cells[cell_of(cell_centres(size, shape), size, cells.shape)].reshape(shape)


def _spreads(views: Sequence[View], poses: Mapping[str, Floats]) -> tuple[float, float, float]:
    posed = [(poses[view.name], view.board_points.mean(axis=0)) for view in views if view.name in poses]
    if not posed:
        return 0.0, 0.0, 0.0
    middles = np.array([transformed(pose, middle) for pose, middle in posed])
    normals = np.array([pose[:3, 2] for pose, _ in posed])
    normals *= np.sign(np.sum(normals * middles, axis=1, keepdims=True))
    mean = normals.sum(axis=0)
    angles = np.arctan2(np.linalg.norm(np.cross(normals, mean), axis=1), normals @ mean)
    distances = np.linalg.norm(middles, axis=1)
    return float(np.sqrt(np.mean(angles**2))), float(distances.min()), float(distances.max())


def _views_to_join(views: Sequence[View], main_group: list[int]) -> tuple[View, ...]:
    """The nearest pair of one view in the main group and one outside it."""
    others = np.setdiff1d(np.arange(len(views)), main_group)
    if not len(others):
        return ()
    centres = np.array([view.pixels.mean(axis=0) for view in views])
    inside, outside = divmod(int(cdist(centres[main_group], centres[others]).argmin()), len(others))
    return views[main_group[inside]], views[others[outside]]
