"""The parametric models' scores, and the choice of the one that CameraInfo carries.

Models are ranked by their distance from the generic one. Training error would always favour the most terms.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from hybrid_calib_ros.arrays import rms
from hybrid_calib_ros.models.base import ParametricModel
from hybrid_calib_ros.quality.uncertainty import Uncertainty, parameter_std
from hybrid_calib_ros.record import ModelScore
from hybrid_calib_ros.solver.adjustment.least_squares import Checkpoint
from hybrid_calib_ros.solver.regions import Regions
from hybrid_calib_ros.solver.stages.intrinsics import FixedPoints, distances_px

STD_POINTS = 600
HOPELESS_PX = 10.0
# Simplest first. plumb_bob has one term more than equidistant, but every consumer reads it.
PREFERENCE = ("plumb_bob", "equidistant", "rational_polynomial")


def score_models(
    models: Mapping[str, ParametricModel], regions: Regions, uncertainty: Uncertainty, checkpoint: Checkpoint
) -> dict[str, ModelScore]:
    fixed, covered, lit = FixedPoints.of(uncertainty.fit), regions.centres(regions.covered), regions.lit_probes()
    rays, some = uncertainty.fit.rays(covered), fixed.points[:STD_POINTS]
    moves, noise_px = uncertainty.pixel_modes(some), float(np.sqrt(len(some) / fixed.weights.sum()))
    scores = {}
    for name, model in models.items():
        checkpoint()
        apart = distances_px(model, rays, covered)
        scores[name] = ModelScore(
            rms_px=rms(distances_px(model, fixed.points, fixed.pixels)),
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
