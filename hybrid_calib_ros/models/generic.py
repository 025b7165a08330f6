"""The generic model: a lookup table of rays, with no formula for the lens.

    gx = 1 + (columns - 3) (u + 0.5) / width, and likewise gy
    ray = the normalised cubic B-spline blend of the 4 x 4 control points from floor(g) - 1 to floor(g) + 2

Domain: the image and a margin of half a cell, in which the edge cells' cubics continue. docs/lookup-table.md is the
specification, and include/hybrid_calib_ros/lookup_table.hpp the same model in C++.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from hybrid_calib_ros.basics import limits
from hybrid_calib_ros.basics.arrays import Bools, Floats, ImageSize
from hybrid_calib_ros.basics.image_grid import cell_of, checked_image_size
from hybrid_calib_ros.errors import InputError
from hybrid_calib_ros.models.base import CameraModel, as_floats, as_rows, lengths
from hybrid_calib_ros.models.ray_spline import RaySpline, dot, dual_basis
from hybrid_calib_ros.models.resampling import fit_table

MESSAGE_VERSION = 1
_BATCH = 2048


def _batches(count: int) -> Iterator[slice]:
    return (slice(start, start + _BATCH) for start in range(0, count, _BATCH))


def _unflatten(values: Any, shape: tuple[int, ...], field: str) -> Floats:
    if len(values) != math.prod(shape) or not 0 < len(values) <= 3 * limits.MAX_GRID_CELLS:
        raise InputError(
            f"the table's {field} holds {len(values)} numbers for a grid of {' x '.join(map(str, shape))}; "
            f"they must agree, and a grid has 1 to {limits.MAX_GRID_CELLS} cells"
        )
    return as_floats(list(values) if isinstance(values, bytes) else values, f"the table's {field}").reshape(shape)


def _checked_control_points(values: Floats) -> Floats:
    points = np.array(as_floats(values, "the table's control points"), order="C")
    if points.ndim != 3 or points.shape[2] != 3 or min(points.shape[:2]) < 4:
        raise InputError(f"the table needs at least 4 x 4 control points of 3 numbers, not the shape {points.shape}")
    if points.size > 3 * limits.MAX_GRID_CELLS:
        raise InputError(f"the table has {points.size // 3} control points; the limit is {limits.MAX_GRID_CELLS}")
    length = lengths(points.reshape(-1, 3))
    wrong = np.flatnonzero(~((length >= 1e-6) & (length <= 1e6)))
    if len(wrong):
        row, column = divmod(int(wrong[0]), points.shape[1])
        raise InputError(
            f"the table's control point in row {row}, column {column} is {points[row, column].tolist()}; "
            "each must be finite, with a length from 1e-6 to 1e6"
        )
    points.flags.writeable = False
    return points


def _checked_coverage(values: Bools) -> Bools:
    cells = as_floats(values, "the table's coverage")
    if cells.ndim != 2 or not 0 < cells.size <= limits.MAX_GRID_CELLS:
        raise InputError(f"the table's coverage must be a grid of 1 to {limits.MAX_GRID_CELLS} cells: {cells.shape}")
    if not ((cells == 0) | (cells == 1)).all():
        raise InputError("the table's coverage must hold only 0 and 1")
    return cells == 1


@dataclass(frozen=True, eq=False, repr=False)
class GenericModel(CameraModel):
    """`control_points` is (rows, columns, 3). `coverage` is a grid of equal cells, True where the board was seen."""

    name = "generic"
    image_size: ImageSize
    control_points: Floats
    coverage: Bools

    def __post_init__(self) -> None:
        object.__setattr__(self, "image_size", checked_image_size(self.image_size))
        object.__setattr__(self, "control_points", _checked_control_points(self.control_points))
        object.__setattr__(self, "coverage", _checked_coverage(self.coverage))

    def __repr__(self) -> str:
        rows, columns, _ = self.control_points.shape
        return f"<GenericModel of {self.image_size}: {rows} x {columns} points, {self.coverage.mean():.0%} covered>"

    @classmethod
    def resample(
        cls,
        unproject: Callable[[Floats], Floats],
        image_size: ImageSize,
        coverage: Bools,
        tolerance_px: float = 0.01,
    ) -> GenericModel:
        """The coarsest table that is within `tolerance_px` of `unproject` on the covered cells, or else the finest.

        Where `unproject` gives no ray, or one close to straight backwards, the table continues smoothly instead, and
        those cells lose their coverage.
        """
        image_size = checked_image_size(image_size)
        return cls(image_size, *fit_table(unproject, image_size, _checked_coverage(coverage), tolerance_px))

    @classmethod
    def from_message(cls, message: Any) -> GenericModel:
        """The model in a `hybrid_calib_ros/msg/LookupTable`. A malformed one raises InputError."""
        if message.format_version != MESSAGE_VERSION:
            raise InputError(
                f"the table has the format version {message.format_version}, and this reader knows {MESSAGE_VERSION}"
            )
        return cls(
            (message.image_width, message.image_height),
            _unflatten(message.control_points, (message.rows, message.columns, 3), "control_points"),
            _unflatten(message.coverage, (message.coverage_rows, message.coverage_columns), "coverage"),
        )

    def message_fields(self) -> dict[str, Any]:
        """The fields of a `LookupTable` message that hold the model, by name."""
        return {
            "format_version": MESSAGE_VERSION,
            "image_width": self.image_size[0],
            "image_height": self.image_size[1],
            "rows": self.control_points.shape[0],
            "columns": self.control_points.shape[1],
            "control_points": self.control_points.ravel().tolist(),
            "coverage_rows": self.coverage.shape[0],
            "coverage_columns": self.coverage.shape[1],
            "coverage": self.coverage.ravel().astype(int).tolist(),
        }

    @cached_property
    def _spline(self) -> RaySpline:
        return RaySpline(self.control_points)

    @cached_property
    def _cells_per_px(self) -> Floats:
        return self._spline.cells / np.array(self.image_size)[:, None]

    def _positions(self, pixels: Floats) -> Floats:
        positions = (np.ascontiguousarray(pixels.T) + 0.5) * self._cells_per_px
        positions[:, ~self._spline.contains(positions)] = np.nan
        return positions

    def covers(self, pixels: Floats) -> Bools:
        """Which of the pixels (N, 2) lie in a covered cell. None outside the image does."""
        pixels, size = as_rows(pixels, 2), np.array(self.image_size)
        covered = (np.abs(pixels - (size - 1) / 2) <= size / 2).all(axis=1)
        covered[covered] = self.coverage[cell_of(pixels[covered], self.image_size, self.coverage.shape)]
        return covered

    def unproject(self, pixels: Floats) -> Floats:
        pixels = as_rows(pixels, 2)
        rays = np.empty((len(pixels), 3))
        with np.errstate(all="ignore"):
            for batch in _batches(len(pixels)):
                blend = self._spline.value(self._positions(pixels[batch]))
                blend /= np.sqrt(dot(blend, blend))
                rays[batch, 0], rays[batch, 1], rays[batch, 2] = blend
        return rays

    def unproject_with_jacobian(self, pixels: Floats) -> tuple[Floats, Floats]:
        """`unproject`, and its (N, 3, 2) derivative by the pixels."""
        pixels = as_rows(pixels, 2)
        rays, jacobians = np.empty((len(pixels), 3)), np.empty((len(pixels), 3, 2))
        with np.errstate(all="ignore"):
            for batch in _batches(len(pixels)):
                blend, *slopes = self._spline.linearise(self._positions(pixels[batch]))
                length = np.sqrt(dot(blend, blend))
                ray = blend / length
                rays[batch] = ray.T
                for axis, slope in enumerate(slopes):
                    jacobians[batch, :, axis] = (
                        (slope - ray * dot(ray, slope)) * (self._cells_per_px[axis] / length)
                    ).T
        return rays, jacobians

    def project(self, points: Floats) -> Floats:
        points = as_rows(points, 3)
        pixels = np.empty((len(points), 2))
        with np.errstate(all="ignore"):
            for batch in _batches(len(points)):
                rays = np.ascontiguousarray(points[batch].T) / lengths(points[batch])
                pixels[batch, 0], pixels[batch, 1] = self._spline.invert(rays) / self._cells_per_px - 0.5
        return pixels

    def project_with_jacobian(self, points: Floats) -> tuple[Floats, Floats]:
        points = as_rows(points, 3)
        pixels, jacobians = self.project(points), np.empty((len(points), 2, 3))
        with np.errstate(all="ignore"):
            for batch in _batches(len(points)):
                blend, by_x, by_y = self._spline.linearise(self._positions(pixels[batch]))
                scale = np.sqrt(dot(blend, blend)) / lengths(points[batch])
                for axis, dual in enumerate(dual_basis(blend, by_x, by_y)):
                    jacobians[batch, axis] = (dual * (scale / self._cells_per_px[axis])).T
        return pixels, jacobians
