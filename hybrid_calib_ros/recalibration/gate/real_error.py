"""The error to expect of a calibration, also of one whose own figure cannot be trusted."""

from __future__ import annotations

import numpy as np

from hybrid_calib_ros.basics.arrays import Floats, Progress, rms
from hybrid_calib_ros.basics.image_grid import cell_of
from hybrid_calib_ros.calibration import calibrate
from hybrid_calib_ros.errors import CalibrationError
from hybrid_calib_ros.quality.comparison import compare
from hybrid_calib_ros.records.camera import CalibrationRecord


def real_error_px(record: CalibrationRecord, pixels: Floats, threads: int | None, progress: Progress) -> float:
    """The RMS over `pixels` (N, 2).

    A solve that took the print for exact and the pupil for fixed left their bias out of its figure. Its views are
    solved again, and its distance from that result counts as error.
    """
    stated = rms(record.uncertainty(pixels))
    if record.models_board_and_pupil:
        return stated
    try:
        renewed = calibrate(record.observations, threads=threads, progress=progress)
        apart = compare(renewed, record, whole_image=True).difference_px
    except CalibrationError:
        return stated
    if renewed.verdict.level == "failed":
        return stated
    apart = np.nan_to_num(apart[cell_of(pixels, record.image_size, apart.shape)])
    return max(stated, rms(np.hypot(apart, renewed.uncertainty(pixels))))
