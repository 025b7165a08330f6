"""Whether a result has earned the live one's place. In doubt, the live one stays.

Each lens and each mount has a say, and either all change or none. docs/checking.md lists the rules in this order.
"""

from __future__ import annotations

from hybrid_calib_ros.basics.arrays import Progress
from hybrid_calib_ros.models.base import CameraModel
from hybrid_calib_ros.quality.model_choice import choose_model_of
from hybrid_calib_ros.quality.rig.comparison import Mounted
from hybrid_calib_ros.recalibration.gate import other_capture, same_capture
from hybrid_calib_ros.recalibration.gate.contest import Contest
from hybrid_calib_ros.recalibration.gate.decision import Decision, findings, refusal_by_verdict, weaknesses
from hybrid_calib_ros.records.camera import CalibrationRecord
from hybrid_calib_ros.records.rig import Result, view_keys

_OF_CAMERA_INFO = frozenset({"camera_info_misfit", "camera_info_not_invertible"})
_OF_THE_LENS = _OF_CAMERA_INFO | {"asymmetric_lens"}  # no capture, however good, is free of these
_CLEARLY_WORSE_MODEL = 1.5  # times the best model's distance from the table


def judge_candidate(
    candidate: Result,
    current: Result | CameraModel | None,
    *,
    has_predecessor: bool = True,
    unasked: bool = False,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Decision:
    """Against another capture's result it takes about as long as three solves. Raising in `progress` cancels it.

    `has_predecessor` says that `current` replaced another. A result is `unasked` if nobody has said that its capture
    is complete.
    """
    if refusal := refusal_by_verdict(candidate):
        return refusal
    if current is None:
        return Decision(True, "first", "There was no calibration yet.")
    contest = Contest(candidate, current, threads, progress)
    if decision := contest.refusal_of_any_lens(_refusal_by_model) or _decision_on_other_layout(contest):
        return decision
    if record := contest.record:
        if record.mended_from and view_keys(candidate) & view_keys(record):
            reason = "It rests on views from before the rig was mended. Start a new capture."
            return Decision(False, "unreliable", reason)
        if same_capture.extends(candidate, record):
            return same_capture.decision_on_more_views(contest, record, has_predecessor)
        if not contest.new_instants:
            return same_capture.decision_on_same_views(contest, record)
    return other_capture.decision_on_other_views(contest, unasked)


def _refusal_by_model(name: str, lens: CalibrationRecord) -> Decision | None:
    """The other tests judge the table, so they would pass a CameraInfo model that was asked for and does not fit."""
    best = lens.scores[choose_model_of(lens)]
    own = lens.scores[lens.parametric_name]
    is_worse = own.rms_to_generic_px > _CLEARLY_WORSE_MODEL * best.rms_to_generic_px or best.invertible > own.invertible
    flaws = weaknesses(lens) & _OF_CAMERA_INFO
    return Decision(False, "unfit_model", findings(lens, flaws)) if flaws and is_worse else None


def _decision_on_other_layout(contest: Contest) -> Decision | None:
    """The two cannot be compared, and the cameras may go back to their former size, so the new one must stand alone."""
    ours, theirs = _layout(contest.candidate), _layout(contest.current)
    if ours == theirs:
        return None
    reason = f"The current calibration is for {theirs}, and the new one for {ours}."
    if flaws := weaknesses(contest.candidate) - _OF_THE_LENS:
        reason += f" Only a good one may replace it. {findings(contest.candidate, flaws)}"
        return Decision(False, "too_uncertain", reason)
    return Decision(True, "new_image_size", reason)


def _layout(rig: Mounted) -> str:
    return ", ".join("{} at {}x{}".format(name, *rig.cameras[name].image_size) for name in sorted(rig.cameras))
