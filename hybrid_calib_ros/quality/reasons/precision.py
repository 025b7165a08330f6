"""Reasons from the stated error where the board was: the part that views can cure, and the part that they cannot."""

from __future__ import annotations

from collections.abc import Iterator

from hybrid_calib_ros.quality.reasons.finding import Finding
from hybrid_calib_ros.quality.reasons.measures import Measures
from hybrid_calib_ros.quality.stated_error import rough

WEAK_AXIS_TOLERANCES = 1.5  # an error that no view can cure gets this much more room


def findings(measures: Measures) -> Iterator[Finding]:
    error_px = measures.error.covered_px
    doubt_px = measures.lens_doubt_px
    if measures.curable_px > measures.tolerance_px:
        yield Finding(
            "uncertain",
            "weak",
            f"The error of {rough(error_px)} px is past the limit for a good calibration, "
            f"{rough(measures.tolerance_px)} px.",
            views="close, strongly tilted views, above all near the image's edges",
        )
    if doubt_px > max(measures.tolerance_px, measures.curable_px):
        yield Finding(
            "asymmetric_lens",
            measures.level_at(error_px / WEAK_AXIS_TOLERANCES),
            "The lens is not quite symmetric, as happens behind a window. The table follows it, but such a lens "
            f"defines the direction of the camera's axis only to {rough(doubt_px)} px, which is part of the stated "
            "error.",
            "Measure the camera's mounting on the robot with this calibration.",
        )
