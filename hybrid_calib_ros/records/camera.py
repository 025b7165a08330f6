"""What a calibration holds, as plain data. `calibration.Calibration` adds saving to it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, cast

import numpy as np

from hybrid_calib_ros.basics.arrays import Bools, Floats, ImageSize, rms
from hybrid_calib_ros.basics.image_grid import cell_centres
from hybrid_calib_ros.models.base import CameraModel, ParametricModel, as_rows
from hybrid_calib_ros.models.generic import GenericModel
from hybrid_calib_ros.models.pupil import NearModel
from hybrid_calib_ros.records.board_bend import BoardBend
from hybrid_calib_ros.records.observations import Observations
from hybrid_calib_ros.records.printed_board import PrintedBoard

Level = Literal["good", "weak", "failed"]


@dataclass(frozen=True)
class Reason:
    """One finding. `code` is stable, for programs; `message` says what was seen and `advice` what to do about it."""

    code: str
    level: Level
    message: str
    advice: str


@dataclass(frozen=True)
class Verdict:
    """`level` is the worst of its reasons' levels. A reason with the level good is a remark."""

    level: Level
    reasons: tuple[Reason, ...]


@dataclass(frozen=True)
class ModelScore:
    """How well a parametric model fits.

    `rms_px` is its error on the corners, with the poses fixed. `rms_to_generic_px` and `max_to_generic_px` are its
    distance from the generic model over the covered image. `invertible` says whether every lit pixel has a ray.
    `parameter_std` gives each parameter's standard deviation, by name.
    """

    rms_px: float
    rms_to_generic_px: float
    max_to_generic_px: float
    invertible: bool
    parameter_std: Mapping[str, float]


@dataclass(frozen=True)
class Dropped:
    """A view that was left out, or, when `corner_ids` is not empty, only those corners of it."""

    view: str
    reason: str
    corner_ids: tuple[int, ...] = ()


@dataclass(frozen=True, eq=False)
class CalibrationRecord:
    """Every number in it is finite, but for the NaN rows of `residuals_px`."""

    id: str  # 32 hex digits, from the models' numbers: it changes exactly when they do
    created: str  # ISO 8601, UTC
    camera_name: str
    method: str  # "joint" or "fixed_poses"
    observations: Observations  # all that was given, dropped views and corners included
    models: Mapping[str, CameraModel]  # "generic" and the parametric ones, all in one camera frame
    parametric_name: str
    scores: Mapping[str, ModelScore]  # one for each parametric model
    poses: Mapping[str, Floats]  # 4x4 camera_from_board of each view that was used
    residuals_px: Mapping[str, Floats]  # (N, 2) predicted minus seen, for those views; NaN rows for dropped corners
    rms_px: float  # of the residuals' lengths
    board_bend: BoardBend | None  # None where the data shows none
    dropped: tuple[Dropped, ...]
    lit: Bools  # (rows, columns) cells that the lens lights: as observed, or else as inferred
    uncertainty_grid_px: Floats  # (rows, columns) samples, spread evenly from the image's first pixel to its last
    verdict: Verdict
    printed_board: PrintedBoard | None = None  # None where the data shows no flaw in the board
    pupil_shift_m: float | None = None  # 0 where the data shows none; None where it was not looked for
    working_distance_m: float | None = None  # from the camera's origin, where `models` are right; None is far away
    unknown_keys: Mapping[Any, Any] = field(default_factory=dict)  # of a newer release's file, to write them again
    error_revision: int = 1  # of the method behind the stated error; see `quality/stated_error.py`

    @property
    def image_size(self) -> ImageSize:
        return self.observations.image_size

    @property
    def generic(self) -> GenericModel:
        """The B-spline lookup table, exactly as published."""
        return cast(GenericModel, self.models["generic"])

    @property
    def parametric(self) -> ParametricModel:
        """The best of the three models that CameraInfo can carry."""
        return cast(ParametricModel, self.models[self.parametric_name])

    @property
    def models_board_and_pupil(self) -> bool:
        """False if the solve took the print for exact and the pupil for fixed. Its stated error is then too small."""
        return self.pupil_shift_m is not None

    @property
    def near(self) -> NearModel:
        """The table with the pupil's shift, as a camera model for points at any distance."""
        return NearModel(self.generic, self.pupil_shift_m or 0.0, self.working_distance_m)

    def project_near(self, points: Floats) -> Floats:
        """(N, 3) camera-frame points in metres to (N, 2) pixels, exactly at any distance."""
        return self.near.project(points)

    def found_points(self, board_points: Floats, view: str | None = None) -> Floats:
        """(N, 3): where `board_points` (N, 2) really are, in the board frame of `poses[view]`."""
        board_points = as_rows(board_points, 2)
        points = np.column_stack([board_points, np.zeros(len(board_points))])
        if self.printed_board:
            return points + self.printed_board.offsets_at(board_points, view)
        if self.board_bend and len(points):
            points[:, 2] = self.board_bend.height_m(board_points)
        return points

    @property
    def expected_error_px(self) -> float:
        """The RMS of `uncertainty` over the covered image."""
        covered = self.generic.coverage
        pixels = cell_centres(self.image_size, covered.shape)
        return rms(self.uncertainty(pixels[covered.ravel()] if covered.any() else pixels))

    def uncertainty(self, pixels: Floats) -> Floats:
        """The RMS error (N,) to expect at `pixels` (N, 2), in pixels, the frame's error included. NaN off the image."""
        pixels, size = np.asarray(pixels, dtype=float).reshape(-1, 2), np.array(self.image_size)
        inside = (np.abs(pixels - (size - 1) / 2) <= size / 2).all(axis=1)
        nodes = pixels[inside] / (size - 1) * (np.array(self.uncertainty_grid_px.shape[::-1]) - 1)
        expected = np.full(len(pixels), np.nan)
        expected[inside] = _bilinear(self.uncertainty_grid_px, nodes)
        return expected


def _bilinear(grid: Floats, nodes: Floats) -> Floats:
    """The grid at (N, 2) columns and rows. Past its edge the values are held."""
    last = np.array(grid.shape[::-1]) - 1
    fractions, first = np.modf(np.clip(nodes, 0, last))
    (left, top), (right, bottom) = first.astype(int).T, np.minimum(first + 1, last).astype(int).T
    upper, lower = (grid[row, left] + fractions[:, 0] * (grid[row, right] - grid[row, left]) for row in (top, bottom))
    return upper + fractions[:, 1] * (lower - upper)
