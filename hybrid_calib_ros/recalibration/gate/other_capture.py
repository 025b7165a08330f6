"""The rules for a result from another capture than the live one's. The cheap tests come before the costly one."""

from __future__ import annotations

import math
from dataclasses import replace

from hybrid_calib_ros.basics.arrays import Progress
from hybrid_calib_ros.errors import CalibrationError
from hybrid_calib_ros.formats.any_rig import ForeignRig
from hybrid_calib_ros.quality.comparison import compare, model_of
from hybrid_calib_ros.quality.rig.comparison import Mounted, compare_rigs
from hybrid_calib_ros.recalibration.check.correction import evenly_chosen
from hybrid_calib_ros.recalibration.check.lens import CheckResult, check
from hybrid_calib_ros.recalibration.gate.contest import STAGE, Contest, Part, supersedes
from hybrid_calib_ros.recalibration.gate.decision import MIXED_VIEWS, Decision, doubts, findings
from hybrid_calib_ros.recalibration.gate.reprojection import Errors, errors_on
from hybrid_calib_ros.records.rig import RigRecord, as_rig
from hybrid_calib_ros.rig.any_cameras import calibrate_cameras

_FAR_OFF = 2.0  # times the candidate's residual: a current calibration that fits so badly is worse than a poor fit
_MISFIT = 1.25  # times the candidate's error on its own views; fitting them explains far less than that
_SURE_ROTATION = 4.0  # in deviations of the difference between two mounts
_CLEARLY_SURER = 0.7  # nearer to 1, the surer calibration is the worse one almost as often as not
_OF_A_THIN_CAPTURE = ("uncovered", "little_tilt", "few_views")  # even as remarks, these say that it may not be over
_WEAK_MARGIN = 3.0  # how many of its own uncertainties a weak candidate must lie from a contradicted calibration
_ABOUT_AS_GOOD = 1.05  # on unseen views: an equal capture's refits lose a little for the views that they lack
_AMPLE_VIEWS = 15  # as the verdict advises. A change of focus went unnoticed among 6 simulated views
_PLAINLY_WRONG = 3.0  # times the candidate's error on unseen views, which no slip of the focus explains
_FOLDS = 3
_MOST_TESTED = 90  # instants for each camera, which bounds the refits' time


def decision_on_other_views(contest: Contest, unasked: bool) -> Decision:
    checks = _checks_of_current_lenses(contest)
    is_far_off = _is_far_off(contest, checks)
    if contest.new_doubts & MIXED_VIEWS or (contest.new_doubts and not is_far_off):
        reason = f"The new views cannot be trusted. {findings(contest.candidate, contest.new_doubts)}"
        return Decision(False, "unreliable", reason)
    lens_offsets_px = [found.error_px for found in checks.values() if found.status == "off"]
    is_contradicted = is_far_off or bool(lens_offsets_px) or _a_mount_is_off(contest)
    decision = (
        _refusal_by_certainty(contest, is_contradicted)
        or contest.refusal_of_any_lens(contest.refusal_by_focal_step)
        or _decision_on_unseen_views(contest)
    )
    if decision.accept and unasked and _is_hasty(contest, decision):
        reason = f"A result from so thin a capture needs {_AMPLE_VIEWS} views to replace a good one by itself."
        return replace(decision, accept=False, code="untested", reason=reason)
    if decision.accept and lens_offsets_px:
        return replace(decision, reason=f"{decision.reason} The current one was off by {max(lens_offsets_px):.2f} px.")
    return decision


def _checks_of_current_lenses(contest: Contest) -> dict[str, CheckResult]:
    checks = {}
    for name, lens in contest.candidate.cameras.items():
        if new := lens.poses.keys() & contest.new_instants:
            checks[name] = check(
                contest.current.cameras[name], lens.observations.named(new), progress=contest.checkpoint
            )
    return checks


def _is_far_off(contest: Contest, checks: dict[str, CheckResult]) -> bool:
    lenses = contest.candidate.cameras
    if any(found.views == 0 or found.rms_px > _FAR_OFF * lenses[name].rms_px for name, found in checks.items()):
        return True
    if not contest.candidate.overlaps:
        return False
    ours, theirs = contest.errors_on_new_instants  # only these show the mounts
    return any(theirs.mean_px(name) > _FAR_OFF * ours.mean_px(name) for name in lenses)


def _a_mount_is_off(contest: Contest) -> bool:
    if not contest.candidate.overlaps:
        return False
    for mount, rotation_px in _mount_rotations_px(contest).items():
        if mount in contest.stated_errors and rotation_px > _SURE_ROTATION * math.hypot(*contest.stated_errors[mount]):
            return True
    ours, theirs = contest.errors_on_new_instants  # a shift rotates no camera, and shows only in the corners
    return theirs.mean_px() > _MISFIT * ours.mean_px()


def _mount_rotations_px(contest: Contest) -> dict[Part, float]:
    try:
        changes = compare_rigs(contest.current, contest.candidate).mounts
    except CalibrationError:  # the two captures cover no part of an image in common
        return {}
    rotations_rad = {Part([change.first, change.second]): change.turn_rad for change in changes}
    return {mount: contest.rotation_px(mount, rotation_rad) for mount, rotation_rad in rotations_rad.items()}


def _refusal_by_certainty(contest: Contest, is_contradicted: bool) -> Decision | None:
    """Unseen views of one capture share its blind spots, so they alone would pass a capture of one corner."""
    candidate, current = contest.candidate, contest.record
    # A mend is a stopgap, so a board need not contradict it.
    if current and not (is_contradicted or current.mended_from or contest.other_distance):
        return _refusal_unless_surer(contest, current)
    if candidate.verdict.level == "good":
        return None
    unsure_px = [each.candidate_px for each in contest.stated_errors.values() if _CLEARLY_SURER * each.ratio > 1]
    if not unsure_px:
        return None
    lenses = (
        compare(lens, contest.current.cameras[name], whole_image=True) for name, lens in candidate.cameras.items()
    )
    apart_px = max([*(each.rms_px for each in lenses), *_mount_rotations_px(contest).values()])
    if is_contradicted and apart_px >= _WEAK_MARGIN * max(unsure_px):
        return None
    reason = f"The new calibration differs from the current one by {apart_px:.2f} px, but is itself uncertain by"
    return Decision(False, "too_uncertain", f"{reason} {max(unsure_px):.2f} px. {findings(candidate)}")


def _refusal_unless_surer(contest: Contest, current: RigRecord) -> Decision | None:
    """One part must be clearly surer, and none less sure."""
    if current.verdict.level == "failed" or doubts(current) - doubts(contest.candidate):
        return None
    errors = contest.stated_errors
    worst = max(errors, key=lambda part: errors[part].ratio)
    surer = 1.0 if supersedes(contest.candidate, current) else _CLEARLY_SURER
    if any(each.ratio <= surer for each in errors.values()) and errors[worst].ratio <= _ABOUT_AS_GOOD:
        return None
    figures = "its uncertainty is {:.2f} px against {:.2f} px".format(*errors[worst])
    if len(errors) > 1:
        figures = f"for the {'mount' if len(worst) > 1 else 'lens'} of {' and '.join(sorted(worst))}, {figures}"
    reason = "The new views do not contradict the current calibration, and the new one is not clearly surer"
    return Decision(False, "less_certain", f"{reason}: {figures}.")


def _is_hasty(contest: Contest, decision: Decision) -> bool:
    """A mere pause must not let the first few views of a capture do what the whole of it would be refused."""
    verdict = contest.candidate.verdict
    is_thin = verdict.level != "good" or any(reason.code in _OF_A_THIN_CAPTURE for reason in verdict.reasons)
    is_weaker = is_thin and contest.record and contest.record.verdict.level == "good"
    is_close = decision.current_error_px < _PLAINLY_WRONG * decision.candidate_error_px
    return bool(is_weaker and is_close and len(contest.candidate.poses) < _AMPLE_VIEWS)


def _decision_on_unseen_views(contest: Contest) -> Decision:
    try:
        ours, theirs = _unseen_errors(contest)
    except CalibrationError as error:
        return Decision(False, "untested", f"The views are too few to test it on unseen ones; add more ({error}).")
    means_px = ours.mean_px(), theirs.mean_px()

    def figures(name: str | None = None) -> str:
        ours_px = f"{ours.mean_px(name):.3f} px{f' in {name}' if name else ''}"
        return f"On unseen views its mean error is {ours_px}, and the current one's {theirs.mean_px(name):.3f} px."

    for name in contest.candidate.cameras:
        if ours.mean_px(name) > _ABOUT_AS_GOOD * theirs.mean_px(name):
            return Decision(False, "worse_on_unseen_views", figures(name), *means_px)
    if ours.mean_px() <= theirs.mean_px():
        return Decision(True, "better_on_unseen_views", figures(), *means_px)
    if contest.other_distance:
        return Decision(True, "new_working_distance", f"{contest.other_distance} {figures()}", *means_px)
    if contest.record and contest.record.mended_from:
        reason = f"{figures()} The current one was only mended from scenes."
        return Decision(True, "better_on_unseen_views", reason, *means_px)
    return Decision(False, "worse_on_unseen_views", figures(), *means_px)


def _unseen_errors(contest: Contest) -> tuple[Errors, Errors]:
    """The candidate has seen its own instants, so each part of them is scored by a refit on the rest."""
    candidate, new = contest.candidate, contest.new_instants
    most = _MOST_TESTED * len(candidate.cameras)
    # Sorted by who saw them, so that every fold leaves each lens and each overlap its share.
    by_viewers = sorted(new, key=lambda instant: [instant not in lens.poses for lens in candidate.cameras.values()])
    tested = evenly_chosen(by_viewers, most)
    pool = {*tested, *evenly_chosen([instant for instant in candidate.poses if instant not in new], most)}
    folds = min(_FOLDS, len(tested))
    ours, theirs = Errors(), Errors()
    for fold in range(folds):

        def report(stage: str = "", fraction: float = 1.0, fold: int = fold) -> None:
            contest.progress(STAGE, (fold + fraction) / folds)

        held_out = tested[fold::folds]
        refit = _refit(candidate, pool - set(held_out), contest.threads, report)
        ours.add(errors_on(refit, candidate, held_out, report))
        theirs.add(errors_on(_current_with_pupils(contest, refit), candidate, held_out, report))
    return ours, theirs


def _refit(rig: RigRecord, instants: set[str], threads: int | None, progress: Progress) -> RigRecord:
    views = {name: lens.observations.named(instants) for name, lens in rig.cameras.items()}
    kept = {name: rig.cameras[name] for name in rig.kept_intrinsics}
    if len(kept) == len(views) == 1:  # nothing was fitted to the views
        return rig
    method = next(iter(rig.cameras.values())).method
    return as_rig(calibrate_cameras(views, intrinsics=kept, method=method, threads=threads, progress=progress))


def _current_with_pupils(contest: Contest, refit: RigRecord) -> Mounted:
    """The pupil belongs to the lens. Without it, a calibration that was bent to near boards would win on them."""
    lenses = dict(contest.current.cameras)
    for name, lens in lenses.items():
        if not (contest.record and contest.record.cameras[name].models_board_and_pupil):
            lenses[name] = replace(refit.cameras[name].near, model=model_of(lens))
    return ForeignRig(lenses, contest.current.camera_from_rig, {})
