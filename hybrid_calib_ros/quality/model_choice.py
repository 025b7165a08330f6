"""Every parametric model fitted to the final poses, and the choice of the one that CameraInfo carries.

Models are ranked by their distance from the generic one. Training error would always favour the most terms.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from hybrid_calib_ros.arrays import Floats, rms
from hybrid_calib_ros.models import PARAMETRIC_MODELS
from hybrid_calib_ros.models.base import ParametricModel
from hybrid_calib_ros.quality.regions import Regions
from hybrid_calib_ros.quality.uncertainty import Uncertainty, parameter_std
from hybrid_calib_ros.record import ModelScore
from hybrid_calib_ros.solver.intrinsics import fit_model
from hybrid_calib_ros.solver.least_squares import Tick
from hybrid_calib_ros.solver.refinement import Fit

MOST_POINTS, STD_POINTS = 12_000, 600
HOPELESS_PX = 10.0
# Simplest first. plumb_bob has one term more than equidistant, but every consumer reads it.
PREFERENCE = ("plumb_bob", "equidistant", "rational_polynomial")


@dataclass(frozen=True, eq=False)
class FixedPoints:
    """The corners in the final camera frame, in random order."""

    points: Floats
    pixels: Floats
    weights: Floats

    @staticmethod
    def of(fit: Fit) -> FixedPoints:
        rows = np.random.default_rng(0).permutation(np.flatnonzero(fit.kept))[:MOST_POINTS]
        weights = fit.bundle.noise.loss(fit.squares)[1]
        return FixedPoints(fit.bundle.points(fit.estimate)[rows], fit.bundle.corners.pixels[rows], weights[rows])


def _distances(model: ParametricModel, points: Floats, pixels: Floats) -> Floats:
    """By the bare formula, as consumers evaluate it, and at most the image's diagonal. `invertible` tells of folds."""
    return np.fmin(np.linalg.norm(model.bare_project(points) - pixels, axis=1), np.hypot(*model.image_size))


def fit_models(fit: Fit, regions: Regions, tick: Tick) -> dict[str, ParametricModel]:
    fixed, size, models = FixedPoints.of(fit), fit.estimate.lens.image_size, {}
    for name in PARAMETRIC_MODELS:
        tick()
        models[name] = fit_model(name, size, fixed.points, fixed.pixels, weights=fixed.weights)
    errors = {name: rms(_distances(models[name], fixed.points, fixed.pixels)) for name in PREFERENCE}
    for name in PREFERENCE:
        if errors[name] <= 1.5 * min(errors.values()):
            models[name] = unfolded(models[name], fit, regions)
    return models


def unfolded(model: ParametricModel, fit: Fit, regions: Regions) -> ParametricModel:
    """Where the model has no ray for part of the lit image: one that has, and that stays close to the corners.

    The generic model's rays out there are added as ever heavier observations.
    """
    lit = regions.lit_probes()
    outer = lit[np.isnan(model.unproject(lit)[:, 2])]
    if not len(outer):
        return model
    fixed = FixedPoints.of(fit)
    points, pixels = np.vstack([fixed.points, fit.rays(outer)]), np.vstack([fixed.pixels, outer])
    for share in (1e-5, 1e-3, 1e-1):
        weights = np.r_[fixed.weights, np.full(len(outer), share * fixed.weights.sum() / len(outer))]
        trial = fit_model(model.name, model.image_size, points, pixels, weights=weights)
        if np.isfinite(trial.unproject(lit)).all():
            return trial
    return model


def score_models(
    models: Mapping[str, ParametricModel], regions: Regions, uncertainty: Uncertainty, tick: Tick
) -> dict[str, ModelScore]:
    fixed, covered, lit = FixedPoints.of(uncertainty.fit), regions.centres(regions.covered), regions.lit_probes()
    rays, some = uncertainty.fit.rays(covered), fixed.points[:STD_POINTS]
    moves, noise_px = uncertainty.pixel_modes(some), float(np.sqrt(len(some) / fixed.weights.sum()))
    scores = {}
    for name, model in models.items():
        tick()
        apart = _distances(model, rays, covered)
        scores[name] = ModelScore(
            rms_px=rms(_distances(model, fixed.points, fixed.pixels)),
            rms_to_generic_px=rms(apart),
            max_to_generic_px=float(apart.max()),
            invertible=bool(np.isfinite(model.unproject(lit)).all()),
            parameter_std=parameter_std(model, some, moves, noise_px),
        )
    return scores


def choose_model(scores: Mapping[str, ModelScore], rms_px: float) -> str:
    """The simplest invertible model that is as near the generic one as the best, give or take a tenth of the noise."""
    # A ray for every pixel is worth nothing where the rays are all wrong.
    hopeless = HOPELESS_PX + 10 * min(scores[name].rms_to_generic_px for name in PREFERENCE)
    sensible = [name for name in PREFERENCE if scores[name].rms_to_generic_px < hopeless]
    candidates = [name for name in sensible if scores[name].invertible] or sensible
    best = min(scores[name].rms_to_generic_px for name in candidates)
    return next(name for name in candidates if scores[name].rms_to_generic_px <= 1.1 * best + 0.1 * rms_px)
