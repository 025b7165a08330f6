"""Signs in the poses and residuals that the capture, and not the lens, is at fault."""

from __future__ import annotations

import numpy as np
from scipy.spatial import cKDTree

from hybrid_calib_ros.solver.adjustment.smooth_lens import LOG_FOCAL
from hybrid_calib_ros.solver.refinement.fit import Fit
from hybrid_calib_ros.solver.terms.corners import Misfit

RESIDUAL_DIAGONAL_PX = 2000  # the limits on residuals grow in proportion on larger images
_MOST_PAIRS = 10_000  # of neighbours; more would not change the estimate
# The views' disagreement about the focal length, in units of the noise, is significant from this ratio on, and from
# this many standard deviations. The noise is raised to the disagreement about the other three terms, over this number.
_DRIFT_RATIO, _DRIFT_DEVIATIONS, _OTHER_TERMS = 2.5, 5.0, 1.5


def residual_unit_px(fit: Fit) -> float:
    return max(1.0, np.hypot(*fit.estimate.lens.image_size) / RESIDUAL_DIAGONAL_PX)


def tilt_spread_rad(fit: Fit) -> float:
    """The RMS angle between the boards' normals and their common axis. Parallel boards cannot fix a focal length."""
    normals = fit.estimate.poses.rotations[:, :, 2]
    return float(np.arccos(np.sqrt(min(np.linalg.eigvalsh(normals.T @ normals / len(normals))[-1], 1.0))))


def structured_error_px(fit: Fit) -> float:
    """The RMS of the part of the residuals that neighbouring corners of a view share. Noise has none."""
    corners = fit.bundle.corners.select(fit.kept)
    residuals = fit.residuals[fit.kept]
    apart = np.column_stack([corners.pixels, corners.view * 1e6])
    some = np.arange(0, len(apart), 1 + len(apart) // _MOST_PAIRS)
    neighbours = cKDTree(apart).query(apart[some], 2)[1][:, 1]
    return float(np.sqrt(max(np.einsum("ni,ni->n", residuals[some], residuals[neighbours]).mean(), 0)))


def focal_drift(fit: Fit) -> float:
    """The standard deviation of the focal length from view to view, as a ratio; zero where it is not significant.

    A board that flexes also makes the views disagree, but a focal length of each view's own then explains only a part.
    """
    hessians, gradients = Misfit(fit.bundle, fit.estimate).by_view()
    at, freedom = np.array([LOG_FOCAL, 0, 1, 3]), len(gradients) - 1  # then the centre and the aspect
    scale = 1 / np.sqrt(np.maximum(hessians[:, at, at], 1e-12))
    hessians, gradients = hessians[:, at][:, :, at] * scale[:, None] * scale[:, :, None], gradients[:, at] * scale
    steps = np.linalg.solve(hessians + 1e-6 * np.eye(4), gradients[:, :, None])[:, :, 0]
    focal, everything = np.square(gradients[:, 0]).sum() / freedom, np.sum(gradients * steps) / freedom
    if focal < max(1.0, (everything - focal) / _OTHER_TERMS) * max(
        _DRIFT_RATIO, 1 + _DRIFT_DEVIATIONS * np.sqrt(2 / freedom)
    ):
        return 0.0
    return float(np.sqrt((focal - 1) / np.mean(scale[:, 0] ** -2)))
