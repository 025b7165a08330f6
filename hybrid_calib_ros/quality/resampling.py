"""The paper's estimate of uncertainty: calibrate again on random subsets of the views, and measure the spread.

Each subset is a half. A half lies as far from the whole as the whole lies from the truth, so nothing is scaled.
"""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress

import numpy as np

from hybrid_calib_ros.basics.arrays import Floats
from hybrid_calib_ros.errors import CalibrationError
from hybrid_calib_ros.models.base import ParametricModel
from hybrid_calib_ros.models.generic import GenericModel
from hybrid_calib_ros.records.observations import Observations
from hybrid_calib_ros.solver.adjustment.screening import MIN_VIEWS
from hybrid_calib_ros.solver.pipeline import solve
from hybrid_calib_ros.solver.problem import Checkpoint


def resampled_spread(
    observations: Observations,
    generic: GenericModel,
    models: Mapping[str, ParametricModel],
    pixels: Floats,
    count: int,
    hold_poses: bool,
    checkpoint: Checkpoint,
    working_distance_m: float | None = None,
) -> tuple[Floats, dict[str, dict[str, float]]]:
    """The RMS error (N,) at `pixels` (N, 2), and each model's standard deviations by parameter."""
    views, rng = observations.views, np.random.default_rng(0)
    if len(views) < 2 * MIN_VIEWS:
        raise CalibrationError(f"resampling needs at least {2 * MIN_VIEWS} usable views, not {len(views)}")
    rays, slopes = generic.unproject_with_jacobian(pixels)
    to_pixels, errors, fits = np.linalg.pinv(slopes), [], []
    for _ in range(count):
        half = observations.with_views(views[index] for index in np.sort(rng.permutation(len(views))[::2]))
        with suppress(CalibrationError):
            solution = solve(
                half, hold_poses=hold_poses, working_distance_m=working_distance_m, stage=lambda name: checkpoint
            )
            fits.append(solution.models)
            errors.append(np.linalg.norm(np.einsum("nij,nj->ni", to_pixels, solution.fit.rays(pixels) - rays), axis=1))
    if len(errors) < max(2, count / 2):
        raise CalibrationError(f"only {len(errors)} of {count} halves of the views gave a calibration; capture more")
    spreads = {}
    for name, model in models.items():
        squares = np.square([other[name].parameters - model.parameters for other in fits]).mean(axis=0)
        spreads[name] = dict(zip(model.parameter_names, np.sqrt(squares).tolist(), strict=True))
    return np.sqrt(np.square(errors).mean(axis=0)), spreads
