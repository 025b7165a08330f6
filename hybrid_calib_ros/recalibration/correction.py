"""What a set of views says about a given lens: the few corrections that would fit them best.

A corrected lens maps a point to p + B(p) c, where p is the given model's pixel. The poses and the board's bow are free,
so a rotation of the camera frame, which no view of a board can show, never counts as a change.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from hybrid_calib_ros.arrays import Floats, ImageSize
from hybrid_calib_ros.models.base import CameraModel
from hybrid_calib_ros.observations import View
from hybrid_calib_ros.record import CalibrationRecord
from hybrid_calib_ros.solver.adjustment.board import Board
from hybrid_calib_ros.solver.adjustment.bundle import Bundle, Estimate, HeldLens, Prior
from hybrid_calib_ros.solver.adjustment.corners import Corners, Poses
from hybrid_calib_ros.solver.adjustment.least_squares import Checkpoint, no_checkpoint
from hybrid_calib_ros.solver.adjustment.noise import Noise, likeliest_noise, typical_noise_px
from hybrid_calib_ros.solver.adjustment.resection import rough_poses, settle_poses
from hybrid_calib_ros.solver.adjustment.screening import screen

FOCAL, CENTRE, ASPECT, RADIAL = (0,), (1, 2), (3,), (4, 5)  # places in c
CORRECTIONS = 6
MAX_VIEWS = 60

BOW_TERMS = 3
_BOW_STD = 0.01  # of the board's size
_CORRECTION_STD = 0.3  # wide enough only to keep the fit from running away


def correction_basis(model: CameraModel, pixels: Floats) -> Floats:
    """B (N, 2, 6). One unit of each correction moves the image's corners by about half its diagonal."""
    return _basis(_centre(model), _reach_px(model.image_size), pixels)


def _centre(model: CameraModel) -> Floats:
    axis = model.project(np.array([[0.0, 0.0, 1.0]]))[0]
    return axis if np.isfinite(axis).all() else (np.array(model.image_size) - 1) / 2


def _reach_px(image_size: ImageSize) -> float:
    return float(np.hypot(*image_size)) / 2


def _basis(centre: Floats, reach_px: float, pixels: Floats) -> Floats:
    offsets = pixels - centre
    squares = np.sum(offsets**2, axis=1, keepdims=True) / reach_px**2
    shifts = [np.broadcast_to(reach_px * axis, offsets.shape) for axis in np.eye(2)]
    return np.stack([offsets, *shifts, offsets * (1, -1), offsets * squares, offsets * squares**2], axis=2)


@dataclass(frozen=True, eq=False)
class _CorrectedLens(HeldLens):
    centre: Floats | None = None

    def linearise(self, points: Floats) -> tuple[Floats, Floats, Floats]:
        pixels, by_point = self.model.project_with_jacobian(points)
        centre, reach_px = np.asarray(self.centre), _reach_px(self.model.image_size)
        basis = _basis(centre, reach_px, pixels)
        focal, _, _, aspect, cubic, quintic = self.parameters
        offsets = (pixels - centre) / reach_px
        squares = np.sum(offsets**2, axis=1)[:, None, None]
        by_pixel = (1 + focal + cubic * squares + quintic * squares**2) * np.eye(2) + np.diag([aspect, -aspect])
        by_pixel += (2 * cubic + 4 * quintic * squares) * offsets[:, :, None] * offsets[:, None]
        return pixels + basis @ self.parameters, by_pixel @ by_point, basis


@dataclass(frozen=True, eq=False)
class LensFit:
    """Views posed against a lens, with or without corrections to it."""

    bundle: Bundle
    estimate: Estimate[HeldLens]

    @property
    def errors_px(self) -> Floats:
        """(N,) for each of `bundle.corners`; very large where the lens cannot project it."""
        return np.sqrt(self.bundle.squares(self.estimate))


def fit_uncorrected(
    model: CameraModel, views: Sequence[View], checkpoint: Checkpoint = no_checkpoint
) -> LensFit | None:
    """Only the poses and the bow. None if no view has enough corners inside the model's domain."""
    inside = [view.select(np.isfinite(model.unproject(view.pixels)[:, 2])) for view in views]
    usable = screen(inside)[0]
    if not usable:
        return None
    corners = Corners.of(usable)
    board = Board.of(corners)
    bundle = Bundle(corners, Noise(1.0), _prior(board, 0), board)
    lens: HeldLens = _CorrectedLens(model, np.zeros(CORRECTIONS), _centre(model))
    estimate = Estimate(lens, rough_poses(corners, model.unproject), np.zeros(BOW_TERMS))
    return _settled(bundle, estimate, checkpoint)


def fit_corrected(start: LensFit, checkpoint: Checkpoint = no_checkpoint) -> LensFit:
    bundle = replace(start.bundle, prior=_prior(Board.of(start.bundle.corners), CORRECTIONS))
    estimate = replace(start.estimate, latent=np.r_[np.zeros(CORRECTIONS), start.estimate.latent])
    return _settled(bundle, bundle.adjust(estimate, tolerance=1e-4, checkpoint=checkpoint), checkpoint)


def _settled(bundle: Bundle, estimate: Estimate[HeldLens], checkpoint: Checkpoint) -> LensFit:
    bundle = replace(bundle, noise=Noise(typical_noise_px(bundle.squares(estimate))))
    estimate = bundle.adjust(
        settle_poses(bundle, estimate, iterations=4, checkpoint=checkpoint)[0], tolerance=1e-4, checkpoint=checkpoint
    )
    bundle = replace(bundle, noise=likeliest_noise(bundle.squares(estimate)))
    return LensFit(bundle, bundle.adjust(estimate, checkpoint=checkpoint))


def own_views(record: CalibrationRecord) -> list[View]:
    """The corners that the calibration rests on, in the order of capture, from at most MAX_VIEWS views."""
    used = [view for view in record.observations.views if view.name in record.poses]
    kept = [view.select(np.isfinite(record.residuals_px[view.name][:, 0])) for view in evenly_chosen(used, MAX_VIEWS)]
    return [view for view in kept if len(view)]


def fit_own_views(record: CalibrationRecord, views: Sequence[View], checkpoint: Checkpoint = no_checkpoint) -> LensFit:
    """`fit_corrected` for some of the `own_views` of a calibration, which knows their poses already."""
    model, corners, count = record.generic, Corners.of(views), BOW_TERMS + CORRECTIONS
    poses = np.array([record.poses[view.name] for view in views])
    lens: HeldLens = _CorrectedLens(model, np.zeros(CORRECTIONS), _centre(model))
    estimate = Estimate(lens, Poses.of(poses), np.zeros(count))
    board = Board.of(corners)
    bundle = Bundle(corners, Noise(1.0), _prior(board, CORRECTIONS), board)
    for _ in range(2):
        bundle = replace(bundle, noise=likeliest_noise(bundle.squares(estimate)))
        estimate = bundle.adjust(estimate, 4, 1e-4, checkpoint)
    return LensFit(bundle, estimate)


def _prior(board: Board, free: int) -> Prior:
    """The first `free` corrections, then the bow."""
    return Prior(_CORRECTION_STD * np.eye(CORRECTIONS, free), np.ones(free + BOW_TERMS), _BOW_STD * _bow_modes(board))


def _bow_modes(board: Board) -> Floats:
    """Curvature alone, which is the same when a chessboard is numbered from its other end or cut off."""
    x, y = (board.points - board.points.mean(axis=0)).T * 2 / board.length_m
    return board.length_m * np.column_stack([x * x, x * y, y * y])[:, None] * np.array([[0], [0], [1]])


def evenly_chosen(views: Sequence[View], count: int) -> list[View]:
    return [views[index] for index in np.linspace(0, len(views) - 1, min(count, len(views))).round().astype(int)]
