"""Whether a new calibration may replace the one that is live. In doubt, the live one stays."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from hybrid_calib_ros.arrays import Floats
from hybrid_calib_ros.calibration import calibrate
from hybrid_calib_ros.errors import CalibrationError
from hybrid_calib_ros.image_grid import cell_centres, grid_shape
from hybrid_calib_ros.models.base import CameraModel
from hybrid_calib_ros.observations import View
from hybrid_calib_ros.quality.comparison import Camera, compare, model_of, vouches_for
from hybrid_calib_ros.recalibration.check import check
from hybrid_calib_ros.recalibration.correction import evenly_chosen, fit_uncorrected
from hybrid_calib_ros.record import CalibrationRecord
from hybrid_calib_ros.solver.least_squares import Tick

Progress = Callable[[str, float], None]

_STAGE = "comparing with the current calibration"
_FOLDS = 3
_MAX_VIEWS = 90
_CLEARLY_SURER = 0.7  # nearer to 1, the surer calibration is the worse one almost as often as not
_WEAK_MARGIN = 3.0  # how many of its own uncertainties a weak candidate must lie from a contradicted calibration
_ERROR_CAP = 0.0025  # of the image's diagonal, so that wild corners do not decide
# With these findings the model does not describe the data, so the stated uncertainty may not hold.
_UNTRUSTWORTHY = frozenset({"focus_changed", "structured_residuals", "poor_fit", "data_dropped"})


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
        return Decision(False, "failed", f"The new calibration failed. {_findings(candidate, 'failed')}")
    if current is None:
        return Decision(True, "first", "There was no calibration yet.")
    if current.image_size != candidate.image_size:
        sizes = "{}x{}, and the camera now gives {}x{}".format(*current.image_size, *candidate.image_size)
        return Decision(True, "new_image_size", f"The current calibration is for {sizes}.")
    if _doubts(candidate) - _doubts(current):
        return Decision(False, "unreliable", f"The new views cannot be trusted. {_findings(candidate, 'weak')}")

    used = [view for view in candidate.observations.views if view.name in candidate.poses]
    new = _new_to(current, used)
    if not new and isinstance(current, CalibrationRecord) and len(used) >= len(current.poses):
        if _rank(candidate) >= _rank(current):
            return Decision(True, "same_views", "It rests on the same views as the current one, and is no weaker.")
        return Decision(
            False, "less_certain", f"It rests on the same views, and is weaker. {_findings(candidate, 'weak')}"
        )
    if not new:
        return Decision(False, "less_certain", "It rests on only a part of the current calibration's views.")

    finding = check(current, candidate.observations.with_views(new), progress=lambda *_: report(_STAGE, 0.0))
    if refusal := _refusal_by_certainty(candidate, current, finding.status == "off"):
        return refusal
    try:
        ours, theirs = _unseen_errors_px(candidate, current, used, new, threads, report)
    except CalibrationError as error:
        return Decision(False, "untested", f"The views are too few to test it on unseen ones; add more ({error}).")
    errors = f"On unseen views its mean error is {ours:.3f} px, and the current one's {theirs:.3f} px."
    if ours > theirs:
        return Decision(False, "worse_on_unseen_views", errors, ours, theirs)
    drift = f" The current one was off by {finding.error_px:.2f} px." if finding.status == "off" else ""
    return Decision(True, "better_on_unseen_views", errors + drift, ours, theirs)


def _findings(record: CalibrationRecord, level: str) -> str:
    return " ".join(f"{each.message} {each.advice}" for each in record.verdict.reasons if each.level == level)


def _doubts(camera: Camera) -> set[str]:
    reasons = camera.verdict.reasons if isinstance(camera, CalibrationRecord) else ()
    return {reason.code for reason in reasons if reason.level != "good"} & _UNTRUSTWORTHY


def _rank(record: CalibrationRecord) -> int:
    return ("failed", "weak", "good").index(record.verdict.level)


def _new_to(current: Camera, views: Sequence[View]) -> list[View]:
    """By their pixels, since every capture numbers its views from the start."""
    known = current.observations.views if isinstance(current, CalibrationRecord) else ()
    seen = {view.pixels.tobytes() for view in known}
    return [view for view in views if view.pixels.tobytes() not in seen]


def _refusal_by_certainty(candidate: CalibrationRecord, current: Camera, contradicted: bool) -> Decision | None:
    """Unseen views of one capture share its blind spots, so they alone would pass a capture of one corner."""
    pixels = cell_centres(candidate.image_size, grid_shape(candidate.image_size, 32))
    relied_on = vouches_for(candidate, pixels, whole_image=True) & vouches_for(current, pixels)
    pixels = pixels[relied_on | vouches_for(candidate, pixels)]
    ours = _rms(candidate.uncertainty(pixels))
    if not contradicted and isinstance(current, CalibrationRecord):
        theirs = _rms(current.uncertainty(pixels))
        if ours <= _CLEARLY_SURER * theirs or _rank(current) == 0 or _doubts(current) - _doubts(candidate):
            return None
        return Decision(
            False,
            "less_certain" if ours > theirs else "no_change",
            "The new views do not contradict the current calibration, and the new one is not clearly surer: "
            f"its uncertainty is {ours:.2f} px against {theirs:.2f} px.",
        )
    if candidate.verdict.level == "good" or (
        isinstance(current, CalibrationRecord) and _rms(current.uncertainty(pixels)) >= _CLEARLY_SURER * ours
    ):
        return None
    apart_px = compare(candidate, current, whole_image=True).rms_px
    if contradicted and apart_px >= _WEAK_MARGIN * ours:
        return None
    return Decision(
        False,
        "too_uncertain",
        f"The new calibration differs from the current one by {apart_px:.2f} px, but is itself uncertain by "
        f"{ours:.2f} px. {_findings(candidate, 'weak')}",
    )


def _rms(values: Floats) -> float:
    return float(np.sqrt(np.mean(values**2)))


def _unseen_errors_px(
    candidate: CalibrationRecord,
    current: Camera,
    used: Sequence[View],
    new: Sequence[View],
    threads: int | None,
    progress: Progress,
) -> tuple[float, float]:
    """The candidate has seen its own views, so each part of them is scored by a refit on the rest."""
    tested = evenly_chosen(new, _MAX_VIEWS)
    pool = [*tested, *evenly_chosen([view for view in used if view not in new], _MAX_VIEWS)]
    folds = min(_FOLDS, len(tested))
    cap_px = _ERROR_CAP * np.hypot(*candidate.image_size) + 3 * candidate.rms_px
    totals = np.zeros(2)
    for fold in range(folds):

        def report(stage: str = "", fraction: float = 1.0, fold: int = fold) -> None:
            progress(_STAGE, (fold + fraction) / folds)

        held_out = tested[fold::folds]
        rest = candidate.observations.with_views(view for view in pool if view not in held_out)
        refit = calibrate(rest, method=candidate.method, threads=threads, progress=report)
        totals += [_total_error_px(model, held_out, cap_px, report) for model in (refit.generic, model_of(current))]
    ours, theirs = totals / sum(map(len, tested))
    return float(ours), float(theirs)


def _total_error_px(model: CameraModel, views: Sequence[View], cap_px: float, tick: Tick) -> float:
    """A corner that the model has no ray for costs the cap."""
    fit = fit_uncorrected(model, views, tick)
    errors = np.minimum(fit.errors_px, cap_px) if fit else np.zeros(0)
    return float(errors.sum() + cap_px * (sum(map(len, views)) - len(errors)))
