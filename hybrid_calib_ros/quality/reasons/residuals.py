"""Reasons from the residuals: they are large, or they show a flexing board, a change of focus or a rolling shutter."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from hybrid_calib_ros.basics.arrays import rms
from hybrid_calib_ros.quality.reasons.finding import Finding, Outlook, as_reasons
from hybrid_calib_ros.quality.reasons.measures import Measures
from hybrid_calib_ros.quality.shutter import Skew, cost_px
from hybrid_calib_ros.quality.stated_error import rough
from hybrid_calib_ros.quality.symptoms import residual_unit_px
from hybrid_calib_ros.records.camera import Level, Reason
from hybrid_calib_ros.solver.refinement.fit import Fit

POOR_RMS_PX = 1.5
FAILED_RMS_PX = 4.0
LEAST_FOCAL_DRIFT = 0.001  # a pixel at 1000 px from the centre


def findings(measures: Measures) -> Iterator[Finding]:
    fit = measures.solution.fit
    # Noise is in the stated error. What neighbours share may be the lens's own misfit, and so comes on top.
    level = measures.level_at(math.hypot(measures.curable_px, measures.structured_px))
    symptoms = [*_changed_focus(measures), *_structure(measures, level)]
    poor_fit = list(_poor_fit(fit, "best", level))
    if measures.skew:  # which explains those symptoms, and takes their place
        is_costly = any(each.level != "good" for each in symptoms + poor_fit)
        symptoms = [_shutter(measures, measures.skew, is_costly)]
    yield from symptoms + poor_fit


def residual_reasons(fit: Fit) -> list[Reason]:
    """All that can be said of a given lens, with no solve of it."""
    return as_reasons(list(_poor_fit(fit, "given", "weak")))


def _poor_fit(fit: Fit, lens: str, level: Level) -> Iterator[Finding]:
    if fit.rms_px > POOR_RMS_PX * residual_unit_px(fit):
        yield Finding(
            "poor_fit",
            "failed" if fit.rms_px > FAILED_RMS_PX * residual_unit_px(fit) else level,
            f"The corners miss the {lens} lens by {rough(fit.rms_px)} px.",
            "Check that the board's description is right, that it is stiff, and that the images are sharp.",
        )


def _structure(measures: Measures, level: Level) -> Iterator[Finding]:
    if measures.split and measures.board_changed:
        message = (
            f"The board seems to have changed its shape: {len(measures.split.larger)} views show one bend, and "
            f"{len(measures.split.smaller)} another."
        )
    elif measures.is_structured:
        message = (
            f"The residuals are not random: neighbouring corners share an error of {rough(measures.structured_px)} px."
        )
    else:
        return
    advice = "Fix the board to something stiff, check its print and description, and hold it still for each view."
    yield Finding("structured_residuals", level, message, advice)


def _changed_focus(measures: Measures) -> Iterator[Finding]:
    """The stated error is of the views' mean lens. Any one image differs from that by the drift."""
    if measures.focal_drift <= LEAST_FOCAL_DRIFT or measures.board_changed:
        return
    regions, lens = measures.solution.regions, measures.solution.fit.estimate.lens
    drift_px = measures.focal_drift * rms(np.linalg.norm(regions.centres(regions.covered) - lens.centre, axis=1))
    level = measures.level_of_cost(drift_px, math.hypot(measures.curable_px, drift_px))
    yield Finding(
        "focus_changed",
        level,
        f"The focal length seems to vary by {measures.focal_drift:.1%} between views, which adds {rough(drift_px)} px "
        "to the stated error: the focus or the zoom may have changed.",
        "Turn off autofocus and image stabilisation, and lock the lens.",
        outlook=Outlook.START_AGAIN if level == "weak" else Outlook.ADD_VIEWS,
    )


def _shutter(measures: Measures, skew: Skew, has_costly_symptoms: bool) -> Finding:
    regions = measures.solution.regions
    lens_px = cost_px(skew, measures.solution.fit, regions.centres(regions.covered))
    named = shutter_behind_failure(skew)
    return replace(
        named,
        level="weak" if has_costly_symptoms else measures.level_of_cost(lens_px, measures.curable_px),
        message=f"{named.message} That may put the lens {rough(lens_px)} px off, which the stated error includes.",
    )


def shutter_behind_failure(skew: Skew) -> Finding:
    """With no figure that rests on the lens."""
    return Finding(
        "rolling_shutter",
        "weak",
        "The board or the camera seems to have moved under a rolling shutter: each view is skewed in its own way, "
        f"which leaves {rough(skew.residual_px)} px in the residuals.",
        "Rest the camera and the board for each view. In a video or a bag, slow and even movement does as well.",
    )


def undone_shutter(measures: Measures) -> Iterator[Finding]:
    """Said of a failed result too, since its corners are no longer those that were found."""
    if shutter := measures.undone_shutter:
        yield Finding(
            "rolling_shutter_undone",
            "good",
            f"The board moved under a rolling shutter, which skewed its corners by {shutter.skew_px:.1f} px. The "
            "frames beside each view gave its speed, and the calibration allows for that.",
            "Slower movement is safer. The calibration does not undo the shutter in later images.",
        )
