"""`calibrate` and its result: the solve, then its quality."""

from __future__ import annotations

import hashlib
import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields, replace
from datetime import datetime, timezone
from functools import partial
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from hybrid_calib_ros.basics import limits
from hybrid_calib_ros.basics.arrays import Floats, Progress
from hybrid_calib_ros.basics.threads import thread_limit
from hybrid_calib_ros.errors import CalibrationError, InputError
from hybrid_calib_ros.formats import calibration_json
from hybrid_calib_ros.formats.result_folder import read_result_folder, write_result_folder
from hybrid_calib_ros.models import CAMERA_INFO_MODELS
from hybrid_calib_ros.models.base import ParametricModel
from hybrid_calib_ros.models.generic import GenericModel
from hybrid_calib_ros.quality.extrapolation import error_at
from hybrid_calib_ros.quality.model_choice import choose_model, score_models
from hybrid_calib_ros.quality.reasons.measures import Measures
from hybrid_calib_ros.quality.resampling import resampled_spread
from hybrid_calib_ros.quality.shutter import unexplained_skew, widened
from hybrid_calib_ros.quality.stated_error import ERROR_REVISION
from hybrid_calib_ros.quality.uncertainty import Uncertainty, grid_nodes
from hybrid_calib_ros.quality.verdict import judge
from hybrid_calib_ros.records.camera import CalibrationRecord, Verdict
from hybrid_calib_ros.records.observations import Observations
from hybrid_calib_ros.solver.pipeline import Fitted, Revise, Solution, Start, solve
from hybrid_calib_ros.solver.problem import Checkpoint
from hybrid_calib_ros.solver.refinement.fit import Fit
from hybrid_calib_ros.solver.rolling_shutter.readout import RollingShutter, deskewed
from hybrid_calib_ros.text.files import PathLike

METHODS = ("joint", "fixed_poses")
# The share of the work that is done as each stage begins.
STAGES = {
    "initial poses": 0.0,
    "overlap graph": 0.1,
    "pose graph": 0.15,
    "ambiguity": 0.25,
    "refinement": 0.35,
    "intrinsics": 0.75,
    "uncertainty": 0.9,
    "done": 1.0,
}


@dataclass(frozen=True, eq=False, repr=False)
class Calibration(CalibrationRecord):
    """The result of `calibrate`. `CalibrationRecord` describes the fields."""

    def save(self, folder: PathLike) -> Path:
        """Write the result folder and return it. A failed result goes beside a usable one, never over it."""
        return write_result_folder(self, folder)

    def to_json(self) -> str:
        """The text of calibration.json."""
        return calibration_json.encode(self)

    @staticmethod
    def from_json(text: str, source: str = "the calibration") -> Calibration:
        return as_calibration(calibration_json.decode(text, source))

    def __repr__(self) -> str:
        return f"<Calibration {self.id[:8]} of {self.camera_name!r}: {self.verdict.level}, {self.rms_px:.2f} px RMS>"


def as_calibration(record: CalibrationRecord) -> Calibration:
    return Calibration(**{field.name: getattr(record, field.name) for field in fields(record)})


def load(folder: PathLike) -> Calibration:
    """Read what `Calibration.save` wrote."""
    return as_calibration(read_result_folder(folder))


def calibrate(
    observations: Observations,
    *,
    camera_name: str = "camera",
    model: str | None = None,
    method: str = "joint",
    resamples: int = 0,
    working_distance_m: float | None = None,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Calibration:
    """Calibrate one camera. No lens needs any option; docs/python.md describes them.

    Raises CalibrationError when the views give no result at all. Otherwise look at the result's `verdict`.
    `progress(stage, fraction)` is called several times a second, and cancels the solve by raising.
    """
    return calibrate_revising(
        observations,
        None,
        camera_name=camera_name,
        model=model,
        method=method,
        resamples=resamples,
        working_distance_m=working_distance_m,
        threads=threads,
        progress=progress,
    )


def calibrate_revising(
    observations: Observations,
    revise: Revise | None,
    begun: Start | None = None,
    *,
    camera_name: str = "camera",
    model: str | None = None,
    method: str = "joint",
    resamples: int = 0,
    working_distance_m: float | None = None,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Calibration:
    """`calibrate`, for a caller that can improve the corners once the lens is known. See `solver.pipeline.solve`."""
    check_options(
        camera_name=camera_name,
        model=model,
        method=method,
        resamples=resamples,
        working_distance_m=working_distance_m,
        threads=threads,
    )
    if not isinstance(observations, Observations):
        raise InputError(f"calibrate takes Observations, as read_corners gives, not {type(observations).__name__}")

    distance_m = None if working_distance_m is None else float(working_distance_m)

    def stage(name: str) -> Checkpoint:
        def checkpoint() -> None:
            if progress:
                progress(name, STAGES[name])

        checkpoint()
        return checkpoint

    try:
        with thread_limit(threads), np.errstate(all="ignore"):
            result = _calibrate(observations, camera_name, model, method, resamples, distance_m, stage, revise, begun)
    except np.linalg.LinAlgError:
        raise CalibrationError("the corners fit no camera: check the board's description and the ids") from None
    stage("done")
    return result


def check_options(
    *,
    camera_name: str,
    model: str | None = None,
    method: str = "joint",
    resamples: int = 0,
    working_distance_m: float | None = None,
    threads: int | None = None,
) -> None:
    """Refuse bad options of `calibrate`, for callers that have slow work to do before it."""
    if not isinstance(camera_name, str) or not 0 < len(camera_name) <= limits.MAX_NAME_CHARACTERS:
        raise InputError(f"the camera needs a name of 1 to {limits.MAX_NAME_CHARACTERS} characters")
    if model is not None and model not in CAMERA_INFO_MODELS:
        raise InputError(
            f"CameraInfo cannot carry the model {model!r}; choose from {', '.join(CAMERA_INFO_MODELS)}. "
            "All other models are fitted anyway, and can be exported"
        )
    if method not in METHODS:
        raise InputError(f"there is no method {method!r}; choose from {', '.join(METHODS)}")
    if resamples not in (0, *range(2, limits.MAX_RESAMPLES + 1)):
        raise InputError(f"resamples must be 0, or from 2 to {limits.MAX_RESAMPLES}, not {resamples!r}")
    if threads is not None and not (isinstance(threads, int) and threads > 0):
        raise InputError(f"threads must be a positive whole number, not {threads!r}")
    if working_distance_m is not None:
        number = isinstance(working_distance_m, Real) and not isinstance(working_distance_m, bool)
        if not (number and 0 < working_distance_m <= sys.float_info.max):
            raise InputError(
                f"working_distance_m must be a distance in metres above zero, not {working_distance_m!r}; "
                "leave it out for far away"
            )
        if method == "fixed_poses":
            raise InputError("working_distance_m needs the pupil's shift, which only the joint method finds")


def _calibrate(
    observations: Observations,
    name: str,
    model: str | None,
    method: str,
    resamples: int,
    working_distance_m: float | None,
    stage: Callable[[str], Checkpoint],
    revise: Revise | None,
    begun: Start | None,
) -> Calibration:
    hold_poses = method == "fixed_poses"
    solver = partial(solve, hold_poses=hold_poses, working_distance_m=working_distance_m)
    solution, checkpoint = solver(observations, stage=stage, revise=revise, begun=begun), stage("intrinsics")
    solution, readout = deskewed(solution, partial(solver, stage=lambda name: checkpoint), checkpoint)
    checkpoint, regions = stage("uncertainty"), solution.regions
    uncertainty = Uncertainty.of(solution.fit, regions.centres(regions.covered), checkpoint)
    return assessed(solution, uncertainty, readout, name, model, checkpoint, resamples)


def assessed(
    solution: Solution,
    uncertainty: Uncertainty,
    readout: RollingShutter | None,
    name: str,
    model: str | None,
    checkpoint: Checkpoint,
    resamples: int = 0,
) -> Calibration:
    """A solution as a result, with its models' scores and its verdict."""
    observations, hold_poses = solution.observations, solution.fit.bundle.hold_poses
    fit, regions, generic, models = solution.fit, solution.regions, solution.generic, solution.models
    skew, nodes = unexplained_skew(fit), grid_nodes(regions.image_size)
    uncertainty = widened(uncertainty, skew)
    scores = score_models(solution, uncertainty, checkpoint)
    grid_px = error_at(uncertainty, regions, nodes.reshape(-1, 2))
    if resamples:
        used = observations.with_views(view for view in observations.views if view.name in fit.bundle.corners.names)
        grid_px, spreads = resampled_spread(
            used, generic, models, nodes.reshape(-1, 2), int(resamples), hold_poses, checkpoint, fit.working_distance_m
        )
        scores = {key: replace(score, parameter_std=spreads[key]) for key, score in scores.items()}
    chosen = model or choose_model(scores, models, fit.bundle.corners.pixels[fit.kept], fit.rms_px)

    result = Calibration(
        id=identity(generic, models[chosen]),
        created=now(),
        camera_name=name,
        method="fixed_poses" if hold_poses else "joint",
        models={**models, "generic": generic},
        parametric_name=chosen,
        scores=scores,
        lit=regions.lit,
        uncertainty_grid_px=grid_px.reshape(nodes.shape[:2]),
        verdict=Verdict("failed", ()),
        pupil_shift_m=None if hold_poses else fit.estimate.lens.pupil_m,
        working_distance_m=fit.working_distance_m,
        error_revision=ERROR_REVISION,
        **of_the_views(solution),
    )
    return replace(result, verdict=judge(Measures.of(solution, result, uncertainty, skew, readout, checkpoint)))


def of_the_views(fitted: Fitted) -> dict[str, Any]:
    """The fields of a result that tell of the capture, and not of the lens."""
    fit = fitted.fit
    return {
        "observations": fitted.observations,
        "poses": dict(zip(fit.bundle.corners.names, fit.estimate.poses.matrices(), strict=True)),
        "residuals_px": _residuals(fitted.observations, fit),
        "rms_px": fit.rms_px,
        "board_bend": fit.bend,
        "printed_board": fit.printed_board,
        "dropped": tuple(fitted.dropped),
    }


def now() -> str:
    return datetime.now(timezone.utc).isoformat(timespec="seconds")


def identity(generic: GenericModel, parametric: ParametricModel) -> str:
    parts = (generic.control_points, generic.coverage, parametric.parameters, np.array(generic.image_size))
    return hashlib.sha256(b"".join(part.tobytes() for part in parts)).hexdigest()[:32]


def _residuals(observations: Observations, fit: Fit) -> Mapping[str, Floats]:
    """In the rows of the views as they were given, with NaN for every dropped corner."""
    corners, views, residuals = fit.bundle.corners, {view.name: view for view in observations.views}, {}
    found = corners.split(np.where(fit.kept[:, None], fit.residuals, np.nan))
    for name, ids, rows in zip(corners.names, corners.split(corners.ids), found, strict=True):
        residuals[name] = np.full((len(views[name]), 2), np.nan)
        residuals[name][np.isin(views[name].ids, ids)] = rows
    return residuals
