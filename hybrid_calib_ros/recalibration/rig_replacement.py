"""Whether a new rig may replace the one that is live, by the rules of `replacement.py` and `extension.py`.

It is judged as one: each lens and each mount has a say, and either all change or none.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import reduce
from operator import add

import numpy as np

from hybrid_calib_ros.basics.arrays import Progress
from hybrid_calib_ros.errors import CalibrationError
from hybrid_calib_ros.quality.comparison import compare
from hybrid_calib_ros.quality.rig.comparison import compare_rigs
from hybrid_calib_ros.quality.rig.overlaps import focal_px
from hybrid_calib_ros.recalibration import extension, replacement
from hybrid_calib_ros.recalibration.check.correction import MAX_VIEWS, evenly_chosen
from hybrid_calib_ros.recalibration.check.lens import check
from hybrid_calib_ros.recalibration.gate.real_error import real_error_px
from hybrid_calib_ros.recalibration.gate.reprojection import Errors, errors_on
from hybrid_calib_ros.recalibration.replacement import STAGE, Decision, doubts, findings, rank, weaknesses
from hybrid_calib_ros.records.rig import RigRecord
from hybrid_calib_ros.records.rig import view_keys as rig_views
from hybrid_calib_ros.rig import calibrate_rig
from hybrid_calib_ros.solver.problem import Checkpoint

_Part = frozenset[str]  # a lens by its camera, or a mount by its two
_SURE_TURN = 4.0  # in deviations of the difference between two rigs
_MISFIT = 1.25  # times the candidate's error on its own views; fitting them explains far less than that


def judge_rig(
    candidate: RigRecord,
    current: RigRecord | None,
    *,
    has_predecessor: bool,
    unasked: bool = True,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Decision:
    """As `extension.judge_result`. Against another capture's rig it takes about as long as three solves."""
    report: Progress = progress or (lambda stage, fraction: None)

    def checkpoint() -> None:
        report(STAGE, 0.0)

    if candidate.verdict.level == "failed":
        return Decision(False, "failed", f"The new rig failed. {findings(candidate)}")
    if current is None:
        return Decision(True, "first", "There was no rig yet.")
    if refusal := _of_any_camera(candidate, lambda name: replacement.refusal_by_model(candidate.cameras[name])):
        return refusal
    if _layout(candidate) != _layout(current):
        reason = f"The current rig is for {_layout(current)}, and the new one for {_layout(candidate)}."
        if flaws := weaknesses(candidate) - replacement.OF_THE_LENS:
            return Decision(
                False, "too_uncertain", f"{reason} Only a good one may replace it. {findings(candidate, flaws)}"
            )
        return Decision(True, "new_image_size", reason)
    if current.mended_from and rig_views(candidate) & rig_views(current):
        reason = "It rests on views from before the rig was mended. Start a new capture."
        return Decision(False, "unreliable", reason)
    if not (new := _new_instants(candidate, current)):
        return _decision_on_same_views(candidate, current)
    if _extends(candidate, current):
        return _decision_on_more_views(candidate, current, new, has_predecessor, checkpoint)
    decision = _refusal_untested(candidate, current, new, threads, checkpoint) or _decision_on_unseen(
        candidate, current, new, threads, report
    )
    return extension.unless_hasty(decision, candidate, current) if unasked else decision


def confirms_rig(decision: Decision, candidate: RigRecord, current: RigRecord) -> bool:
    """Whether the capture's later instants were refused only because its own earlier result suits them too."""
    return decision.code == "less_certain" and _extends(candidate, current)


def _layout(rig: RigRecord) -> str:
    return ", ".join("{} at {}x{}".format(name, *rig.cameras[name].image_size) for name in sorted(rig.cameras))


def _new_instants(candidate: RigRecord, current: RigRecord) -> list[str]:
    """Those that were used, and of which `current` has no view."""
    known = rig_views(current)
    views = (view for camera in candidate.cameras.values() for view in camera.observations.views)
    old = {view.name for view in views if view.pixels.tobytes() in known}
    return [instant for instant in candidate.poses if instant not in old]


def _extends(candidate: RigRecord, current: RigRecord) -> bool:
    ours, theirs = rig_views(candidate), rig_views(current)
    return bool(ours - theirs) and len(ours & theirs) >= extension.SHARED * len(theirs)


def _of_any_camera(rig: RigRecord, refusal_of: Callable[[str], Decision | None]) -> Decision | None:
    for name in rig.cameras:
        if refusal := refusal_of(name):
            return replace(refusal, reason=f"{name}: {refusal.reason}")
    return None


def _other_distance(candidate: RigRecord, current: RigRecord) -> str:
    sentences = (replacement.other_distance(own, current.cameras[name]) for name, own in candidate.cameras.items())
    return next(filter(None, sentences), "")


def _decision_on_same_views(candidate: RigRecord, current: RigRecord) -> Decision:
    if rig_views(current) <= rig_views(candidate) and (distances := _other_distance(candidate, current)):
        return Decision(True, "same_views", f"It rests on the same views as the current one. {distances}")
    if len(candidate.poses) < len(current.poses) or rank(candidate) < rank(current):
        return Decision(False, "less_certain", "It has no new views, and fewer old ones or a weaker verdict.")
    return Decision(True, "same_views", "It rests on the same views as the current one, and is no weaker.")


def _decision_on_more_views(
    candidate: RigRecord, current: RigRecord, new: Sequence[str], has_predecessor: bool, checkpoint: Checkpoint
) -> Decision:
    # As for one camera, only a weak first result may give way to doubts that its few views hid.
    guarded = has_predecessor or current.verdict.level == "good"
    if guarded and (new_doubts := doubts(candidate) - doubts(current)):
        return Decision(False, "unreliable", f"The later views cannot be trusted. {findings(candidate, new_doubts)}")

    def doubt_of(name: str) -> Decision | None:
        lenses = candidate.cameras[name], current.cameras[name]
        return extension.refusal_by_doubt(*lenses, True, checkpoint) if guarded else extension.outvoted(*lenses)

    if refusal := _of_any_camera(candidate, doubt_of):
        return refusal
    instants = f"{len(candidate.poses)} instants of the capture, where the current one has {len(current.poses)}"
    ratios = [ours / theirs for ours, theirs in _stated_errors_px(candidate, current, None, checkpoint).values()]
    rise = rank(candidate) - rank(current)
    if rise > 0 or (rise == 0 and np.prod(ratios) < 1):
        return Decision(True, "more_views", f"It rests on {instants}.")
    tested = evenly_chosen(new, MAX_VIEWS)
    ours, theirs = (errors_on(rig, candidate, tested, checkpoint) for rig in (candidate, current))
    if theirs.mean_px() > extension.MISPREDICTED * ours.mean_px():
        return Decision(True, "more_views", f"It rests on {instants} and does not explain the others.")
    return Decision(False, "less_certain", "The current one explains the later views, and they give no better one.")


def _stated_errors_px(
    candidate: RigRecord, current: RigRecord, threads: int | None, checkpoint: Checkpoint
) -> dict[_Part, tuple[float, float]]:
    """The candidate's and the current one's, for each lens, and for each mount that both have measured."""
    errors = {}
    for name, lens in candidate.cameras.items():
        pixels = replacement.pixels_at_stake(lens, current.cameras[name])
        ours, theirs = (
            real_error_px(rig.cameras[name], pixels, threads, lambda *_: checkpoint()) for rig in (candidate, current)
        )
        errors[frozenset([name])] = ours, theirs
    ours_by_mount, theirs_by_mount = _mount_errors_px(candidate), _mount_errors_px(current)
    errors |= {part: (px, theirs_by_mount[part]) for part, px in ours_by_mount.items() if part in theirs_by_mount}
    return {part: (max(ours, 1e-9), max(theirs, 1e-9)) for part, (ours, theirs) in errors.items()}


def _mount_errors_px(rig: RigRecord) -> dict[_Part, float]:
    pairs = ((frozenset([each.first, each.second]), each.turn_std_rad) for each in rig.overlaps)
    return {part: _turn_px(rig, part, turn_rad) for part, turn_rad in pairs}


def _turn_px(rig: RigRecord, part: _Part, turn_rad: Iterable[float]) -> float:
    return float(np.linalg.norm([*turn_rad]) * min(focal_px(rig.cameras[name]) for name in part))


def _turns_px(candidate: RigRecord, current: RigRecord) -> dict[_Part, float]:
    try:
        changes = compare_rigs(current, candidate).mounts
    except CalibrationError:  # the two captures cover no part of an image in common
        return {}
    pairs = ((frozenset([each.first, each.second]), each.turn_rad) for each in changes)
    return {part: _turn_px(candidate, part, turn_rad) for part, turn_rad in pairs}


def _refusal_untested(
    candidate: RigRecord, current: RigRecord, new: Sequence[str], threads: int | None, checkpoint: Checkpoint
) -> Decision | None:
    """What speaks against the candidate before the costly test on unseen views."""
    ours, theirs = (
        errors_on(rig, candidate, evenly_chosen(new, MAX_VIEWS), checkpoint) for rig in (candidate, current)
    )
    far_off = any(theirs.mean_px(name) > replacement.FAR_OFF * ours.mean_px(name) for name in candidate.cameras)
    new_doubts = doubts(candidate) - doubts(current)
    if new_doubts & replacement.MIXED_VIEWS or (new_doubts and not far_off):
        return Decision(False, "unreliable", f"The new views cannot be trusted. {findings(candidate, new_doubts)}")
    errors, turns_px = _stated_errors_px(candidate, current, threads, checkpoint), _turns_px(candidate, current)
    contradicted = (
        far_off
        or any(px > _SURE_TURN * np.hypot(*errors[part]) for part, px in turns_px.items() if part in errors)
        or theirs.mean_px() > _MISFIT * ours.mean_px()  # a shift turns no camera, and shows only in the corners
        or any(_lens_is_off(candidate, current, name, new, checkpoint) for name in candidate.cameras)
    )
    if refusal := _refusal_by_certainty(candidate, current, contradicted, errors, turns_px):
        return refusal

    def focal_step_of(name: str) -> Decision | None:
        return replacement.refusal_by_focal_step(candidate.cameras[name], checkpoint)

    return _of_any_camera(candidate, focal_step_of)


def _lens_is_off(
    candidate: RigRecord, current: RigRecord, name: str, new: Sequence[str], checkpoint: Checkpoint
) -> bool:
    lens, unseen = candidate.cameras[name], set(new)
    views = lens.observations.with_views(
        view for view in lens.observations.views if view.name in unseen & lens.poses.keys()
    )
    return bool(views.views) and check(current.cameras[name], views, progress=lambda *_: checkpoint()).status == "off"


def _refusal_by_certainty(
    candidate: RigRecord,
    current: RigRecord,
    contradicted: bool,
    errors: dict[_Part, tuple[float, float]],
    turns_px: dict[_Part, float],
) -> Decision | None:
    """Unseen views of one capture share its blind spots, so they alone would pass a capture of one corner."""
    ratios = {part: ours / theirs for part, (ours, theirs) in errors.items()}
    worst = max(ratios, key=lambda part: ratios[part])
    what = f"the {'mount' if len(worst) > 1 else 'lens'} of {' and '.join(sorted(worst))}"
    # A mend is a stopgap, so a board need not contradict it.
    if not (contradicted or current.mended_from or _other_distance(candidate, current)):
        if current.verdict.level == "failed" or doubts(current) - doubts(candidate):
            return None
        if min(ratios.values()) <= replacement.CLEARLY_SURER and ratios[worst] <= replacement.ABOUT_AS_GOOD:
            return None
        reason = "The new views do not contradict the current rig, and the new one is not clearly surer: "
        figures = "its uncertainty is {:.2f} px against {:.2f} px".format(*errors[worst])
        return Decision(False, "less_certain", f"{reason}for {what}, {figures}.")
    unsure_px = [errors[part][0] for part, ratio in ratios.items() if replacement.CLEARLY_SURER * ratio > 1]
    if candidate.verdict.level == "good" or not unsure_px:
        return None
    lenses = (compare(own, current.cameras[name], whole_image=True) for name, own in candidate.cameras.items())
    apart_px = max([*(each.rms_px for each in lenses), *turns_px.values()])
    if contradicted and apart_px >= replacement.WEAK_MARGIN * max(unsure_px):
        return None
    return Decision(
        False,
        "too_uncertain",
        f"The new rig differs from the current one by {apart_px:.2f} px, but is itself uncertain by "
        f"{max(unsure_px):.2f} px. {findings(candidate)}",
    )


def _decision_on_unseen(
    candidate: RigRecord, current: RigRecord, new: Sequence[str], threads: int | None, progress: Progress
) -> Decision:
    try:
        ours, theirs = _unseen_errors(candidate, current, new, threads, progress)
    except CalibrationError as error:
        return Decision(False, "untested", f"The views are too few to test it on unseen ones; add more ({error}).")
    means = ours.mean_px(), theirs.mean_px()
    errors = "On unseen views its mean error is {:.3f} px, and the current one's {:.3f} px.".format(*means)
    for name in candidate.cameras:
        if (own_px := ours.mean_px(name)) > replacement.ABOUT_AS_GOOD * (other_px := theirs.mean_px(name)):
            reason = (
                f"On unseen views its mean error in {name} is {own_px:.3f} px, and the current one's {other_px:.3f} px."
            )
            return Decision(False, "worse_on_unseen_views", reason, *means)
    if means[0] <= means[1]:
        return Decision(True, "better_on_unseen_views", errors, *means)
    if distances := _other_distance(candidate, current):
        return Decision(True, "new_working_distance", f"{distances} {errors}", *means)
    if current.mended_from:
        return Decision(
            True, "better_on_unseen_views", f"{errors} The current one was only mended from scenes.", *means
        )
    return Decision(False, "worse_on_unseen_views", errors, *means)


def _unseen_errors(
    candidate: RigRecord, current: RigRecord, new: Sequence[str], threads: int | None, progress: Progress
) -> tuple[Errors, Errors]:
    """The candidate has seen its own instants, so each part of them is scored by a refit on the rest."""
    seen_by = {instant: [name for name, own in candidate.cameras.items() if instant in own.poses] for instant in new}
    # Sorted by who saw them, so that every fold leaves each lens and each overlap its share.
    tested = evenly_chosen(
        sorted(new, key=lambda instant: seen_by[instant]), replacement.MOST_TESTED * len(candidate.cameras)
    )
    pool, folds = {*tested, *(candidate.poses.keys() - set(new))}, min(replacement.FOLDS, len(tested))
    kept = {name: candidate.cameras[name] for name in candidate.kept_intrinsics}
    scores = []
    for fold in range(folds):

        def report(stage: str = "", fraction: float = 1.0, fold: int = fold) -> None:
            progress(STAGE, (fold + fraction) / folds)

        rest = pool - set(held_out := tested[fold::folds])
        cameras = {
            name: own.observations.with_views(view for view in own.observations.views if view.name in rest)
            for name, own in candidate.cameras.items()
        }
        refit = calibrate_rig(cameras, intrinsics=kept, threads=threads, progress=report)
        scores.append([errors_on(rig, candidate, held_out, report) for rig in (refit, current)])
    ours, theirs = (reduce(add, each) for each in zip(*scores, strict=True))
    return ours, theirs
