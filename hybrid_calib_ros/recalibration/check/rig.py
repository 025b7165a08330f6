"""From a few instants of the board: are a rig's lenses and mounts still right?

Each lens gets the check of one camera. The mounts are solved again with the lenses kept, and compared.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from hybrid_calib_ros.basics.arrays import Floats, Progress
from hybrid_calib_ros.errors import CalibrationError, InputError
from hybrid_calib_ros.quality.comparison import model_of
from hybrid_calib_ros.quality.rig.comparison import MountChange, Mounted, compare_rigs
from hybrid_calib_ros.quality.rig.given_lenses import SWAPPED_LENSES
from hybrid_calib_ros.quality.rig.slip_reasons import MAY_HAVE_SLIPPED, SLIPPED
from hybrid_calib_ros.quality.stated_error import rough
from hybrid_calib_ros.recalibration.check.lens import CheckResult, Status, check
from hybrid_calib_ros.records.observations import Observations
from hybrid_calib_ros.records.rig import Overlap, RigRecord
from hybrid_calib_ros.rig import calibrate_rig

_CAUSES = (SLIPPED, MAY_HAVE_SLIPPED, SWAPPED_LENSES)  # these forbid "right", and explain an "off"
_AXES = ("pitch", "yaw", "roll")
_SURE_DEVIATIONS, _BOUND_DEVIATIONS = 4.0, 2.0  # of a change that counts as seen, and of the bound on one that is not
_NEGLIGIBLE_PX = np.array([0.25, 0.5, 0.25])  # by axis, at the image's side for roll; matchers bear as much
_TOLERATED_PX = 2.0  # "right" says that no turn moves the image by more
_NEGLIGIBLE_BASELINE = 0.02  # another print of the board may differ so much in scale


@dataclass(frozen=True, eq=False)
class MountCheck:
    """`turn_px` is how far each axis of the change's turn moves the image, and `turn_std_px` its uncertainty."""

    status: Status
    change: MountChange
    turn_px: Floats
    turn_std_px: Floats
    instants: int
    message: str


@dataclass(frozen=True, eq=False)
class RigCheck:
    """`status` is "off" if any lens or mount is, and "right" only if all are."""

    status: Status
    lenses: Mapping[str, CheckResult]
    mounts: tuple[MountCheck, ...]
    message: str


def check_rig_views(rig: Mounted, cameras: Mapping[str, Observations], *, progress: Progress | None = None) -> RigCheck:
    """`cameras` are two or more of the rig's. Equal view names mean the same instant."""
    if unknown := [name for name in cameras if name not in rig.cameras]:
        raise InputError(f"the rig has no camera {unknown[0]}, only {', '.join(rig.cameras)}")
    lenses = {}
    for name, observations in cameras.items():
        try:
            lenses[name] = check(rig.cameras[name], observations, progress=progress)
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
    findings: list[tuple[Status, str]] = [(each.status, f"{name}: {each.message}") for name, each in lenses.items()]
    try:
        now = _solved_again(rig, cameras, progress)
        mounts = tuple(_check_mounts(rig, now))
        causes = [f"{each.message} {each.advice}" for each in now.verdict.reasons if each.code in _CAUSES]
    except CalibrationError as error:
        mounts = ()
        causes = [f"Cannot tell whether the mounts are right: {error}"]
    findings += [(each.status, each.message) for each in mounts]
    findings += [("unknown", cause) for cause in causes]
    order: tuple[Status, ...] = ("off", "unknown", "right")
    status = min((each for each, _ in findings), key=order.index)
    if status == "right":
        return RigCheck(status, lenses, mounts, "The lenses and the mounts are still right.")
    messages = [message for each, message in findings if each == status or message in causes]
    return RigCheck(status, lenses, mounts, "\n".join(messages))


def _solved_again(rig: Mounted, cameras: Mapping[str, Observations], progress: Progress | None) -> RigRecord:
    now = calibrate_rig(cameras, intrinsics={name: rig.cameras[name] for name in cameras}, progress=progress)
    if now.verdict.level == "failed":
        raise CalibrationError(" ".join(each.message for each in now.verdict.reasons if each.level == "failed"))
    return now


def _check_mounts(rig: Mounted, now: RigRecord) -> Iterator[MountCheck]:
    board_m = float(np.median([np.linalg.norm(pose[:3, 3]) for pose in now.poses.values()]))
    for change in compare_rigs(rig, now, distance_m=board_m).mounts:
        yield _judged(change, rig, now)


def _overlap_of(rig: Mounted, change: MountChange) -> Overlap | None:
    overlaps = rig.overlaps if isinstance(rig, RigRecord) else ()
    return next((each for each in overlaps if {each.first, each.second} == {change.first, change.second}), None)


def _judged(change: MountChange, rig: Mounted, now: RigRecord) -> MountCheck:
    overlaps = [each for each in (_overlap_of(now, change), _overlap_of(rig, change)) if each]
    model = model_of(rig.cameras[change.second])
    focal_px = float(np.abs(model.project_with_jacobian(np.array([[0.0, 0.0, 1.0]]))[1]).max())
    px_per_rad = np.array([focal_px, focal_px, max(model.image_size) / 2])
    turn_px = change.turn_rad * px_per_rad
    std_px = np.linalg.norm([each.turn_std_rad for each in overlaps], axis=0) * px_per_rad
    limits_px = np.maximum(_SURE_DEVIATIONS * std_px, _NEGLIGIBLE_PX)
    before_m, now_m = change.baselines_m
    baseline_std_m = float(np.linalg.norm([each.baseline_std_m for each in overlaps]))

    causes = [
        f"a {axis} of {np.degrees(abs(rad)):.2f} degrees ({abs(px):.1f} px)"
        for axis, rad, px, limit_px in zip(_AXES, change.turn_rad, turn_px, limits_px, strict=True)
        if abs(px) > limit_px
    ]
    if abs(now_m - before_m) > max(_SURE_DEVIATIONS * baseline_std_m, _NEGLIGIBLE_BASELINE * before_m):
        causes.append(
            f"a baseline of {1000 * now_m:.1f} mm for {1000 * before_m:.1f}, unless the board's size is wrong"
        )
    if change.stereo and change.stereo.row_px > max(limits_px[[0, 2]]):  # a shift across the baseline shows only here
        causes.append(f"rows that are {change.stereo.row_px:.2f} px apart at the board")

    pair, bound_px = f"{change.second} against {change.first}", (np.abs(turn_px) + _BOUND_DEVIATIONS * std_px).max()
    status: Status
    if causes:
        status, message = "off", f"The mount of {pair} has changed: {'; '.join(causes)}. Calibrate the rig again."
    elif bound_px > _TOLERATED_PX:
        status = "unknown"
        message = (
            f"Cannot tell: these views show no change of {pair}, but could hide a turn of {bound_px:.1f} px. Add "
            "instants with the board held still, near and far, where both cameras see it."
        )
    else:
        status, message = "right", f"The mount of {pair} is still right, to within {rough(bound_px)} px."
    return MountCheck(status, change, turn_px, std_px, overlaps[0].instants, message)
