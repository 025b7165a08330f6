"""From each camera's corners to a rig with its verdict."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, fields, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from hybrid_calib_ros.basics import limits
from hybrid_calib_ros.basics.arrays import Floats, Progress
from hybrid_calib_ros.basics.threads import thread_limit
from hybrid_calib_ros.calibration import Calibration, as_calibration, assessed, check_options, now
from hybrid_calib_ros.errors import CalibrationError, InputError, SetupError
from hybrid_calib_ros.formats import rig_json
from hybrid_calib_ros.formats.rig_folder import read_rig_folder, write_rig_folder
from hybrid_calib_ros.models.base import CameraModel
from hybrid_calib_ros.quality.comparison import Camera
from hybrid_calib_ros.quality.rig.given_lenses import SWAP_ADVICE, require_lens_sizes, swapped_lenses
from hybrid_calib_ros.quality.rig.overlaps import overlaps
from hybrid_calib_ros.quality.rig.same_camera import require_different_viewpoints, require_different_views
from hybrid_calib_ros.quality.rig.slip_reasons import with_possible_slip
from hybrid_calib_ros.quality.rig.uncertainty import RigModes
from hybrid_calib_ros.quality.rig.verdict import judge_rig
from hybrid_calib_ros.quality.uncertainty import Uncertainty
from hybrid_calib_ros.records.camera import CalibrationRecord, Verdict
from hybrid_calib_ros.records.observations import Observations
from hybrid_calib_ros.records.rig import Mount, RigRecord, rig_identity
from hybrid_calib_ros.rig.kept_camera import kept_camera
from hybrid_calib_ros.solver.pipeline import Fitted, Revise, fit_lens, with_models
from hybrid_calib_ros.solver.problem import Checkpoint
from hybrid_calib_ros.solver.rig.joint import RigFit
from hybrid_calib_ros.solver.rig.kept_lens import pose_kept
from hybrid_calib_ros.solver.rig.pipeline import require_shared_instants, solve_rig
from hybrid_calib_ros.solver.rolling_shutter.readout import RollingShutter, deskewed
from hybrid_calib_ros.text.files import PathLike

JOINT_AT, UNCERTAINTY_AT, MODELS_AT = 0.45, 0.7, 0.8  # the share of the work that is done as each begins


@dataclass(frozen=True, eq=False, repr=False)
class Rig(RigRecord):
    """The result of `calibrate_rig`. `RigRecord` describes the fields."""

    cameras: Mapping[str, Calibration]

    def save(self, folder: PathLike) -> Path:
        """Write the rig's folder, with each camera's result folder in it, and return it."""
        return write_rig_folder(self, folder)

    def to_json(self) -> str:
        """One text that holds the cameras too."""
        return rig_json.encode(self)

    @staticmethod
    def from_json(text: str, source: str = "the rig") -> Rig:
        return Rig.of(rig_json.decode(text, source))

    @staticmethod
    def of(record: RigRecord) -> Rig:
        values: dict[str, Any] = {field.name: getattr(record, field.name) for field in fields(record)}
        values["cameras"] = {name: as_calibration(camera) for name, camera in record.cameras.items()}
        return Rig(**values)

    def __repr__(self) -> str:
        return f"<Rig {self.id[:8]} of {', '.join(self.cameras)}: {self.verdict.level}, {self.rms_px:.2f} px RMS>"


def load_rig(folder: PathLike) -> Rig:
    """Read what `Rig.save` wrote."""
    return Rig.of(read_rig_folder(folder))


def calibrate_rig(
    cameras: Mapping[str, Observations],
    *,
    intrinsics: Mapping[str, Camera] | None = None,
    model: str | None = None,
    working_distance_m: float | None = None,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Rig:
    """Calibrate two or more cameras together. Equal view names mean the same instant; docs/rigs.md has the rest.

    The cameras in `intrinsics` keep those lenses. The other options and the errors are as for `calibrate`.
    """
    return calibrate_rig_revising(
        cameras,
        {},
        intrinsics=intrinsics,
        model=model,
        working_distance_m=working_distance_m,
        threads=threads,
        progress=progress,
    )


def calibrate_rig_revising(
    cameras: Mapping[str, Observations],
    revise: Mapping[str, Revise],
    *,
    intrinsics: Mapping[str, Camera] | None = None,
    model: str | None = None,
    working_distance_m: float | None = None,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Rig:
    """`calibrate_rig`, for a caller that can improve a camera's corners once its lens is solved."""
    if not isinstance(cameras, Mapping) or not all(isinstance(own, Observations) for own in cameras.values()):
        raise InputError("calibrate_rig takes each camera's Observations by its name, as in {'left': left, ...}")
    check_rig_options(
        cameras, intrinsics=intrinsics, model=model, working_distance_m=working_distance_m, threads=threads
    )
    lenses = intrinsics or {}
    require_lens_sizes(lenses, {name: own.image_size for name, own in cameras.items()})
    require_shared_instants({name: [view.name for view in own.views] for name, own in cameras.items()})
    require_different_views(cameras)

    def stage(name: str, fraction: float) -> Checkpoint:
        checkpoint = partial(progress or (lambda *_: None), name, fraction)
        checkpoint()
        return checkpoint

    distance_m = None if working_distance_m is None else float(working_distance_m)
    try:
        with thread_limit(threads), np.errstate(all="ignore"):
            rig = _calibrate(cameras, revise, lenses, model, distance_m, stage)
    except np.linalg.LinAlgError:
        raise CalibrationError(
            "the corners fit no rig: check the board's description, the ids and the pairing"
        ) from None
    except CalibrationError as error:
        if not isinstance(error, SetupError) and (swap := swapped_lenses(cameras, lenses)):
            raise SetupError(f"these views give no rig. {swap} {SWAP_ADVICE}") from error
        raise
    require_different_viewpoints(rig)
    stage("done", 1.0)
    return rig


def check_rig_options(
    names: Collection[str],
    *,
    intrinsics: Mapping[str, Camera] | None = None,
    model: str | None = None,
    working_distance_m: float | None = None,
    threads: int | None = None,
) -> None:
    """Refuse bad options of `calibrate_rig`, for callers that have slow work to do before it."""
    if not 2 <= len(names) <= limits.MAX_RIG_CAMERAS:
        raise InputError(f"a rig has 2 to {limits.MAX_RIG_CAMERAS} cameras, not {len(names)}")
    for name in names:
        check_options(camera_name=name, model=model, working_distance_m=working_distance_m, threads=threads)
    if not isinstance(intrinsics, Mapping | None):
        raise InputError("intrinsics takes each kept lens by its camera's name, as in {'left': hc.load(folder)}")
    for name, given in (intrinsics or {}).items():
        if name not in names:
            raise InputError(f"there are intrinsics for {name!r}, but the cameras are {', '.join(names)}")
        if not isinstance(given, CalibrationRecord | CameraModel):
            raise InputError(f"the intrinsics of {name} must be from load or read_camera, not {type(given).__name__}")


def _calibrate(
    cameras: Mapping[str, Observations],
    revise: Mapping[str, Revise],
    intrinsics: Mapping[str, Camera],
    model: str | None,
    working_distance_m: float | None,
    stage: Callable[[str, float], Checkpoint],
) -> Rig:
    alone, readouts = {}, {}
    for index, (name, observations) in enumerate(cameras.items()):
        checkpoint = stage(f"lens of {name}", JOINT_AT * index / len(cameras))
        try:
            alone[name], readouts[name] = _alone(observations, intrinsics.get(name), revise.get(name), checkpoint)
        except CalibrationError as error:
            raise CalibrationError(f"{name}: {error}") from None
    solution = solve_rig(alone, stage("joint refinement", JOINT_AT))
    modes = with_possible_slip(RigModes.of(solution, stage("uncertainty", UNCERTAINTY_AT)), solution)

    results, frame_turns = {}, np.zeros((len(cameras), 3, 3))
    for index, (name, fitted) in enumerate(solution.cameras.items()):
        checkpoint = stage(f"models of {name}", MODELS_AT + (1 - MODELS_AT) * index / len(cameras))
        if solution.corrected and name in intrinsics:
            results[name] = kept_camera(intrinsics[name], name, fitted, solution.corrected.fits[index], model)
            continue
        own = with_models(fitted, working_distance_m, checkpoint)
        uncertainty = Uncertainty.from_modes(own.fit, modes.lenses[index], own.regions.centres(own.regions.covered))
        results[name] = assessed(own, uncertainty, readouts[name], name, model, checkpoint)
        frame_turns[index, :, : uncertainty.turns.shape[1]] = uncertainty.turns

    fit, camera_from_rig = solution.rig, dict(zip(cameras, solution.rig.mounts, strict=True))
    rig = Rig(
        id=rig_identity(results, camera_from_rig),
        created=now(),
        cameras=results,
        camera_from_rig=camera_from_rig,
        mounts=dict(zip(cameras, _mounts(fit, modes, frame_turns), strict=True)),
        overlaps=tuple(overlaps(fit, results, modes)),
        poses=_poses(fit),
        rms_px=float(np.sqrt(np.concatenate([own.squares[own.kept] for own in fit.fits]).mean())),
        verdict=Verdict("failed", ()),
        kept_intrinsics=tuple(name for name in cameras if name in intrinsics),
    )
    return replace(rig, verdict=judge_rig(rig, solution))


def _alone(
    observations: Observations, given: Camera | None, revise: Revise | None, checkpoint: Checkpoint
) -> tuple[Fitted, RollingShutter | None]:
    if given is not None:
        return pose_kept(observations, given.near if isinstance(given, CalibrationRecord) else given, checkpoint), None
    solver = partial(fit_lens, stage=lambda name: checkpoint)
    return deskewed(solver(observations, revise=revise), solver, checkpoint)


def _mounts(fit: RigFit, modes: RigModes, frame_turns: Floats) -> list[Mount]:
    """`frame_turns` (C, 3, 3) are the doubts about each camera's own frame, which no view can settle."""
    mounts = [Mount()]
    for mount, own, turns in zip(fit.mounts[1:], modes.mounts[1:], frame_turns[1:], strict=True):
        of_first = mount[:3, :3] @ frame_turns[0]
        rotation = np.hstack([own[:3], turns, of_first])
        position = np.hstack([own[3:], np.cross(of_first.T, mount[:3, 3]).T])
        mounts.append(Mount(*(tuple(np.linalg.norm(part, axis=1).tolist()) for part in (rotation, position))))
    return mounts


def _poses(fit: RigFit) -> dict[str, Floats]:
    """Where one name was split into several instants, that of the most cameras, or else of the first camera."""
    named = [
        pair
        for own, at in zip(fit.fits, fit.instants, strict=True)
        for pair in zip(own.bundle.corners.names, at, strict=True)
    ]
    named.reverse()  # of equals, the last one stays
    matrices = fit.poses.matrices()
    return {name: matrices[at] for name, at in sorted(named, key=lambda pair: (pair[0], fit.cameras_at[pair[1]]))}
