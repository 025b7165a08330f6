"""Stage 5: the lens, fitted to all views that agree with it, with the poses fixed or free."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from hybrid_calib_ros.errors import CalibrationError
from hybrid_calib_ros.records.camera import Dropped
from hybrid_calib_ros.solver.adjustment.bundle import Estimate
from hybrid_calib_ros.solver.adjustment.corners import Corners, Poses
from hybrid_calib_ros.solver.adjustment.screening import MIN_VIEWS, require_enough_views
from hybrid_calib_ros.solver.adjustment.smooth_lens import SmoothLens
from hybrid_calib_ros.solver.problem import Checkpoint
from hybrid_calib_ros.solver.refinement.fit import Fit, start_fit
from hybrid_calib_ros.solver.refinement.outliers import misfit_views
from hybrid_calib_ros.solver.refinement.rounds import refine
from hybrid_calib_ros.solver.resection import rough_poses, settle_poses
from hybrid_calib_ros.solver.stages.initial_poses import robust_bundle

START_CORNERS = 32  # of each view, to choose between two starts
DROPPING_ROUNDS = 4
# A view gets another start at twice the usual error or with a fifth of its corners outlying, and keeps it if that
# halves its squared error. Trying costs only time, so these are generous.
SUSPECT_SQUARES, SUSPECT_INLIERS, BETTER_SQUARES = 4.0, 0.8, 0.5


def fit_jointly(
    corners: Corners, start: Estimate[SmoothLens], main: Corners, hybrid: Estimate[SmoothLens], checkpoint: Checkpoint
) -> Fit:
    """Free all poses. The hybrid estimate of the `main` views is the start, unless their overlap was too thin."""
    inside, few = np.isin(corners.names, main.names), corners.thinned(START_CORNERS)
    bundle = robust_bundle(few, start)
    joined = replace(start, lens=hybrid.lens, poses=start.poses.updated(inside, hybrid.poses))
    joined = settle_poses(bundle, joined, iterations=2, checkpoint=checkpoint)[0]
    best = min(joined, start, key=lambda estimate: bundle.noise.loss(bundle.squares(estimate))[0].sum())
    return refine(start_fit(corners, best.poses, best.lens, hold_poses=False), checkpoint, find_turns=True)


def fit_to_fixed_poses(corners: Corners, main: Corners, hybrid: Estimate[SmoothLens], checkpoint: Checkpoint) -> Fit:
    """The paper's way. The views outside the pose graph are then posed against the fitted lens."""
    if len(main.names) < MIN_VIEWS:
        raise CalibrationError(
            f"the fixed-pose method needs {MIN_VIEWS} views that overlap in the image, and at most "
            f"{len(main.names)} do: add views between the others, or use the joint method"
        )
    fit = refine(start_fit(main, hybrid.poses, hybrid.lens, hold_poses=True), checkpoint)
    inside, lens = np.isin(corners.names, main.names), fit.estimate.lens
    estimate = Estimate(lens, rough_poses(corners, fit.rays))
    poses: Poses = settle_poses(robust_bundle(corners, estimate), estimate, checkpoint=checkpoint)[0].poses
    return refine(start_fit(corners, poses.updated(inside, hybrid.poses), lens, hold_poses=True), checkpoint)


def without_misfits(fit: Fit, dropped: list[Dropped], checkpoint: Checkpoint) -> tuple[Fit, list[Dropped]]:
    """Give the worst views another start, and drop those that still do not fit. Adds what goes to `dropped`."""
    for _ in range(DROPPING_ROUNDS):
        fit, jumped = _reposed(fit, checkpoint)
        corners = fit.bundle.corners
        rays = np.zeros((len(fit.kept), 3))
        rays[~fit.kept] = fit.rays(corners.pixels[~fit.kept])
        reasons = {} if jumped else misfit_views(corners, fit.squares, fit.kept, fit.estimate.poses, rays)
        if not (jumped or reasons):
            break
        dropped = [*dropped, *(Dropped(name, reason) for name, reason in reasons.items())]
        require_enough_views(len(corners.names) - len(reasons), dropped)
        fit = refine(fit.without(np.isin(corners.names, list(reasons))), checkpoint)
    return fit, dropped


def outlying_corners(fit: Fit) -> list[Dropped]:
    corners = fit.bundle.corners
    parts = zip(corners.names, *map(corners.split, (corners.ids, ~fit.kept, np.sqrt(fit.squares))), strict=True)
    return [
        Dropped(name, f"outlying corners, up to {errors[outlying].max():.1f} px off", tuple(ids[outlying].tolist()))
        for name, ids, outlying, errors in parts
        if outlying.any()
    ]


def _reposed(fit: Fit, checkpoint: Checkpoint) -> tuple[Fit, bool]:
    """Views whose error stands out get a fresh pose, where that is clearly better."""
    corners = fit.bundle.corners
    medians = corners.medians(fit.squares)
    suspect = (medians > SUSPECT_SQUARES * np.median(medians)) | (
        corners.sums(fit.kept.astype(int)) < SUSPECT_INLIERS * corners.counts
    )
    if not suspect.any():
        return fit, False
    part = fit.without(~suspect)
    estimate = settle_poses(
        part.bundle, part.estimate, rough_poses(part.bundle.corners, fit.rays), checkpoint=checkpoint
    )[0]
    better = part.bundle.corners.medians(part.bundle.squares(estimate)) < BETTER_SQUARES * medians[suspect]
    poses = fit.estimate.poses.updated(np.flatnonzero(suspect)[better], estimate.poses[better])
    return replace(fit, estimate=replace(fit.estimate, poses=poses)), bool(better.any())
