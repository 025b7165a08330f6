"""Right, off or unknown, for one pair of cameras. Whatever could explain an error but the rig leads to unknown."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from hybrid_calib_ros.drift.row_fit import TURN, RowFit, fit_rows
from hybrid_calib_ros.drift.scenes import Outcome, Scenes
from hybrid_calib_ros.quality.rig.comparison import Mounted

Status = Literal["right", "off", "unknown"]

LEAST_SCENES = 8
_TOLERANCE_PX = 0.2  # of the map: twice what a good board calibration leaves on another day
TOLERATED_TURN_RAD = 1e-3  # a fisheye's coarse pixels hide more than this, but its depths do not
_SURE_SIGMAS = 3.0
_LEAST_AGREEING = 0.75
_LEAST_COVERED = 0.4
_BEHIND_PX = 1.0  # of the map: a disparity below minus this is no noise
_MOST_LEFT_BY_A_TURN = 0.7  # of the RMS error: a turn must explain half of its square
_LEAST_LEFT_BY_A_SLIDE = 0.25  # of what a turn leaves. With less, a rig that moved between two frames looks the same
_HINDRANCES: dict[Outcome, str] = {
    "same_images": "Both cameras gave the very same images.",
    "same_scene": "The frames show the same scene again and again: move the rig about.",
    "no_features": "Most frames have too little to match: they are blank, dark or blurred, show a repeating pattern, "
    "or were not taken together.",
}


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
    if len(matches) < LEAST_SCENES:
        cause, message = _why_few(scenes)
        return replace(blank, cause=cause, message=message)
    fit = fit_rows(view, rig, matches)
    if doubt := _doubt(fit, view.scale_px):
        return replace(blank, cause=doubt[0], message=doubt[1])
    noise = fit.noise_rad
    error = float(np.sqrt(max(fit.rms(fit.values) ** 2 - noise**2, 0)))
    error_px, noise_px = error * view.focal_px, noise * view.focal_px
    status, cause, sequel = _finding(fit, error, tolerance)
    message = f"The rows are {error_px:.2f} ± {noise_px:.2f} px apart in {len(matches)} scenes{sequel}"
    return replace(blank, status=status, cause=cause, message=message, row_error_px=error_px, row_error_std_px=noise_px)


def _why_few(scenes: Scenes) -> tuple[str, str]:
    needed = f"{LEAST_SCENES} different scenes are needed, and there are {len(scenes.matches)}."
    for outcome, explanation in _HINDRANCES.items():
        if scenes.outcomes.count(outcome) > len(scenes.outcomes) / 2:
            return outcome, f"{explanation} {needed}"
    return "few_scenes", needed


def _doubt(fit: RowFit, scale_px: float) -> tuple[str, str] | None:
    agreeing, count = int(fit.agreeing.sum()), len(fit.agreeing)
    if agreeing < max(_LEAST_AGREEING * count, LEAST_SCENES):
        return "scenes_disagree", (
            f"Only {agreeing} of {count} scenes agree on the rows. The frames were not taken together, they are "
            "blurred or repeat a pattern, or a camera is loose or has just moved."
        )
    if fit.covered < _LEAST_COVERED:
        return "small_area", f"The matches lie in only {fit.covered:.0%} of the view that the cameras share."
    if fit.disparity_rad < -_BEHIND_PX / scale_px:
        return "behind", (
            "Most points seem to lie behind the cameras. Their images are swapped, or one has turned towards the "
            "other, which only the board can measure."
        )
    return None


def _finding(fit: RowFit, error: float, tolerance: float) -> tuple[Status, str, str]:
    margin = _SURE_SIGMAS * fit.noise_rad
    pitch, _, roll = np.abs(fit.values[TURN]) - _SURE_SIGMAS * np.sqrt(fit.mount_covariance.diagonal()[TURN])
    if error - margin <= tolerance and max(pitch, roll) <= TOLERATED_TURN_RAD:
        if max(error, margin) <= tolerance:
            return "right", "", "."
        return "unknown", "uncertain", ", which is too uncertain or too near the tolerance to tell."
    misfit = fit.misfit_rad
    if misfit < min(tolerance, _MOST_LEFT_BY_A_TURN * error):
        return "off", "turned", ": a camera has turned."
    if fit.left_by_turns(np.inf) - fit.noise_rad > _LEAST_LEFT_BY_A_SLIDE * misfit:
        return "off", "needs_board", ", and no turn explains it. A lens or its focus has changed: the board is needed."
    causes = "The rig moved between the two frames, or else a camera or a lens has shifted and the board is needed."
    return "unknown", "shifted", f", and no turn explains it. {causes}"
