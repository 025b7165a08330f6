"""Models and calibrations whose truth is known, made with no solve."""

from dataclasses import replace
from functools import cache

import numpy as np

from hybrid_calib_ros.basics.image_grid import cell_centres, grid_shape
from hybrid_calib_ros.models import CAMERA_INFO_MODELS, PARAMETRIC_MODELS
from hybrid_calib_ros.models.generic import GenericModel
from hybrid_calib_ros.records.camera import CalibrationRecord, ModelScore, Verdict
from hybrid_calib_ros.simulation.lenses import LENSES
from hybrid_calib_ros.simulation.scenes import simulate
from hybrid_calib_ros.solver.parametric.fit import fit_model

SIZE = (1280, 800)
# Each has a ray for every pixel, and no parameter that is zero.
PARAMETERS = {
    "radial2": [900, 902, 645, 392, -0.2, 0.06],
    "radial3": [900, 902, 645, 392, -0.2, 0.06, 0.01],
    "scaramuzza": [450, -7e-4, 2e-7, -4e-10, 645, 392, 1.002, 8e-4, -1.1e-3],
    "plumb_bob": [900, 902, 645, 392, -0.2, 0.06, 1e-3, -2e-3, 0.01],
    "rational_polynomial": [650, 651, 645, 392, 0.6, 0.05, 1e-3, -5e-4, 0.001, 0.93, 0.17, 0.006],
    "equidistant": [420, 421, 645, 392, 0.02, -0.008, 0.001, 1e-4],
    "double_sphere": [340, 341, 645, 392, -0.2, 0.57],
    "eucm": [430, 431, 645, 392, 0.6, 1.1],
    "mei": [950, 952, 645, 392, 1.15, -0.15, 0.03, 1e-3, -5e-4],
}


def example(name):
    return true_table("ultra220") if name == "generic" else PARAMETRIC_MODELS[name](SIZE, PARAMETERS[name])


def random_pixels(image_size, count=2000, seed=0):
    return np.random.default_rng(seed).uniform(-0.5, np.array(image_size) - 0.5, (count, 2))


def sphere(count=5000, seed=0):
    points = np.random.default_rng(seed).normal(size=(count, 3))
    return points / np.linalg.norm(points, axis=1, keepdims=True)


@cache
def true_table(lens_name):
    """The table of a simulated lens, covered wherever it is lit."""
    lens = LENSES[lens_name]
    shape = grid_shape(lens.image_size, 48)
    lit = lens.lit(cell_centres(lens.image_size, shape)).reshape(shape)
    past_the_rim = replace(lens, max_angle_rad=lens.max_angle_rad * 1.12)  # as a fitted lens goes on
    return GenericModel.resample(past_the_rim.unproject, lens.image_size, lit)


@cache
def true_record(lens_name):
    """What a perfect calibration of a simulated lens would hold."""
    lens, table = LENSES[lens_name], true_table(lens_name)
    pixels = cell_centres(lens.image_size, table.coverage.shape)[table.coverage.ravel()]
    rays = lens.unproject(pixels)
    models = {name: fit_model(name, lens.image_size, rays, pixels) for name in PARAMETRIC_MODELS}
    errors = {
        name: float(np.nan_to_num(np.hypot(*(model.project(rays) - pixels).T), nan=50).mean())
        for name, model in models.items()
    }
    scene = simulate(lens, 0, views=2)
    return CalibrationRecord(
        id="0123456789abcdef" * 2,
        created="2026-01-01T00:00:00Z",
        camera_name="front",
        method="joint",
        observations=scene.observations,
        models={"generic": table, **models},
        parametric_name=min(CAMERA_INFO_MODELS, key=lambda name: round(errors[name], 2)),
        scores={
            name: ModelScore(error, error, error, True, dict.fromkeys(models[name].parameter_names, 0.0))
            for name, error in errors.items()
        },
        poses=scene.poses,
        residuals_px={view.name: np.zeros_like(view.pixels) for view in scene.observations.views},
        rms_px=0.0,
        board_bend=None,
        dropped=(),
        lit=table.coverage,
        uncertainty_grid_px=np.zeros((2, 2)),
        verdict=Verdict("good", ()),
    )
