"""The error that a calibration states, and the one sentence that says it wherever a verdict is shown.

Both come from the record alone, so a result that an earlier release stored has them too.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

from hybrid_calib_ros.basics.arrays import rms
from hybrid_calib_ros.basics.image_grid import cell_centres, cell_of
from hybrid_calib_ros.records.camera import CalibrationRecord

# Results of revision 1 state too little: where the board never was as little as a tenth of the real error.
ERROR_REVISION = 2


@dataclass(frozen=True)
class StatedError:
    """RMS errors over parts of the lit image."""

    covered_px: float  # where the board was
    rest_px: float | None  # where it never was; None if it was everywhere
    covered_share: float

    @staticmethod
    def of(record: CalibrationRecord) -> StatedError:
        covered = record.generic.coverage.ravel()
        centres = cell_centres(record.image_size, record.generic.coverage.shape)
        rest = record.lit[cell_of(centres, record.image_size, record.lit.shape)] & ~covered
        return StatedError(
            covered_px=record.expected_error_px,
            rest_px=rms(record.uncertainty(centres[rest])) if rest.any() else None,
            covered_share=float(covered.sum() / max(1, (covered | rest).sum())),
        )

    @property
    def whole_px(self) -> float:
        """Over all of the lit image."""
        rest_px = self.rest_px or 0.0
        return math.sqrt(self.covered_share * self.covered_px**2 + (1 - self.covered_share) * rest_px**2)


def states_its_whole_error(record: CalibrationRecord) -> bool:
    return record.models_board_and_pupil and record.error_revision >= ERROR_REVISION


def error_sentence(record: CalibrationRecord) -> str:
    """Empty for a failed result, whose lens is no measure of anything."""
    if record.verdict.level == "failed":
        return ""
    error = StatedError.of(record)
    at_least = "" if states_its_whole_error(record) else "at least "
    lead = f"Expect errors of {at_least}{rough(error.covered_px)} px"
    if error.rest_px is None:
        return f"{lead} over the whole image."
    return f"{lead} where the board was, and {at_least}{rough(error.rest_px)} px in the rest of the image."


def rough(value: float) -> str:
    """Two digits or so, without an exponent. Errors are written this way everywhere, so that one has one figure."""
    if not math.isfinite(value) or abs(value) >= 1e5:
        return "very large"
    for least, decimals in ((9.95, 0), (0.995, 1), (0.0995, 2)):
        if abs(value) >= least:
            return f"{value:.{decimals}f}"
    return f"{value:.3f}" if abs(value) >= 0.00095 else f"{value:.6f}".rstrip("0").rstrip(".")  # never 0.000
