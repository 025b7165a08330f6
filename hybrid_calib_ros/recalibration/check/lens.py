"""From a few views of the board: is the calibration still right, and by how many pixels is it off?"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.special import fdtrc, stdtrit

from hybrid_calib_ros.basics.arrays import Floats
from hybrid_calib_ros.errors import InputError
from hybrid_calib_ros.models.base import CameraModel
from hybrid_calib_ros.quality.comparison import Camera, vouches_for
from hybrid_calib_ros.recalibration.check import correction
from hybrid_calib_ros.recalibration.check.cause import Departure, best_with_only, simplest
from hybrid_calib_ros.recalibration.check.change import Change, change_between
from hybrid_calib_ros.recalibration.check.correction import LensFit
from hybrid_calib_ros.recalibration.check.flaws import held_where_unchanged, with_flaws, without_corrections
from hybrid_calib_ros.records.camera import CalibrationRecord
from hybrid_calib_ros.records.observations import Observations, View
from hybrid_calib_ros.solver.adjustment.corrected_lens import CORRECTIONS, FIELD, FOCAL
from hybrid_calib_ros.solver.adjustment.noise import typical_noise_px
from hybrid_calib_ros.solver.problem import Checkpoint

Status = Literal["right", "off", "unknown"]

_FOCAL_TOLERANCE = 0.005  # "right" says that the focal length has changed by less
_CONFIDENCE, _POWER = 0.95, 0.9  # of that statement, and of seeing a change that is called detectable
_FALSE_ALARMS = (0.03, 0.005)  # of the test of the focal length alone, and of the test of all corrections
_FALSE_ALARMS_IF_CORRELATED = (0.005, 0.002)  # such errors have longer tails than a few views show
_CORRELATED_WIDENING = 2.0
_BEYOND_DOUBT = 1e-6  # parallel boards fit their own noise with a false focal length, and the chances above mislead
_MAX_FREE_FOCAL_STD = 0.03  # with the distortion free too
_MIN_TILT_SPREAD_RAD = np.radians(4)
_LEAST_MISFIT_PX = 0.5  # as for the verdict's remark on a CameraInfo model
_MISFIT_CHI_SQUARE = 40.0  # after the widening, so that a flexing board does not pass for a lens's shape
_OUTLIER_DEVIATIONS = 6.0
_USUAL_NOISE = 1 / 2500  # of the image's diagonal, for a file that does not state its residual
_FAR_ABOVE_NOISE, _LEAST_BAD_FIT_PX, _LITTLE_EXPLAINED = 4.0, 1.0, 0.5


@dataclass(frozen=True)
class CheckResult:
    """`error_px` (RMS) and `max_error_px` say how far the calibration is off, over the part that the views span.

    `detectable_px` is the error of the smallest change of focal length that these views would show. `focal_change` is
    +0.005 if the lens is now 0.5% longer. `rms_px` is the corners' residual under the calibration as it is.
    """

    status: Status
    error_px: float
    max_error_px: float
    detectable_px: float
    focal_change: float
    rms_px: float
    views: int
    message: str


def check(
    current: Camera, observations: Observations, *, progress: Callable[[str, float], None] | None = None
) -> CheckResult:
    """Test whether new views contradict `current`. The status is "unknown" when they can show neither."""
    if observations.image_size != current.image_size:
        raise InputError(
            "the views are {}x{}, but the calibration is for {}x{}".format(
                *observations.image_size, *current.image_size
            )
        )

    def checkpoint_at(fraction: float) -> Checkpoint:
        return lambda: progress("checking", fraction) if progress else None

    views = _where_it_vouches(current, correction.evenly_chosen(observations.views, correction.MAX_VIEWS))
    as_it_is = correction.fit_uncorrected(near_model_of(current), views, checkpoint_at(0.0), free_pupil=True)
    if as_it_is is None:
        message = "Cannot tell: no view shows enough of the board where the calibration holds. Show the whole board."
        return CheckResult("unknown", 0.0, 0.0, 0.0, 0.0, 0.0, 0, message)
    record = current if isinstance(current, CalibrationRecord) else None
    corrected = on_any_board = correction.fit_corrected(as_it_is, checkpoint_at(0.2))
    if record and record.printed_board:
        corrected = correction.on_found_board(record.printed_board, corrected, checkpoint_at(0.4))
    corrected = held_where_unchanged(
        with_flaws(corrected, checkpoint_at(0.5), field=record is None),
        checkpoint_at(0.6),
        known_print=corrected is not on_any_board,
        known_pupil=record is not None and record.models_board_and_pupil,
    )
    own = _own_fit(record, checkpoint_at(0.7)) if record else None
    return _conclude(current, corrected, own, checkpoint_at(0.9))


def near_model_of(camera: Camera) -> CameraModel:
    """What to hold against a board, which is never far away."""
    return camera.near if isinstance(camera, CalibrationRecord) else camera


def _where_it_vouches(current: Camera, views: Sequence[View]) -> Sequence[View]:
    """A calibration claims nothing outside its coverage, so corners there count only if there are hardly any others."""
    covered = [view.select(vouches_for(current, view.pixels)) for view in views]
    return covered if 2 * sum(map(len, covered)) >= sum(map(len, views)) else views


def _own_fit(record: CalibrationRecord, checkpoint: Checkpoint) -> LensFit | None:
    """The corrections that the calibration's own views ask for."""
    if not (views := correction.own_views(record)):
        return None
    fit = correction.fit_own_views(record, views, checkpoint)
    return fit if record.models_board_and_pupil else with_flaws(fit, checkpoint)


def _conclude(current: Camera, corrected: LensFit, own: LensFit | None, checkpoint: Checkpoint) -> CheckResult:
    change, has_field = change_between(own, corrected), bool(len(corrected.lens.parameters[FIELD]))
    as_it_is = without_corrections(corrected, checkpoint, field=False)
    # The test of the corrections must not get the credit for what the field explains.
    uncorrected = without_corrections(corrected, checkpoint, field=True) if has_field else as_it_is
    untilted = _is_untilted(as_it_is, change)
    false_alarms = _FALSE_ALARMS if change.widening < _CORRELATED_WIDENING else _FALSE_ALARMS_IF_CORRELATED
    chances = _chances(change, corrected.gain_over(uncorrected))
    changed = bool(np.any(chances < (_BEYOND_DOUBT if untilted else false_alarms)))

    focal = best_with_only(FOCAL, change)[0]
    corrections = simplest(change) if changed else focal * (not has_field)
    departure = Departure.of(corrected, corrections)
    misfits = (
        has_field
        and departure.rms_px > max(_LEAST_MISFIT_PX, _rms_px(corrected))
        and corrected.gain_over(as_it_is) > _MISFIT_CHI_SQUARE * change.widening
    )
    freedom, focal_std = change.degrees_of_freedom, change.focal_information[0, 0] ** -0.5
    detectable = (stdtrit(freedom, 1 - false_alarms[0] / 2) + stdtrit(freedom, _POWER)) * focal_std
    bound = abs(focal[0]) + stdtrit(freedom, _CONFIDENCE) * focal_std

    status: Status = "unknown"
    if _fits_no_lens(as_it_is, corrected, current):
        message = (
            "Cannot tell: the corners fit neither this calibration nor a correction of it. Check the board's "
            "description and that it is flat and held still; if all is well, calibrate again."
        )
    elif changed or misfits:
        status, message = "off", departure.explanation(of_a_table=isinstance(current, CalibrationRecord))
    elif untilted or bound > _FOCAL_TOLERANCE:
        message = (
            "Cannot tell: these views show no change, but could hide one of "
            f"{_FOCAL_TOLERANCE:.1%} in the focal length. Add views with the board close and tilted by 30 degrees."
        )
    else:
        status, bound_px = "right", bound * departure.px_per_focal
        message = f"The calibration is still right: the focal length is within {bound:.2%} ({bound_px:.2f} px)."
    return CheckResult(
        status=status,
        error_px=departure.rms_px,
        max_error_px=departure.max_px,
        detectable_px=float(detectable * departure.px_per_focal),
        focal_change=departure.focal_change,
        rms_px=_rms_px(as_it_is),
        views=len(as_it_is.bundle.corners.names),
        message=message + ("" if status == "off" else _remark_on_bias(current, own)),
    )


def _chances(change: Change, real_gain: float = np.inf) -> Floats:
    """That noise alone gives such a change: of the focal length, and of all corrections.

    With untilted boards the cost is far from quadratic, and the covariance promises more than the `real_gain`.
    """
    gains = [best_with_only(FOCAL, change)[1], change.corrections @ change.information @ change.corrections]
    counts = [1, CORRECTIONS]
    return fdtrc(counts, change.degrees_of_freedom, np.minimum(gains, max(real_gain, 0.0)) / counts)


def _remark_on_bias(current: Camera, own: LensFit | None) -> str:
    """A lens that has not changed is no proof that its calibration ever was right."""
    if own is None or not isinstance(current, CalibrationRecord) or current.models_board_and_pupil:
        return ""
    if _chances(change_between(None, own)).min() > min(_FALSE_ALARMS_IF_CORRELATED):
        return ""
    return (
        " But it took the print for exact and the pupil for fixed, which its own views contradict, so it is less "
        "accurate than it states. Calibrate again; the same views will do."
    )


def _is_untilted(fit: LensFit, change: Change) -> bool:
    normals = fit.estimate.poses.rotations[:, :, 2]
    spread_rad = np.sqrt(np.mean(np.sum(np.cross(normals[:, None], normals) ** 2, axis=2)) / 2)
    return bool(spread_rad < _MIN_TILT_SPREAD_RAD or np.linalg.inv(change.information)[0, 0] > _MAX_FREE_FOCAL_STD**2)


def _rms_px(fit: LensFit) -> float:
    """Without the outlying corners."""
    errors = fit.errors_px
    return float(np.sqrt(np.mean(errors[errors <= _OUTLIER_DEVIATIONS * typical_noise_px(errors**2)] ** 2)))


def _fits_no_lens(as_it_is: LensFit, corrected: LensFit, current: Camera) -> bool:
    """A residual far above any detector's noise, of which the corrections explain little."""
    usual_px = (
        current.rms_px if isinstance(current, CalibrationRecord) else _USUAL_NOISE * np.hypot(*current.image_size)
    )
    return bool(
        _rms_px(corrected) > max(_FAR_ABOVE_NOISE * usual_px, _LEAST_BAD_FIT_PX, _LITTLE_EXPLAINED * _rms_px(as_it_is))
    )
