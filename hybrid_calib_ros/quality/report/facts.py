"""The numbers that the report shows, worked out from a calibration."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import cv2
import numpy as np

from hybrid_calib_ros.basics.arrays import Bools, Floats, rms
from hybrid_calib_ros.basics.image_grid import cell_centres, cell_of
from hybrid_calib_ros.basics.poses import transformed
from hybrid_calib_ros.models.pupil import pupil_advance_m
from hybrid_calib_ros.quality.report.found_board import FoundBoard
from hybrid_calib_ros.quality.stated_error import StatedError
from hybrid_calib_ros.records.camera import CalibrationRecord
from hybrid_calib_ros.solver.standards import tolerance_px

_SAMPLES_ALONG = 400


@dataclass(frozen=True)
class ViewFit:
    name: str
    corners: int
    rms_px: float
    distance_m: float
    tilt_deg: float


@dataclass(frozen=True, eq=False)
class LensCurve:
    """Along the lit image's longest radius: `radii_px` (N,), their rays' `angles_deg`, and which are `covered`."""

    radii_px: Floats
    angles_deg: Floats
    covered: Bools


class Facts:
    """`pixels` and `residuals_px` (N, 2) are of all corners that were used; `dropped_pixels` are of the others."""

    def __init__(self, record: CalibrationRecord) -> None:
        self.record = record
        self.has_lens = record.verdict.level != "failed"  # nothing may be shown that rests on a failed one
        views = record.observations.views
        self._used = [view for view in views if view.name in record.poses]
        self.used_views = [view.name for view in self._used]
        pixels = np.vstack([view.pixels for view in views])
        residuals = np.vstack([record.residuals_px.get(view.name, view.pixels * np.nan) for view in views])
        kept = np.isfinite(residuals[:, 0])
        self.pixels, self.residuals_px, self.dropped_pixels = pixels[kept], residuals[kept], pixels[~kept]

        self.covered = record.generic.coverage
        self._lit_cells = record.lit if self.has_lens or record.observations.lit is not None else np.ones((1, 1), bool)
        self._centres = cell_centres(record.image_size, self.covered.shape)
        self.lit = self.is_lit(self._centres).reshape(self.covered.shape) | self.covered
        self.poses = np.array([record.poses[view.name] for view in self._used]).reshape(-1, 4, 4)

    def is_lit(self, pixels: Floats) -> Bools:
        return self._lit_cells[cell_of(pixels, self.record.image_size, self._lit_cells.shape)]

    @property
    def covered_share(self) -> float:
        return float(self.covered.sum() / max(1, self.lit.sum()))

    @cached_property
    def error(self) -> StatedError:
        return StatedError.of(self.record)

    @property
    def allowed_error_px(self) -> float:
        return tolerance_px(self.record.image_size, self.focal_px)

    @cached_property
    def axis_pixel(self) -> Floats:
        pixel = self.record.generic.project(np.array([[0.0, 0.0, 1.0]]))[0]
        size = np.array(self.record.image_size)
        return np.clip(np.where(np.isfinite(pixel), pixel, size / 2), 0, size - 1)

    @cached_property
    def focal_px(self) -> float:
        """Pixels a radian at the axis, by the table: a parametric model that fits badly has another."""
        rays = self.record.generic.unproject(self.axis_pixel + np.array([[-0.4, 0], [0.4, 0]]))
        return 0.8 / max(float(np.linalg.norm(rays[1] - rays[0])), 1e-12)

    @cached_property
    def _lit_radius_px(self) -> float:
        """Of the image circle. The mean over the cells on both sides of its rim is finer than any one cell."""
        rim = cv2.morphologyEx(self.lit.astype(np.uint8), cv2.MORPH_GRADIENT, np.ones((3, 3), np.uint8)) > 0
        radii = np.linalg.norm(self._centres[rim.ravel()] - self.axis_pixel, axis=1)
        return float(radii.mean()) if len(radii) else np.inf

    @cached_property
    def field_of_view_deg(self) -> tuple[float, ...]:
        """Across and down the lit image, through the axis."""
        spans = []
        for axis, side in enumerate(self.record.image_size):
            line = np.tile(self.axis_pixel, (_SAMPLES_ALONG, 1))
            line[:, axis] = np.linspace(-0.5, side - 0.5, _SAMPLES_ALONG)
            rays = self.record.generic.unproject(line[np.abs(line - self.axis_pixel)[:, axis] <= self._lit_radius_px])
            spans.append(float(np.degrees(np.nansum(np.linalg.norm(np.diff(rays, axis=0), axis=1)))))
        return tuple(spans)

    @cached_property
    def lens_curve(self) -> LensCurve:
        lit = self._centres[self.lit.ravel()]
        farthest = lit[np.linalg.norm(lit - self.axis_pixel, axis=1).argmax()]
        line = np.linspace(self.axis_pixel, farthest, _SAMPLES_ALONG)
        radii = np.linalg.norm(line - self.axis_pixel, axis=1)
        angles = np.degrees(np.arccos(np.clip(self.record.generic.unproject(line)[:, 2], -1, 1)))
        seen = np.linalg.norm(self.pixels - self.axis_pixel, axis=1)
        return LensCurve(radii, angles, radii <= seen.max(initial=0))

    @property
    def pupil_travel_m(self) -> float:
        """How far forward the entrance pupil lies for the outermost corner that was seen."""
        curve = self.lens_curve
        angle_deg = np.nan_to_num(curve.angles_deg[curve.covered]).max(initial=0)
        return float(pupil_advance_m(np.radians([angle_deg]), self.record.pupil_shift_m or 0.0)[0])

    @cached_property
    def board(self) -> FoundBoard:
        return FoundBoard(self.record)

    @cached_property
    def board_middles(self) -> Floats:
        """(V, 3): the middle of what each view saw of the board, in the camera's frame."""
        middles = np.array([view.board_points.mean(axis=0) for view in self._used]).reshape(-1, 2)
        return np.einsum("vij,vj->vi", self.poses[:, :3, :2], middles) + self.poses[:, :3, 3]

    @cached_property
    def tilts_deg(self) -> Floats:
        """(V, 2): how far each board is turned from facing the camera, sideways and downwards."""
        sights = self.board_middles / np.linalg.norm(self.board_middles, axis=1, keepdims=True)
        along = np.einsum("vi,vi->v", self.poses[:, :3, 2], sights)
        normals = self.poses[:, :3, 2] * np.where(along < 0, -1, 1)[:, None]
        # The normal, turned by the least rotation that takes the line of sight to the camera's axis.
        across = normals[:, :2] - sights[:, :2] * ((np.abs(along) + normals[:, 2]) / (1 + 1e-9 + sights[:, 2]))[:, None]
        angles = np.degrees(np.arccos(np.minimum(np.abs(along), 1)))
        return across * (angles / np.maximum(np.linalg.norm(across, axis=1), 1e-12))[:, None]

    @cached_property
    def board_outlines(self) -> Floats:
        """(V, 4, 3): the box around what each view saw of the board, in the camera's frame."""
        boxes = np.array([[view.board_points.min(axis=0), view.board_points.max(axis=0)] for view in self._used])
        corners = np.stack([boxes[:, [0, 1, 1, 0], 0], boxes[:, [0, 0, 1, 1], 1]], axis=2)
        return transformed(self.poses, corners)

    @cached_property
    def view_fits(self) -> list[ViewFit]:
        """The worst first."""
        fits = []
        for view, middle, tilt in zip(self._used, self.board_middles, self.tilts_deg, strict=True):
            lengths = np.linalg.norm(self.record.residuals_px[view.name], axis=1)
            lengths = lengths[np.isfinite(lengths)]
            fits.append(
                ViewFit(view.name, len(lengths), rms(lengths), float(np.linalg.norm(middle)), float(np.hypot(*tilt)))
            )
        return sorted(fits, key=lambda fit: -fit.rms_px)
