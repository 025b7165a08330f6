"""Poses of views against a lens that is held fixed."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hybrid_calib_ros.basics.arrays import Bools, Floats, Ints
from hybrid_calib_ros.models.base import CameraModel
from hybrid_calib_ros.records.observations import View
from hybrid_calib_ros.solver.adjustment.bundle import UNSEEN_PX, Bundle, Estimate, HeldLens, Lens, Prior
from hybrid_calib_ros.solver.adjustment.corners import Corners, Poses
from hybrid_calib_ros.solver.adjustment.noise import Noise, likeliest_noise, typical_noise_px
from hybrid_calib_ros.solver.adjustment.planar_pose import mirrored_tilt, planar_poses
from hybrid_calib_ros.solver.adjustment.screening import unusable_reason
from hybrid_calib_ros.solver.camera_problem import adjust
from hybrid_calib_ros.solver.problem import Checkpoint, no_checkpoint

ROUGH_CORNERS = 40  # of each view; a homography needs four
# A quadratic misses a fisheye's view by about this share of its size, so only errors well past that count.
_QUADRATIC_MISS, _OUTLIER_RATIO, _REWEIGHTINGS = 0.01, 8.0, 6
BETTER_POSE = 0.5  # in chi-square; less is the same minimum, reached more closely


def inlier_sample(corners: Corners, count: int) -> Ints:
    """(V, count) rows of each view. Corners far off a quadratic through the rest would wreck a homography, and go."""
    rows = corners.sample(count)
    board, pixels = corners.board[rows] - corners.centres[:, None], corners.pixels[rows]
    x, y = np.moveaxis(board / np.abs(board).max(axis=(1, 2), keepdims=True), 2, 0)
    terms, weights = np.stack([np.ones_like(x), x, y, x * x, x * y, y * y], axis=2), np.ones_like(x)
    for _ in range(_REWEIGHTINGS):
        weighted = terms.swapaxes(1, 2) * weights[:, None]
        smooth = terms @ np.linalg.solve(weighted @ terms + 1e-9 * np.eye(6), weighted @ pixels)
        misses = np.linalg.norm(smooth - pixels, axis=2)
        size = smooth.std(axis=1).max(axis=1, keepdims=True)
        usual = np.median(misses, axis=1, keepdims=True) + _QUADRATIC_MISS * size + 1e-9
        weights = 1 / (1 + np.square(misses / usual))
    surest = np.take_along_axis(rows, misses.argsort(axis=1), axis=1)[:, :1]
    return np.where(misses < _OUTLIER_RATIO * usual, rows, surest)


def rough_poses(corners: Corners, unproject: Callable[[Floats], Floats]) -> Poses:
    rows = inlier_sample(corners, ROUGH_CORNERS)
    return planar_poses(corners.board[rows], unproject(corners.pixels[rows.ravel()]).reshape(*rows.shape, 3))[0]


def settle_poses(
    bundle: Bundle,
    estimate: Estimate[Lens],
    *starts: Poses,
    iterations: int = 6,
    checkpoint: Checkpoint = no_checkpoint,
) -> tuple[Estimate[Lens], Bools]:
    """Adjust the poses alone, from `starts` and from the mirrored tilt too. Each view keeps its best.

    Also says which views (V,) left their own pose for a clearly better one.
    """
    shared = len(estimate.lens.parameters)
    held = replace(bundle, prior=Prior(np.zeros((shared, 0)), np.zeros(0)), kept=None, hold_poses=False)

    def adjusted(poses: Poses) -> tuple[Poses, Floats]:
        result: Estimate[Any] = adjust(
            held, replace(estimate, poses=poses, latent=np.zeros(0)), iterations, 1e-5, checkpoint
        )
        return result.poses, held.corners.sums(held.noise.loss(held.squares(result))[0])

    (best, lowest), jumped = adjusted(estimate.poses), np.zeros(len(held.corners.names), bool)
    for start in (*starts, None):
        poses, losses = adjusted(mirrored_tilt(best, held.corners.centres) if start is None else start)
        better = losses < lowest - BETTER_POSE
        best, lowest, jumped = best.updated(better, poses[better]), np.where(better, losses, lowest), jumped | better
    return replace(estimate, poses=best), jumped


@dataclass(frozen=True)
class PosedViews:
    """By view name: the 4x4 camera_from_board, and (N, 2) predicted minus seen, NaN where the model has no answer."""

    poses: dict[str, Floats]
    residuals_px: dict[str, Floats]


def pose_views(model: CameraModel, views: Sequence[View], checkpoint: Checkpoint = no_checkpoint) -> PosedViews:
    """Fit each view's pose robustly. Views with too few corners inside the model's domain are left out."""
    inside = {view.name: np.isfinite(model.unproject(view.pixels)[:, 2]) for view in views}
    usable = [part for view in views if unusable_reason(part := view.select(inside[view.name])) is None]
    if not usable:
        return PosedViews({}, {})
    corners = Corners.of(usable)
    bundle = Bundle(corners, Noise(1.0), Prior(np.zeros((0, 0)), np.zeros(0)))
    estimate = Estimate(HeldLens(model), rough_poses(corners, model.unproject))
    bundle = replace(bundle, noise=Noise(typical_noise_px(bundle.squares(estimate))))
    estimate = settle_poses(bundle, estimate, checkpoint=checkpoint)[0]
    bundle = replace(bundle, noise=likeliest_noise(bundle.squares(estimate)))
    estimate = adjust(bundle, estimate, tolerance=1e-8, checkpoint=checkpoint)
    residuals = {}
    for name, found in zip(corners.names, corners.split(bundle.residuals(estimate)), strict=True):
        residuals[name] = np.full((len(inside[name]), 2), np.nan)
        residuals[name][inside[name]] = np.where(found == UNSEEN_PX, np.nan, found)
    return PosedViews(dict(zip(corners.names, estimate.poses.matrices(), strict=True)), residuals)
