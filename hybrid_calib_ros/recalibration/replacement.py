"""Whether a new calibration may replace the one that is live. In doubt, the live one stays."""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from hybrid_calib_ros.basics.arrays import Floats, Progress
from hybrid_calib_ros.basics.image_grid import cell_centres, grid_shape
from hybrid_calib_ros.calibration import calibrate
from hybrid_calib_ros.errors import CalibrationError
from hybrid_calib_ros.models.base import CameraModel
from hybrid_calib_ros.quality.comparison import Camera, compare, model_of, vouches_for
from hybrid_calib_ros.quality.model_choice import choose_model_of
from hybrid_calib_ros.recalibration.check.change import change_between
from hybrid_calib_ros.recalibration.check.correction import evenly_chosen, fit_own_views, fit_uncorrected, own_views
from hybrid_calib_ros.recalibration.check.lens import check, near_model_of
from hybrid_calib_ros.recalibration.gate.real_error import real_error_px
from hybrid_calib_ros.records.camera import CalibrationRecord
from hybrid_calib_ros.records.observations import View
from hybrid_calib_ros.records.printed_board import PrintedBoard
from hybrid_calib_ros.records.rig import RigRecord
from hybrid_calib_ros.solver.adjustment.screening import MIN_VIEWS
from hybrid_calib_ros.solver.problem import Checkpoint

_ErrorOf = Callable[[CalibrationRecord], float]

STAGE = "comparing with the current calibration"
FOLDS = 3
MOST_TESTED = 90
_CELLS_ALONG = 32
ABOUT_AS_GOOD = 1.05  # on unseen views: an equal capture's refits lose a little for the views that they lack
CLEARLY_SURER = 0.7  # nearer to 1, the surer calibration is the worse one almost as often as not
WEAK_MARGIN = 3.0  # how many of its own uncertainties a weak candidate must lie from a contradicted calibration
_CLEARLY_WORSE_MODEL = 1.5  # times the best model's distance from the table
_STEP_DEVIATIONS, _LEAST_STEP = 4.0, 0.003  # of the focal length, between the two halves of a capture
_ERROR_CAP = 0.0025  # of the image's diagonal, so that outlying corners do not decide
_CAP_RESIDUALS = 3.0  # added to that, so that ordinary corners are never capped
# With these findings the model does not describe the data, so the stated uncertainty may not hold.
MIXED_VIEWS = frozenset({"focus_changed", "data_dropped", "two_cameras"})
_POOR_FIT = frozenset({"structured_residuals", "poor_fit", "rolling_shutter", "not_synchronised", "poor_intrinsics"})
_OF_CAMERA_INFO = frozenset({"camera_info_misfit", "camera_info_not_invertible"})
OF_THE_LENS = _OF_CAMERA_INFO | {"asymmetric_lens"}  # no capture, however good, is free of these
FAR_OFF = 2.0  # times the candidate's residual: a current calibration that fits so badly is worse than a poor fit


@dataclass(frozen=True)
class Decision:
    """`code` is stable, for programs. The errors are means over views that the calibration had not seen, or else 0."""

    accept: bool
    code: str
    reason: str
    candidate_error_px: float = 0.0
    current_error_px: float = 0.0


def judge_replacement(
    candidate: CalibrationRecord,
    current: Camera | None,
    *,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Decision:
    """Takes about as long as three solves. An exception raised in `progress` cancels it."""
    report: Progress = progress or (lambda stage, fraction: None)
    if candidate.verdict.level == "failed":
        return Decision(False, "failed", f"The new calibration failed. {findings(candidate)}")
    if current is None:
        return Decision(True, "first", "There was no calibration yet.")
    if refusal := refusal_by_model(candidate):
        return refusal
    if current.image_size != candidate.image_size:
        sizes = "{}x{}, and the camera now gives {}x{}".format(*current.image_size, *candidate.image_size)
        # The two cannot be compared, and the camera may go back to its former size, so the new one must stand alone.
        if flaws := weaknesses(candidate) - OF_THE_LENS:
            reason = f"The current calibration is for {sizes}. Only a good one may replace it."
            return Decision(False, "too_uncertain", f"{reason} {findings(candidate, flaws)}")
        return Decision(True, "new_image_size", f"The current calibration is for {sizes}.")

    used = [view for view in candidate.observations.views if view.name in candidate.poses]
    new = new_to(current, used)

    def error_px(record: CalibrationRecord) -> float:
        pixels = pixels_at_stake(candidate, current)
        return real_error_px(record, pixels, threads, lambda *_: report(STAGE, 0.0))

    if not new and isinstance(current, CalibrationRecord):
        return _decision_on_same_views(candidate, current, error_px)

    finding = check(current, candidate.observations.with_views(new), progress=lambda *_: report(STAGE, 0.0))
    far_off = finding.views == 0 or finding.rms_px > FAR_OFF * candidate.rms_px
    new_doubts = doubts(candidate) - doubts(current)
    if new_doubts & MIXED_VIEWS or (new_doubts and not far_off):
        return Decision(False, "unreliable", f"The new views cannot be trusted. {findings(candidate, new_doubts)}")
    if refusal := _refusal_by_certainty(candidate, current, far_off or finding.status == "off", error_px):
        return refusal
    if refusal := refusal_by_focal_step(candidate, lambda: report(STAGE, 0.0)):
        return refusal
    try:
        ours, theirs = _unseen_errors_px(candidate, current, used, new, threads, report)
    except CalibrationError as error:
        return Decision(False, "untested", f"The views are too few to test it on unseen ones; add more ({error}).")
    errors = f"On unseen views its mean error is {ours:.3f} px, and the current one's {theirs:.3f} px."
    if ours <= theirs:
        drift = f" The current one was off by {finding.error_px:.2f} px." if finding.status == "off" else ""
        return Decision(True, "better_on_unseen_views", errors + drift, ours, theirs)
    if (distances := other_distance(candidate, current)) and ours <= ABOUT_AS_GOOD * theirs:
        return Decision(True, "new_working_distance", f"{distances} {errors}", ours, theirs)
    return Decision(False, "worse_on_unseen_views", errors, ours, theirs)


def _decision_on_same_views(candidate: CalibrationRecord, current: CalibrationRecord, error_px: _ErrorOf) -> Decision:
    """No view can test the two, so the better solve wins. Only verdicts of the same kind of solve can be compared."""
    has_all = not new_to(candidate, [view for view in current.observations.views if view.name in current.poses])
    if _supersedes(candidate, current) and (has_all or error_px(candidate) <= error_px(current)):
        reason = "It rests on the current one's views, and allows for the print's flaws and the moving pupil."
        return Decision(True, "same_views", reason)
    if _supersedes(current, candidate) and (current.printed_board or current.pupil_shift_m):
        reason = "It has no new views, and ignores the flaws of the print or the moving pupil that these views show."
        return Decision(False, "less_certain", reason)
    if has_all and (distances := other_distance(candidate, current)):
        return Decision(True, "same_views", f"It rests on the same views as the current one. {distances}")
    if len(candidate.poses) < len(current.poses) or rank(candidate) < rank(current):
        return Decision(False, "less_certain", "It has no new views, and fewer old ones or a weaker verdict.")
    return Decision(True, "same_views", "It rests on the same views as the current one, and is no weaker.")


def _supersedes(record: CalibrationRecord, other: CalibrationRecord) -> bool:
    return record.models_board_and_pupil and not other.models_board_and_pupil


def other_distance(candidate: CalibrationRecord, current: Camera) -> str:
    """A sentence that gives the two working distances, if they differ. A solve without the pupil has none to offer."""
    distances = candidate.working_distance_m, getattr(current, "working_distance_m", None)
    if distances[0] == distances[1] or not candidate.models_board_and_pupil:
        return ""
    ours, theirs = (f"at {distance:g} m" if distance else "far away" for distance in distances)
    return f"It is for points {ours}, and the current one for points {theirs}."


def findings(record: CalibrationRecord | RigRecord, codes: Collection[str] = ()) -> str:
    """The reasons with these codes, or else those that decided the verdict."""
    verdict = record.verdict
    chosen = [each for each in verdict.reasons if (each.code in codes if codes else each.level == verdict.level)]
    return " ".join(f"{each.message} {each.advice}" for each in chosen)


def refusal_by_model(candidate: CalibrationRecord) -> Decision | None:
    """The other tests judge the table, so they would pass a CameraInfo model that was asked for and does not fit."""
    best = candidate.scores[choose_model_of(candidate)]
    own, flaws = candidate.scores[candidate.parametric_name], weaknesses(candidate) & _OF_CAMERA_INFO
    if flaws and (
        own.rms_to_generic_px > _CLEARLY_WORSE_MODEL * best.rms_to_generic_px or best.invertible > own.invertible
    ):
        return Decision(False, "unfit_model", findings(candidate, flaws))
    return None


def doubts(camera: Camera | RigRecord) -> set[str]:
    return weaknesses(camera) & (MIXED_VIEWS | _POOR_FIT)


def weaknesses(camera: Camera | RigRecord) -> set[str]:
    reasons = camera.verdict.reasons if isinstance(camera, CalibrationRecord | RigRecord) else ()
    return {reason.code for reason in reasons if reason.level != "good"}


def rank(record: CalibrationRecord | RigRecord) -> int:
    return ("failed", "weak", "good").index(record.verdict.level)


def new_to(current: Camera, views: Sequence[View]) -> list[View]:
    """By their pixels, since every capture numbers its views from the start."""
    known = current.observations.views if isinstance(current, CalibrationRecord) else ()
    seen = {view.pixels.tobytes() for view in known}
    return [view for view in views if view.pixels.tobytes() not in seen]


def focal_step(candidate: CalibrationRecord, checkpoint: Checkpoint) -> float:
    """From the first half of the views to the second, or 0. Their mean would suit the lens neither before nor after."""
    views = own_views(candidate)
    half = len(views) // 2
    if half < MIN_VIEWS:
        return 0.0
    step, std = change_between(
        *(fit_own_views(candidate, part, checkpoint) for part in (views[:half], views[half:]))
    ).focal
    return step if abs(step) > max(_STEP_DEVIATIONS * std, _LEAST_STEP) else 0.0


def refusal_by_focal_step(candidate: CalibrationRecord, checkpoint: Checkpoint) -> Decision | None:
    if step := focal_step(candidate, checkpoint):
        reason = f"The focal length changed by {step:+.1%} during the capture. Lock the focus, and capture again."
        return Decision(False, "unreliable", reason)
    return None


def error_cap_px(record: CalibrationRecord) -> float:
    return float(_ERROR_CAP * np.hypot(*record.image_size) + _CAP_RESIDUALS * record.rms_px)


def pixels_at_stake(candidate: CalibrationRecord, current: Camera) -> Floats:
    """Where the candidate saw the board, and where the current one is relied on."""
    pixels = cell_centres(candidate.image_size, grid_shape(candidate.image_size, _CELLS_ALONG))
    relied_on = vouches_for(candidate, pixels, whole_image=True) & vouches_for(current, pixels)
    return pixels[relied_on | vouches_for(candidate, pixels)]


def _refusal_by_certainty(
    candidate: CalibrationRecord, current: Camera, contradicted: bool, error_px: _ErrorOf
) -> Decision | None:
    """Unseen views of one capture share its blind spots, so they alone would pass a capture of one corner."""
    if not contradicted and isinstance(current, CalibrationRecord) and not other_distance(candidate, current):
        if current.verdict.level == "failed" or doubts(current) - doubts(candidate):
            return None
        ours, theirs = error_px(candidate), error_px(current)
        if ours <= (1.0 if _supersedes(candidate, current) else CLEARLY_SURER) * theirs:
            return None
        return Decision(
            False,
            "less_certain",
            "The new views do not contradict the current calibration, and the new one is not clearly surer: "
            f"its uncertainty is {ours:.2f} px against {theirs:.2f} px.",
        )
    if candidate.verdict.level == "good":
        return None
    ours = error_px(candidate)
    if isinstance(current, CalibrationRecord) and CLEARLY_SURER * ours <= error_px(current):
        return None
    apart_px = compare(candidate, current, whole_image=True).rms_px
    if contradicted and apart_px >= WEAK_MARGIN * ours:
        return None
    return Decision(
        False,
        "too_uncertain",
        f"The new calibration differs from the current one by {apart_px:.2f} px, but is itself uncertain by "
        f"{ours:.2f} px. {findings(candidate)}",
    )


def _unseen_errors_px(
    candidate: CalibrationRecord,
    current: Camera,
    used: Sequence[View],
    new: Sequence[View],
    threads: int | None,
    progress: Progress,
) -> tuple[float, float]:
    """The candidate has seen its own views, so each part of them is scored by a refit on the rest."""
    tested = evenly_chosen(new, MOST_TESTED)
    pool = [*tested, *evenly_chosen([view for view in used if view not in new], MOST_TESTED)]
    folds = min(FOLDS, len(tested))
    cap_px = error_cap_px(candidate)
    totals = np.zeros(2)
    for fold in range(folds):

        def report(stage: str = "", fraction: float = 1.0, fold: int = fold) -> None:
            progress(STAGE, (fold + fraction) / folds)

        held_out = tested[fold::folds]
        rest = candidate.observations.with_views(view for view in pool if view not in held_out)
        refit = calibrate(rest, method=candidate.method, threads=threads, progress=report)
        # The pupil belongs to the lens. Without it, a calibration that was bent to near boards would win on them.
        knows_pupil = isinstance(current, CalibrationRecord) and current.models_board_and_pupil
        theirs = near_model_of(current) if knows_pupil else replace(refit.near, model=model_of(current))
        for side, model in enumerate((refit.near, theirs)):
            totals[side] += total_error_px(model, held_out, cap_px, report, candidate.printed_board)
    totals /= sum(map(len, tested))
    return float(totals[0]), float(totals[1])


def total_error_px(
    model: CameraModel,
    views: Sequence[View],
    cap_px: float,
    checkpoint: Checkpoint,
    printed: PrintedBoard | None = None,
) -> float:
    """A corner that the model has no ray for costs the cap. `printed` is the board as found in these views."""
    fit = fit_uncorrected(model, views, checkpoint, printed=printed)
    errors = np.minimum(fit.errors_px, cap_px) if fit else np.zeros(0)
    return float(errors.sum() + cap_px * (sum(map(len, views)) - len(errors)))
