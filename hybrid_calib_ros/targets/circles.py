"""Symmetric and asymmetric grids of circles."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from hybrid_calib_ros.basics.arrays import Floats, Image, Ints
from hybrid_calib_ros.targets.base import Artwork, BoardProjection, BoardsInView, Detection, Target
from hybrid_calib_ros.targets.lattices.circle_centres import DIAGONAL_TO_ROWS, CircleCentres, circle_lattices
from hybrid_calib_ros.targets.lattices.lattice import grid_nodes
from hybrid_calib_ros.targets.lattices.placement import SeenLattice, place
from hybrid_calib_ros.targets.misses import explain_lattice_miss
from hybrid_calib_ros.targets.subpixel.discs import (
    are_light,
    centre_and_outline,
    centroid_offsets,
    measure_discs,
    printed_radius,
)
from hybrid_calib_ros.targets.subpixel.second_pass import projected_windows, with_points

_PRINTED_RADIUS = 0.27  # of the distance between nearest neighbours; the detector takes any


@dataclass(frozen=True)
class CircleGrid(Target):
    """`rows` rows of `columns` circles, with `spacing_m` between centres. Ids run along the rows from the top left."""

    pattern: ClassVar[str] = "circles"
    _lattice_to_board: ClassVar[Ints] = np.array([[1, 0], [0, 1]])
    columns: int
    rows: int
    spacing_m: float

    @property
    def _nodes(self) -> Ints:
        return grid_nodes(self.columns, self.rows)

    @property
    def _neighbour_distance_m(self) -> float:
        return self.spacing_m * float(np.linalg.norm(self._lattice_to_board[0]))

    def board_points(self) -> Floats:
        return self._nodes * float(self.spacing_m)

    def flags(self) -> str:
        return f"--pattern {self.pattern} --size {self.columns}x{self.rows} --square {self.spacing_m:.10g}"

    def describe(self) -> str:
        return f"a grid of {self.columns}x{self.rows} circles"

    def artwork(self) -> Artwork:
        centres, margin = self.board_points(), self._neighbour_distance_m
        right, bottom = (centres.max(axis=0) + margin).tolist()
        discs = np.c_[centres, np.full(len(centres), _PRINTED_RADIUS * margin)]
        return Artwork((-margin, -margin, right, bottom), np.zeros((0, 4)), discs)

    def detect_all(self, image: Image) -> BoardsInView:
        return circle_lattices(image, min(6, self.columns * self.rows)).boards(self.pattern, self._place)

    def _place(self, centres: CircleCentres) -> tuple[SeenLattice, Detection | None]:
        seen = centres.seen().transformed(self._lattice_to_board)
        return seen, place(seen, self._nodes, self.board_points())

    def can_improve(self, detection: Detection) -> bool:
        return True

    def explain_miss(self, image: Image) -> str | None:
        return explain_lattice_miss(image, self.pattern, (self.columns, self.rows))

    def recover(self, image: Image, detection: Detection, project: BoardProjection) -> Detection:
        """Also corrects the known centres afresh: a fitted model knows the lens better than a disc's neighbours do."""
        image, points, step_m = np.ascontiguousarray(image), self.board_points(), self._neighbour_distance_m
        starts, axes, _ = projected_windows(project, points, step_m / 10)
        starts[detection.ids] = detection.pixels
        ids = np.flatnonzero(np.isfinite(axes).all(axis=(1, 2)) & np.isfinite(starts).all(axis=1))
        starts, axes, known = starts[ids], 10 * axes[ids], np.isin(ids, detection.ids)
        if are_light(image, starts[known], axes[known]):
            image = ~image
        radius = printed_radius(image, starts[known], axes[known])
        if radius is None:
            return detection
        discs = measure_discs(image, starts, axes, radius, compare=True)
        if not discs.valid.any():
            return detection
        ids, cell_areas = ids[discs.valid], np.abs(np.linalg.det(axes[discs.valid]))
        radius_m = step_m * np.sqrt(np.median(discs.areas[discs.valid] / cell_areas) / np.pi)
        projected = project((points[ids, None] + centre_and_outline(radius_m)).reshape(-1, 2))
        centres = discs.centroids[discs.valid] - centroid_offsets(projected.reshape(len(ids), -1, 2))
        whole = np.isfinite(centres[:, 0])
        return with_points(detection, points, ids[whole], centres[whole])


@dataclass(frozen=True)
class AsymmetricCircleGrid(CircleGrid):
    """Odd rows are shifted. `spacing_m` is the distance between rows, and half that between a row's circles."""

    pattern: ClassVar[str] = "acircles"
    _lattice_to_board: ClassVar[Ints] = DIAGONAL_TO_ROWS

    @property
    def _nodes(self) -> Ints:
        column, row = grid_nodes(self.columns, self.rows).T
        return np.column_stack([2 * column + row % 2, row])

    def describe(self) -> str:
        return f"an asymmetric grid of {self.columns}x{self.rows} circles"
