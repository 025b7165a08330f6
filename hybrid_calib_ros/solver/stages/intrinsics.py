"""Stage 6: every parametric model, fitted to the corners with the final poses fixed."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hybrid_calib_ros.basics.arrays import Floats, rms
from hybrid_calib_ros.basics.image_grid import cell_of, grid_shape
from hybrid_calib_ros.models import CAMERA_INFO_MODELS, PARAMETRIC_MODELS
from hybrid_calib_ros.models.base import ParametricModel
from hybrid_calib_ros.solver.parametric.fit import fit_model
from hybrid_calib_ros.solver.problem import Checkpoint
from hybrid_calib_ros.solver.refinement.fit import Fit
from hybrid_calib_ros.solver.regions import Regions

MOST_POINTS = 12_000  # more would cost time, and move no model measurably
POOLING_CELLS, RIM_POINTS = 32, 64  # along the image; and the outermost corners, which stay single to keep the reach
CONTENDER_RATIO = 1.5  # of the best error; a pinhole model beyond it will not be chosen, and is not worth unfolding
UNFOLDING_SHARES = (1e-5, 1e-3, 1e-1)  # of all the corners' weight


@dataclass(frozen=True, eq=False)
class FixedPoints:
    """The corners in the final camera frame, with the pupil's shift taken out, in random order."""

    points: Floats
    pixels: Floats
    weights: Floats

    @staticmethod
    def of(fit: Fit) -> FixedPoints:
        rows = np.random.default_rng(0).permutation(np.flatnonzero(fit.kept))[:MOST_POINTS]
        weights = fit.bundle.noise.loss(fit.squares)[1]
        return FixedPoints(fit.central_points[rows], fit.bundle.corners.pixels[rows], weights[rows])

    @staticmethod
    def pooled(fit: Fit) -> FixedPoints:
        """One point for each cell of the image, with its corners' mean residual and their whole weight.

        A model differs from the generic lens by next to the same across a cell, so these give the corners' own fit.
        """
        size, pixels = fit.estimate.lens.image_size, fit.bundle.corners.pixels[fit.kept]
        shape = grid_shape(size, POOLING_CELLS)
        cells = np.ravel_multi_index(cell_of(pixels, size, shape), shape)
        rim = np.argsort(np.hypot(*(pixels - fit.estimate.lens.centre).T))[-RIM_POINTS:]
        cells[rim] = -1 - np.arange(len(rim))
        groups = np.unique(cells, return_inverse=True)[1]
        if 2 * groups.max() > len(pixels):  # it would save little
            return FixedPoints.of(fit)
        weights = fit.bundle.noise.loss(fit.squares)[1][fit.kept]
        totals = np.bincount(groups, weights)
        middles, residuals = (
            np.column_stack([np.bincount(groups, weights * column) / totals for column in values.T])
            for values in (pixels, fit.residuals[fit.kept])
        )
        return FixedPoints(fit.rays(middles), middles - residuals, totals)


def distances_px(model: ParametricModel, points: Floats, pixels: Floats) -> Floats:
    """By the bare formula, as consumers evaluate it, and at most the image's diagonal. `invertible` tells of folds."""
    return np.fmin(np.linalg.norm(model.bare_project(points) - pixels, axis=1), np.hypot(*model.image_size))


def fit_models(fit: Fit, regions: Regions, checkpoint: Checkpoint) -> dict[str, ParametricModel]:
    fixed, size, models = FixedPoints.pooled(fit), fit.estimate.lens.image_size, {}
    for name in PARAMETRIC_MODELS:
        checkpoint()
        models[name] = fit_model(name, size, fixed.points, fixed.pixels, weights=fixed.weights)
    corners = FixedPoints.of(fit)
    errors = {name: rms(distances_px(models[name], corners.points, corners.pixels)) for name in CAMERA_INFO_MODELS}
    for name in CAMERA_INFO_MODELS:
        if errors[name] <= CONTENDER_RATIO * min(errors.values()) or name == "equidistant":
            models[name] = unfolded(models[name], fixed, fit, regions)
    return models


def unfolded(model: ParametricModel, fixed: FixedPoints, fit: Fit, regions: Regions) -> ParametricModel:
    """Where the model has no ray for part of the lit image: one that has, and that stays close to the corners.

    The generic model's rays out there are added as ever heavier observations.
    """
    lit = regions.lit_probes()
    outer = lit[np.isnan(model.unproject(lit)[:, 2])]
    if not len(outer):
        return model
    points, pixels = np.vstack([fixed.points, fit.rays(outer)]), np.vstack([fixed.pixels, outer])
    for share in UNFOLDING_SHARES:
        weights = np.r_[fixed.weights, np.full(len(outer), share * fixed.weights.sum() / len(outer))]
        trial = fit_model(model.name, model.image_size, points, pixels, weights=weights)
        if np.isfinite(trial.unproject(lit)).all():
            return trial
    return model
