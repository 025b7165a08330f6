"""The rules for a result from the live one's own views, with more of them or without.

With more, it holds all that the live one knew, so it wins unless something speaks against it. The views themselves tell
which capture a result is from, so no node has to remember that.
"""

from __future__ import annotations

from statistics import geometric_mean

from hybrid_calib_ros.recalibration.gate.contest import Contest, supersedes
from hybrid_calib_ros.recalibration.gate.decision import Decision, findings, rank
from hybrid_calib_ros.records.camera import CalibrationRecord
from hybrid_calib_ros.records.rig import Result, RigRecord, view_keys

_SHARED = 0.8  # of the live one's views: a damaged line of the journal, or a second board's view, may have gone
_STILL_USED = 0.5  # of those, or the new views have outvoted the old ones and not added to them
_WORSE_FIT = 2.5  # times the live one's residual; views that reach the edges of a real lens stay under 2
# As a real capture grows, its stated error wanders by up to this factor (euroc-aprilgrid, 18 to 48 views). Keeping the
# smallest would keep the luckiest figure, and not the best lens.
_CHANCE_ERROR_RATIO = 2.0
_MANY_MORE = 1.2  # times the live one's views
_MISPREDICTED = 1.1  # times the candidate's error on the new views; its own fit to them explains less than that


def extends(candidate: Result, current: Result) -> bool:
    ours, theirs = view_keys(candidate), view_keys(current)
    return bool(ours - theirs) and len(ours & theirs) >= _SHARED * len(theirs)


def confirms(decision: Decision, candidate: Result, current: Result) -> bool:
    """Whether the capture's later views were refused only because its own earlier result suits them too."""
    return decision.code == "less_certain" and extends(candidate, current)


def decision_on_same_views(contest: Contest, current: RigRecord) -> Decision:
    """No view can test the two, so the better solve wins. Only verdicts of the same kind of solve can be compared."""
    candidate = contest.candidate
    has_all = view_keys(current, only_used=True) <= view_keys(candidate)
    if supersedes(candidate, current) and (has_all or all(each.ratio <= 1 for each in contest.stated_errors.values())):
        reason = "It rests on the current one's views, and allows for the print's flaws and the moving pupil."
        return Decision(True, "same_views", reason)
    views_show_flaws = any(lens.printed_board or lens.pupil_shift_m for lens in current.cameras.values())
    if supersedes(current, candidate) and views_show_flaws:
        reason = "It has no new views, and ignores the flaws of the print or the moving pupil that these views show."
        return Decision(False, "less_certain", reason)
    if has_all and contest.other_distance:
        return Decision(True, "same_views", f"It rests on the same views as the current one. {contest.other_distance}")
    if len(candidate.poses) < len(current.poses) or rank(candidate) < rank(current):
        return Decision(False, "less_certain", "It has no new views, and fewer old ones or a weaker verdict.")
    return Decision(True, "same_views", "It rests on the same views as the current one, and is no weaker.")


def decision_on_more_views(contest: Contest, current: RigRecord, has_predecessor: bool) -> Decision:
    if refusal := _refusal_by_doubt(contest, current, has_predecessor):
        return refusal
    views = f"{len(contest.candidate.poses)} views of the capture, where the current one has {len(current.poses)}"
    rise = rank(contest.candidate) - rank(current)
    error_ratio = geometric_mean(each.ratio for each in contest.stated_errors.values())
    has_many_more = len(contest.candidate.poses) >= _MANY_MORE * len(current.poses)
    if rise > 0 or (rise == 0 and error_ratio < (_CHANCE_ERROR_RATIO if has_many_more else 1)):
        return Decision(True, "more_views", f"It rests on {views}.")
    if contest.new_instants:  # few views can hide a bent board or an uneven lens, and so claim more certainty than many
        ours, theirs = contest.errors_on_new_instants
        if theirs.mean_px() > _MISPREDICTED * ours.mean_px():
            return Decision(True, "more_views", f"It rests on {views} and does not explain the others.")
    return Decision(False, "less_certain", "The current one explains the later views, and they give no better one.")


def _refusal_by_doubt(contest: Contest, current: RigRecord, has_predecessor: bool) -> Decision | None:
    """A first calibration may have doubts, so a weak one may give way to them: few views only hid them.

    One that replaced another may not, or views would go live in two steps that could not in one.
    """
    is_guarded = has_predecessor or current.verdict.level == "good"

    def refusal_of(name: str, lens: CalibrationRecord) -> Decision | None:
        earlier = current.cameras[name]
        if len(view_keys(lens, only_used=True) & view_keys(earlier)) < _STILL_USED * len(earlier.poses):
            return Decision(False, "unreliable", "The later views contradict the earlier ones.")
        if is_guarded and lens.rms_px > _WORSE_FIT * earlier.rms_px:
            fits = f"{lens.rms_px:.2f} px RMS with them, and {earlier.rms_px:.2f} px without"
            return Decision(False, "unreliable", f"The later views do not fit the earlier ones: {fits}.")
        return contest.refusal_by_focal_step(name, lens) if is_guarded else None

    if is_guarded and contest.new_doubts:
        reason = f"The later views cannot be trusted. {findings(contest.candidate, contest.new_doubts)}"
        return Decision(False, "unreliable", reason)
    return contest.refusal_of_any_lens(refusal_of)
