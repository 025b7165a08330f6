"""Reasons about perspective, which alone fixes the focal length: the boards' tilt and size, and a telecentric lens."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from hybrid_calib_ros.quality.reasons.finding import Finding, Outlook
from hybrid_calib_ros.quality.reasons.measures import Measures
from hybrid_calib_ros.solver.standards import LEAST_TILT_RAD

FAILED_TILT_RAD = np.radians(2)  # noise alone spreads parallel boards by about this
FAILED_FOCAL_RATIO = 0.05  # the focal length's uncertainty that fails a result
# With little tilt, noise passes for perspective, and the solve is surer than it should be: by this ratio at half of
# LEAST_TILT_RAD, and not at all from that tilt on.
MOST_OPTIMISM = 2.5
SMALL_BOARD_SPAN = 0.35  # of the image's shorter side; the advice asks for a half
TELECENTRIC_FIELD_RAD = np.radians(1)  # across the diagonal; a 300 mm lens on a half-inch sensor has 1.5
_TILTED = "views with the board tilted by 30 to 45 degrees: left, right, up and down"
_CLOSE = "Hold it close enough to fill half the image."


def findings(measures: Measures) -> Iterator[Finding]:
    tilt_rad = measures.tilt_rad
    trust = float(np.interp(tilt_rad, (LEAST_TILT_RAD / 2, LEAST_TILT_RAD), (1 / MOST_OPTIMISM, 1)))
    is_loose = measures.uncertainty.focal_ratio > trust * FAILED_FOCAL_RATIO
    is_large = _board_span(measures) >= SMALL_BOARD_SPAN
    field_rad = np.hypot(*measures.result.image_size) / measures.solution.fit.estimate.lens.focal_px
    is_telecentric = field_rad < TELECENTRIC_FIELD_RAD and tilt_rad >= LEAST_TILT_RAD and is_large

    if is_telecentric and (is_loose or measures.error.covered_px > measures.tolerance_px):
        yield Finding(
            "no_perspective",
            "failed",
            "The tilted boards show next to no perspective, as through a telecentric lens or a telescope.",
            "Such a camera needs a scale in pixels per metre, not a focal length.",
            outlook=Outlook.NO_VIEWS_HELP,
        )
    elif tilt_rad < FAILED_TILT_RAD:
        yield _not_fixed("the board was parallel in all of them")
    elif is_loose:
        yield _not_fixed("they show too little perspective" if is_large else "the board is too small in them")
    elif tilt_rad < LEAST_TILT_RAD:
        message = (
            f"The board's tilt varied by only {np.degrees(tilt_rad):.1f} degrees, so the error may be up to "
            f"{1 / trust:.1f} times the stated one."
        )
        yield Finding("little_tilt", measures.level_at(measures.curable_px / trust), message, views=_TILTED)


def _not_fixed(cause: str) -> Finding:
    message = f"These views cannot fix the focal length: {cause}."
    return Finding("focal_length_not_fixed", "failed", message, _CLOSE, views=_TILTED)


def _board_span(measures: Measures) -> float:
    """The board's length in the median view, over the image's shorter side."""
    corners = measures.solution.fit.bundle.corners
    lengths = [np.ptp(pixels, axis=0).max() for pixels in corners.split(corners.pixels)]
    return float(np.median(lengths) / min(measures.result.image_size))
