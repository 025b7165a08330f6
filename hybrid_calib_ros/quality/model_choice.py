"""The parametric models' scores, and the choice of the one that CameraInfo carries.

Models are ranked by their distance from the generic one. Training error would always favour the most terms.
The choice also asks what CameraInfo's consumers make of a model: OpenCV's inverse does not converge on a wide pinhole
model, and Python's image_geometry takes the fisheye model for a pinhole one.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from hybrid_calib_ros.basics.arrays import Floats, rms
from hybrid_calib_ros.basics.image_grid import cell_centres, grid_shape
from hybrid_calib_ros.models.generic import GenericModel
from hybrid_calib_ros.quality import inverses
from hybrid_calib_ros.quality.uncertainty import Uncertainty, parameter_std
from hybrid_calib_ros.records.camera import CalibrationRecord, ModelScore
from hybrid_calib_ros.solver.pipeline import Solution
from hybrid_calib_ros.solver.problem import Checkpoint
from hybrid_calib_ros.solver.regions import CELLS
from hybrid_calib_ros.solver.stages.intrinsics import FixedPoints, distances_px

STD_POINTS = 600  # the parameters' spread comes mostly from errors that all corners share, so a sample will do
FITTING_PX = 0.5  # RMS from the generic model: a model within it is usable as it is
HOPELESS_PX, HOPELESS_RATIO = 10.0, 10.0  # their sum, with the ratio to the best model, marks one that is no camera
TIE_SHARE = 0.1  # of the best model's distance, and of the noise
PINHOLES = ("plumb_bob", "rational_polynomial")  # the simpler first
PREFERENCE = (*PINHOLES, "equidistant")


def score_models(solution: Solution, uncertainty: Uncertainty, checkpoint: Checkpoint) -> dict[str, ModelScore]:
    covered = scored_pixels(solution.generic)
    rays = solution.generic.unproject(covered)
    lit = solution.regions.lit_probes()
    fixed = FixedPoints.of(uncertainty.fit)
    some = fixed.points[:STD_POINTS]
    moves, noise_px = uncertainty.pixel_modes(some), float(np.sqrt(len(some) / fixed.weights.sum()))
    scores = {}
    for name, model in solution.models.items():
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


def choose_model(scores: Mapping[str, ModelScore], models: Mapping[str, Any], corners: Floats, rms_px: float) -> str:
    """The first of PREFERENCE that is invertible, by OpenCV too, and about as near the generic model as the best."""
    apart_px = {name: scores[name].rms_to_generic_px for name in PREFERENCE}
    # A ray for every pixel is worth nothing where the rays are all wrong.
    names = [name for name in PREFERENCE if apart_px[name] < HOPELESS_PX + HOPELESS_RATIO * min(apart_px.values())]
    names = [name for name in names if scores[name].invertible] or names

    some, rim = inverses.sampled(corners), inverses.outermost(corners, models["equidistant"].parameters[2:4])
    trips_px = {name: inverses.round_trip_px(inverses.opencv, models[name], rim) for name in names}
    working = [name for name in names if trips_px[name].max(initial=0) <= inverses.ROUND_TRIP_PX]
    # A working inverse is worth as much as the failing one would cost over the whole image.
    nearest = min(names, key=apart_px.__getitem__)
    at_stake_px = rms(inverses.round_trip_px(inverses.opencv, models[nearest], some))
    affordable_px = apart_px[nearest] + max(FITTING_PX, at_stake_px)
    names = [name for name in working if apart_px[name] <= affordable_px] or names
    names = [name for name in names if name in PINHOLES and name in working and apart_px[name] <= FITTING_PX] or names

    tie_px = (1 + TIE_SHARE) * min(apart_px[name] for name in names) + TIE_SHARE * rms_px
    return next(name for name in names if apart_px[name] <= tie_px)


def choose_model_of(record: CalibrationRecord) -> str:
    """The choice for a finished calibration, whichever model was asked for."""
    return choose_model(record.scores, record.models, used_corners(record), record.rms_px)


def used_corners(record: CalibrationRecord) -> Floats:
    """(N, 2) pixels. For a result that holds no views, its covered pixels stand in."""
    views = (view for view in record.observations.views if view.name in record.residuals_px)
    corners = [view.pixels[np.isfinite(record.residuals_px[view.name][:, 0])] for view in views]
    if any(map(len, corners)):
        return np.vstack(corners)
    return scored_pixels(record.generic)


def scored_pixels(generic: GenericModel) -> Floats:
    """(N, 2) middles of the covered cells. The scores and the exports measure a model on the same ones."""
    pixels = cell_centres(generic.image_size, grid_shape(generic.image_size, CELLS))
    return pixels[generic.covers(pixels)]
