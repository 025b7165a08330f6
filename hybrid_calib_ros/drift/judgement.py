"""Right, off or unknown, for one pair of cameras. Whatever could explain an error but the rig leads to unknown."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from hybrid_calib_ros.drift.row_fit import TURN, RowFit, fit_rows
from hybrid_calib_ros.drift.scenes import FAULTS, LEAST_SCENES, Outcome, Scenes
from hybrid_calib_ros.drift.wiring import BEHIND_PX
from hybrid_calib_ros.quality.rig.comparison import Mounted
from hybrid_calib_ros.quality.stated_error import rough

Status = Literal["right", "off", "unknown"]

_TOLERANCE_PX = 0.2  # of the map: twice what a good board calibration leaves on another day
TOLERATED_TURN_RAD = 1e-3  # rows hide more than this in yaw, or in a fisheye's coarse pixels, but depths do not
_AXES = ("pitch", "yaw", "roll")
_SURE_SIGMAS = 3.0
_LEAST_AGREEING = 0.75
_LEAST_COVERED = 0.4
_MOST_LEFT_BY_A_TURN = 0.7  # of the RMS error: a turn must explain half of its square
_LEAST_LEFT_BY_A_SLIDE = 0.25  # of what a turn leaves. With less, a rig that moved between two frames looks the same
_EXPLANATIONS: dict[Outcome, str] = {
    "no_images": "There are no images of {absent} that were taken together with another camera's.",
    "same_images": "Both cameras give the very same images: one camera is given twice.",
    "frozen": "The image of {frozen} stays the same while the other's changes: {frozen} is frozen, or a lens is "
    "covered.",
    "behind": "The images of {first} and {second} seem to be swapped: check the cables and the order of the topics or "
    "inputs. If those are right, one camera is late or has turned towards the other.",
    "same_scene": "The frames show the same scene again and again: move the rig about.",
    "no_features": "Most frames have too little to match: they are blank, dark or blurred, show a repeating pattern, "
    "or were not taken together.",
}
_ONE_WAY = (
    ", but the rig moved one way throughout, and no stamps prove that the frames were taken together. A late camera "
    "then looks just like a turned one. Record again, and stop in several places or also move back the other way."
)


@dataclass(frozen=True)
class PairCheck:
    """`row_error_px` is the RMS over the common view of the error that all scenes share, without the matches' noise.

    It and `row_error_std_px` are NaN where the scenes give no figure. `cause` is a stable code for programs.
    """

    first: str
    second: str
    status: Status
    cause: str
    message: str
    scenes: int
    tolerance_px: float
    row_error_px: float = float("nan")
    row_error_std_px: float = float("nan")


def judge_pair(rig: Mounted, scenes: Scenes) -> PairCheck:
    view, matches = scenes.view, scenes.matches
    tolerance = _TOLERANCE_PX / view.scale_px
    blank = PairCheck(view.first, view.second, "unknown", "", "", len(matches), tolerance * view.focal_px)
    if fault := scenes.fault:
        return replace(blank, cause=fault, message=_explain(fault, scenes))
    if len(matches) < LEAST_SCENES:
        cause, message = _why_few(scenes)
        return replace(blank, cause=cause, message=message)
    fit = fit_rows(view, rig, matches)
    if doubt := _doubt(fit, scenes):
        return replace(blank, cause=doubt[0], message=doubt[1])
    noise = fit.noise_rad
    error = float(np.sqrt(max(fit.rms(fit.values) ** 2 - noise**2, 0)))
    error_px, noise_px = error * view.focal_px, noise * view.focal_px
    status, cause, sequel = _finding(fit, error, tolerance)
    if fit.one_way and status != "right":
        status, cause, sequel = "unknown", "one_way", _ONE_WAY
    message = f"The rows are {error_px:.2f} ± {rough(noise_px)} px apart in {len(matches)} scenes{sequel}"
    return replace(blank, status=status, cause=cause, message=message, row_error_px=error_px, row_error_std_px=noise_px)


def _explain(outcome: Outcome, scenes: Scenes) -> str:
    absent = " and ".join(scenes.absent_cameras)
    view = scenes.view
    return _EXPLANATIONS[outcome].format(
        first=view.first, second=view.second, frozen=scenes.frozen_camera, absent=absent
    )


def _why_few(scenes: Scenes) -> tuple[str, str]:
    needed = f"{LEAST_SCENES} different scenes are needed, and there are {len(scenes.matches)}."
    for outcome in _EXPLANATIONS:
        if outcome not in FAULTS and scenes.outcomes.count(outcome) > len(scenes.outcomes) / 2:
            return outcome, f"{_explain(outcome, scenes)} {needed}"
    return "few_scenes", needed


def _doubt(fit: RowFit, scenes: Scenes) -> tuple[str, str] | None:
    agreeing, count = int(fit.agreeing.sum()), len(fit.agreeing)
    if agreeing < max(_LEAST_AGREEING * count, LEAST_SCENES):
        return "scenes_disagree", (
            f"Only {agreeing} of {count} scenes agree on the rows. The frames were not taken together, they are "
            "blurred or repeat a pattern, or a camera is loose or has just moved."
        )
    if fit.covered < _LEAST_COVERED:
        return "small_area", f"The matches lie in only {fit.covered:.0%} of the view that the cameras share."
    if fit.disparity_rad < -BEHIND_PX / scenes.view.scale_px:
        return "behind", _explain("behind", scenes)
    return None


def _finding(fit: RowFit, error: float, tolerance: float) -> tuple[Status, str, str]:
    margin = _SURE_SIGMAS * fit.noise_rad
    turn = np.abs(fit.values[TURN])
    turn_std = np.sqrt(fit.mount_covariance.diagonal()[TURN])
    turn_margin = _SURE_SIGMAS * turn_std
    clearest = np.argmax(turn - turn_margin)
    measured = f"{turn[clearest] * 1e3:.1f} ± {rough(turn_std[clearest] * 1e3)} mrad in {_AXES[clearest]}"
    if error - margin <= tolerance and (turn - turn_margin <= TOLERATED_TURN_RAD).all():
        if max(error, margin) <= tolerance and (turn <= np.maximum(turn_margin, TOLERATED_TURN_RAD)).all():
            return "right", "", f", and yaw is known to {rough(turn_std[1] * 1e3)} mrad."
        return "unknown", "uncertain", f", with {measured}: too uncertain or too near the tolerance to tell."
    misfit = fit.misfit_rad
    if misfit < min(tolerance, _MOST_LEFT_BY_A_TURN * error):
        return "off", "turned", f": a camera has turned, by {measured}."
    if fit.left_by_turns(np.inf) - fit.noise_rad > _LEAST_LEFT_BY_A_SLIDE * misfit:
        return "off", "needs_board", ", and no turn explains it. A lens or its focus has changed: the board is needed."
    causes = "The rig moved between the two frames, or else a camera or a lens has shifted and the board is needed."
    return "unknown", "shifted", f", and no turn explains it. {causes}"
