"""From a few views of the board: is the calibration still right, and by how many pixels is it off?"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Literal

import cv2
import numpy as np
from scipy.special import fdtrc, stdtrit

from hybrid_calib_ros.arrays import Floats, ImageSize
from hybrid_calib_ros.errors import InputError
from hybrid_calib_ros.image_grid import cell_centres, grid_shape
from hybrid_calib_ros.observations import Observations, View
from hybrid_calib_ros.quality.comparison import Camera, model_of, vouches_for
from hybrid_calib_ros.recalibration import correction
from hybrid_calib_ros.recalibration.change import Change, change_between
from hybrid_calib_ros.recalibration.correction import ASPECT, CENTRE, CORRECTIONS, FOCAL, RADIAL, LensFit
from hybrid_calib_ros.record import CalibrationRecord
from hybrid_calib_ros.solver.adjustment.least_squares import Checkpoint
from hybrid_calib_ros.solver.adjustment.noise import typical_noise_px

Status = Literal["right", "off", "unknown"]

_FOCAL_TOLERANCE = 0.005  # "right" says that the focal length has changed by less
_FALSE_ALARMS = (0.03, 0.005)  # of the test of the focal length alone, and of the test of all corrections
_FALSE_ALARMS_IF_CORRELATED = (0.005, 0.002)  # such errors have longer tails than a few views show
_CORRELATED_WIDENING = 2.0
_BEYOND_DOUBT = 1e-6  # parallel boards fit their own noise with a false focal length, and the chances above mislead
_MAX_FREE_FOCAL_STD = 0.03  # with the distortion free too
_MIN_TILT_SPREAD_RAD = np.radians(4)
_GROUP_COST = 6.0  # of chi-square, for each correction that the size of the error may rest on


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
    as_it_is = correction.fit_uncorrected(model_of(current), views, checkpoint_at(0.0))
    if as_it_is is None:
        message = "Cannot tell: no view shows enough of the board where the calibration holds. Show the whole board."
        return CheckResult("unknown", 0.0, 0.0, 0.0, 0.0, 0.0, 0, message)
    corrected = correction.fit_corrected(as_it_is, checkpoint_at(0.3))
    return _conclude(current, as_it_is, corrected, change_between(_own_fit(current, checkpoint_at(0.7)), corrected))


def _where_it_vouches(current: Camera, views: Sequence[View]) -> Sequence[View]:
    """A calibration claims nothing outside its coverage, so corners there count only if there are hardly any others."""
    covered = [view.select(vouches_for(current, view.pixels)) for view in views]
    return covered if 2 * sum(map(len, covered)) >= sum(map(len, views)) else views


def _own_fit(current: Camera, checkpoint: Checkpoint) -> LensFit | None:
    """The corrections that the calibration's own views ask for. Other tools' files do not hold their views."""
    if not isinstance(current, CalibrationRecord):
        return None
    views = correction.own_views(current)
    return correction.fit_own_views(current, views, checkpoint) if views else None


def _conclude(current: Camera, as_it_is: LensFit, corrected: LensFit, change: Change) -> CheckResult:
    freedom, information = change.degrees_of_freedom, change.focal_information
    focal, focal_gain = _best_with_only(FOCAL, change.corrections, information)
    focal_std = information[0, 0] ** -0.5
    total_gain = change.corrections @ change.information @ change.corrections
    # With untilted boards the cost is far from quadratic, and the covariance promises a gain that is not there.
    real_gain = max(_likelihood_gain(as_it_is, corrected), 0.0)
    chances = fdtrc([1, CORRECTIONS], freedom, np.minimum([focal_gain, total_gain], real_gain) / [1, CORRECTIONS])
    untilted = _is_untilted(as_it_is, change)
    false_alarms = _FALSE_ALARMS if change.widening < _CORRELATED_WIDENING else _FALSE_ALARMS_IF_CORRELATED
    changed = bool(np.any(chances < (_BEYOND_DOUBT if untilted else false_alarms)))
    corrections = _simplest(change.corrections, information) if changed else focal
    basis = correction.correction_basis(model_of(current), _spanned(as_it_is.bundle.corners.pixels, current.image_size))
    errors = np.linalg.norm(basis @ corrections, axis=1)
    error_px = float(np.sqrt(np.mean(errors**2)))
    px_per_focal = np.sqrt(2 * np.mean(basis[:, :, 0] ** 2))
    detectable = (stdtrit(freedom, 1 - false_alarms[0] / 2) + stdtrit(freedom, 0.9)) * focal_std
    bound = abs(focal[0]) + stdtrit(freedom, 0.95) * focal_std

    status: Status = "unknown"
    if _fits_no_lens(as_it_is, corrected, current):
        message = (
            "Cannot tell: the corners fit neither this calibration nor a correction of it. Check the board's "
            "description and that it is flat and held still; if all is well, calibrate again."
        )
    elif changed:
        status = "off"
        message = (
            f"The calibration is off by {error_px:.2f} px RMS, and by up to {errors.max():.2f} px; the focal length "
            f"has changed by {corrections[0]:+.2%}. Calibrate again."
        )
    elif untilted or bound > _FOCAL_TOLERANCE:
        message = (
            "Cannot tell: these views show no change, but could hide one of "
            f"{_FOCAL_TOLERANCE:.1%} in the focal length. Add views with the board close and tilted by 30 degrees."
        )
    else:
        status = "right"
        message = (
            f"The calibration is still right: the focal length is within {bound:.2%} ({bound * px_per_focal:.2f} px)."
        )
    return CheckResult(
        status=status,
        error_px=error_px,
        max_error_px=float(errors.max()),
        detectable_px=float(detectable * px_per_focal),
        focal_change=float(corrections[0]),
        rms_px=_rms_px(as_it_is),
        views=len(as_it_is.bundle.corners.names),
        message=message,
    )


def _likelihood_gain(as_it_is: LensFit, corrected: LensFit) -> float:
    loss = corrected.bundle.noise.loss
    return float(loss(as_it_is.errors_px**2)[0].sum() - loss(corrected.errors_px**2)[0].sum())


def _is_untilted(fit: LensFit, change: Change) -> bool:
    normals = fit.estimate.poses.rotations[:, :, 2]
    spread_rad = np.sqrt(np.mean(np.sum(np.cross(normals[:, None], normals) ** 2, axis=2)) / 2)
    return bool(spread_rad < _MIN_TILT_SPREAD_RAD or np.linalg.inv(change.information)[0, 0] > _MAX_FREE_FOCAL_STD**2)


def _best_with_only(free: Sequence[int], corrections: Floats, information: Floats) -> tuple[Floats, float]:
    """The best corrections (6,) with all but `free` held at zero, and the chi-square that they explain."""
    rows, best = list(free), np.zeros(CORRECTIONS)
    pull = information @ corrections
    best[rows] = np.linalg.solve(information[np.ix_(rows, rows)], pull[rows])
    return best, float(best @ pull)


def _simplest(corrections: Floats, information: Floats) -> Floats:
    """A few views fix the centre only to some pixels. That noise must not pass for the size of the error."""
    choices = [sum(groups, FOCAL) for count in range(4) for groups in combinations((CENTRE, ASPECT, RADIAL), count)]
    fits = {free: _best_with_only(free, corrections, information) for free in choices}
    return fits[max(fits, key=lambda free: fits[free][1] - _GROUP_COST * len(free))][0]


def _spanned(corners: Floats, image_size: ImageSize) -> Floats:
    """Pixels spread evenly over the hull of the corners, or those corners if the hull is tiny."""
    hull = cv2.convexHull(corners.astype(np.float32))
    pixels = cell_centres(image_size, grid_shape(image_size, 32))
    inside = [cv2.pointPolygonTest(hull, (float(u), float(v)), False) >= 0 for u, v in pixels]
    return pixels[inside] if sum(inside) > 10 else corners


def _rms_px(fit: LensFit) -> float:
    """Without the outlying corners."""
    errors = fit.errors_px
    return float(np.sqrt(np.mean(errors[errors <= 6 * typical_noise_px(errors**2)] ** 2)))


def _fits_no_lens(as_it_is: LensFit, corrected: LensFit, current: Camera) -> bool:
    """A residual far above any detector's noise, of which the corrections explain little."""
    usual_px = current.rms_px if isinstance(current, CalibrationRecord) else np.hypot(*current.image_size) / 2500
    return bool(_rms_px(corrected) > max(4 * usual_px, 1.0, 0.5 * _rms_px(as_it_is)))
