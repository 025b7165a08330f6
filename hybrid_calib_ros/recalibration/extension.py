"""Whether a result from more views of the same capture may replace the one that is live.

It holds all that the live one knew, so it wins unless something speaks against it. The views themselves tell which
capture a result is from, so no node has to remember that.
"""

from __future__ import annotations

from dataclasses import replace

from hybrid_calib_ros.basics.arrays import Progress, rms
from hybrid_calib_ros.basics.image_grid import cell_centres
from hybrid_calib_ros.recalibration import replacement
from hybrid_calib_ros.recalibration.check.correction import MAX_VIEWS, evenly_chosen
from hybrid_calib_ros.recalibration.replacement import Decision, judge_replacement
from hybrid_calib_ros.records.camera import CalibrationRecord
from hybrid_calib_ros.records.rig import RigRecord
from hybrid_calib_ros.solver.problem import Checkpoint

SHARED = 0.8  # of the live one's views: a damaged line of the journal, or a second board's view, may have gone
_STILL_USED = 0.5  # of those, or the new views have outvoted the old ones and not added to them
_WORSE_FIT = 2.5  # times the live one's residual; views that reach the edges of a real lens stay under 2
_AMPLE_VIEWS = 15  # as the verdict advises. A change of focus went unnoticed among 6 simulated views
_PLAINLY_WRONG = 3.0  # times the candidate's error on unseen views, which no slip of the focus explains
MISPREDICTED = 1.1  # times the candidate's error on the new views; its own fit to them explains less than that


def judge_result(
    candidate: CalibrationRecord,
    current: CalibrationRecord | None,
    *,
    has_predecessor: bool,
    unasked: bool = True,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Decision:
    """`judge_replacement`, but for an extension. `has_predecessor` says that `current` replaced another calibration.

    A result is `unasked` if nobody has said that its capture is complete.
    """
    if current is None or candidate.verdict.level == "failed" or not extends(candidate, current):
        decision = judge_replacement(candidate, current, threads=threads, progress=progress)
        return unless_hasty(decision, candidate, current) if unasked and current is not None else decision

    def checkpoint() -> None:
        if progress:
            progress("comparing with the current calibration", 0.0)

    return (
        replacement.refusal_by_model(candidate)
        or refusal_by_doubt(candidate, current, has_predecessor, checkpoint)
        or _comparison(candidate, current, checkpoint)
    )


def confirms(decision: Decision, candidate: CalibrationRecord, current: CalibrationRecord) -> bool:
    """Whether the capture's later views were refused only because its own earlier result suits them too."""
    return decision.code == "less_certain" and extends(candidate, current)


def extends(candidate: CalibrationRecord, current: CalibrationRecord) -> bool:
    views = candidate.observations.views
    added = len(replacement.new_to(current, views))
    shared = len(views) - added
    return (
        candidate.image_size == current.image_size and added > 0 and shared >= SHARED * len(current.observations.views)
    )


def unless_hasty(
    decision: Decision, candidate: CalibrationRecord | RigRecord, current: CalibrationRecord | RigRecord
) -> Decision:
    """A mere pause must not let the first few views of a capture do what the whole of it would be refused."""
    few = len(candidate.poses) < _AMPLE_VIEWS and candidate.verdict.level != "good" == current.verdict.level
    is_close = 0 < decision.current_error_px < _PLAINLY_WRONG * decision.candidate_error_px
    if decision.accept and few and is_close:
        reason = f"A weak result needs {_AMPLE_VIEWS} views to replace a good one by itself."
        return replace(decision, accept=False, code="untested", reason=reason)
    return decision


def outvoted(candidate: CalibrationRecord, current: CalibrationRecord) -> Decision | None:
    used = [view for view in candidate.observations.views if view.name in candidate.poses]
    if len(used) - len(replacement.new_to(current, used)) < _STILL_USED * len(current.poses):
        return Decision(False, "unreliable", "The later views contradict the earlier ones.")
    return None


def refusal_by_doubt(
    candidate: CalibrationRecord, current: CalibrationRecord, has_predecessor: bool, checkpoint: Checkpoint
) -> Decision | None:
    """A camera's first calibration may have doubts, so a weak one may give way to them: few views only hid them.

    One that replaced another may not, or views would go live in two steps that could not in one.
    """
    if refusal := outvoted(candidate, current):
        return refusal
    if not has_predecessor and current.verdict.level != "good":
        return None
    if doubts := replacement.doubts(candidate) - replacement.doubts(current):
        return Decision(
            False, "unreliable", f"The later views cannot be trusted. {replacement.findings(candidate, doubts)}"
        )
    if candidate.rms_px > _WORSE_FIT * current.rms_px:
        fits = f"{candidate.rms_px:.2f} px RMS with them, and {current.rms_px:.2f} px without"
        return Decision(False, "unreliable", f"The later views do not fit the earlier ones: {fits}.")
    if step := replacement.focal_step(candidate, checkpoint):
        return Decision(False, "unreliable", f"The focal length changed by {step:+.1%} during the capture.")
    return None


def _comparison(candidate: CalibrationRecord, current: CalibrationRecord, checkpoint: Checkpoint) -> Decision:
    pixels = cell_centres(candidate.image_size, candidate.lit.shape)[candidate.lit.ravel()]
    ours, theirs = (rms(record.uncertainty(pixels)) for record in (candidate, current))
    views = f"{len(candidate.poses)} views of the capture, where the current one has {len(current.poses)}"
    rise = replacement.rank(candidate) - replacement.rank(current)
    if rise > 0 or (rise == 0 and ours < theirs):
        return Decision(True, "more_views", f"It rests on {views}.")
    # Few views can hide a bent board or an uneven lens, and so claim more certainty than many.
    new = evenly_chosen(replacement.new_to(current, candidate.observations.views), MAX_VIEWS)
    cap_px = replacement.error_cap_px(candidate)
    ours_px, theirs_px = (
        replacement.total_error_px(r.near, new, cap_px, checkpoint, candidate.printed_board)
        for r in (candidate, current)
    )
    if theirs_px > MISPREDICTED * ours_px:
        return Decision(True, "more_views", f"It rests on {views} and does not explain the others.")
    return Decision(False, "less_certain", "The current one explains the later views, and they give no better one.")
