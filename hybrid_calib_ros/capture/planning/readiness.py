"""When a capture is worth solving. The solve's verdict says whether it has enough."""

from __future__ import annotations

import numpy as np

from hybrid_calib_ros.capture.planning.coverage import Coverage
from hybrid_calib_ros.capture.planning.prediction import ErrorPrediction
from hybrid_calib_ros.solver import standards
from hybrid_calib_ros.solver.quick_fit import QuickFit

# Each demand is a little stricter than the verdict's, since the quick fit is not the final one.
COVERED_SHARE = standards.LEAST_COVERED_SHARE + 0.07
KNOWN_SHARE = 0.8  # of the lit image, on which the error must be low: a whole board cannot reach all of it
_TOLERANCE_MARGIN, _TILT_MARGIN = 0.85, 1.5  # factors on the verdict's bounds
_SHAPE_TOLERANCE = 2.5e-4  # of the image's diagonal
_SHAPE_TOLERANCE_NOISES = 1.5  # but never less than this many times a corner's noise
_FOCAL_TOLERANCE, _LOOSE_FOCAL_TOLERANCE = 0.003, 0.01  # of the focal length; the second is never waived
_LEAST_USEFUL_GAIN = 0.04  # of the variance
# A capture still improves quickly while one view would remove more than this share of the variance. Whoever does not
# follow the advice always leaves such a view, so as many views as the verdict advises will do too.
_QUICK_GAIN, _AMPLE_VIEWS = 0.2, 15


def predicted_error_px(prediction: ErrorPrediction) -> float:
    return float(np.quantile(prediction.total_px, KNOWN_SHARE))


def progress(fit: QuickFit, coverage: Coverage, prediction: ErrorPrediction, best_gain: float) -> float:
    """From 0 to 1, which is ready: how nearly the worst of the demands is met.

    A long lens with noisy corners can need hundreds of views to fix its principal point, an error that only turns the
    camera frame, and a corner of the image may be out of reach. So the demands that count these are waived once
    `best_gain`, of the best next view, is too small to be worth asking for.
    """
    size, focal_px = fit.model.image_size, float(fit.model.parameters[0])
    shape_tolerance_px = max(_SHAPE_TOLERANCE * np.hypot(*size), _SHAPE_TOLERANCE_NOISES * fit.noise_px)
    precision = min(
        _TOLERANCE_MARGIN * standards.tolerance_px(size, focal_px) / predicted_error_px(prediction),
        standards.tolerance_px(size, focal_px) / np.sqrt(np.mean(prediction.total_px**2)),  # the far corners too
        _FOCAL_TOLERANCE / prediction.focal_share,
    )
    shares = (
        max(precision, _LEAST_USEFUL_GAIN / best_gain),
        shape_tolerance_px / np.quantile(prediction.shape_px, KNOWN_SHARE),
        _LOOSE_FOCAL_TOLERANCE / prediction.focal_share,
        coverage.covered_fraction / COVERED_SHARE,
        coverage.tilt_spread_rad / (_TILT_MARGIN * standards.LEAST_TILT_RAD),
        len(fit.poses) / standards.LEAST_VIEWS,
        max(_QUICK_GAIN / best_gain, len(fit.poses) / _AMPLE_VIEWS),
    )
    return float(min(*shares, 1.0))
