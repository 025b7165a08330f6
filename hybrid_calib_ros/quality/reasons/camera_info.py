"""Reasons about CameraInfo: where its model misses the lens, and which of its consumers go wrong.

The exports' notes take their figures from the functions here, so that one error has one figure.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from hybrid_calib_ros.basics.arrays import Floats, rms
from hybrid_calib_ros.models.base import ParametricModel
from hybrid_calib_ros.models.pinhole import PlumbBob
from hybrid_calib_ros.quality import inverses
from hybrid_calib_ros.quality.model_choice import FITTING_PX, PINHOLES, choose_model_of, used_corners
from hybrid_calib_ros.quality.reasons.finding import Finding
from hybrid_calib_ros.quality.reasons.measures import Measures
from hybrid_calib_ros.quality.stated_error import rough
from hybrid_calib_ros.records.camera import CalibrationRecord, Level
from hybrid_calib_ros.solver.pipeline import Solution
from hybrid_calib_ros.solver.stages.intrinsics import distances_px
from hybrid_calib_ros.solver.standards import tolerance_px

WEAK_RAYLESS_SHARE = 0.01  # of the lit image; less is the tips of its corners, which rectification crops anyway
_USE_THE_TABLE = "Use the lookup table, or images from the rectify node; both have the full accuracy."
_LEAVE_THE_CHOICE = "Leave the choice of model to the calibration."


def findings(measures: Measures) -> Iterator[Finding]:
    """At most one of them advises on the choice of model."""
    result = measures.result
    misfit = _misfit(measures)
    if misfit:
        yield misfit
    pixels, errors_px = opencv_round_trips_px(result.parametric, result)
    if errors_px.max() > inverses.ROUND_TRIP_PX:
        failing = measures.solution.fit.rays(pixels[errors_px > inverses.ROUND_TRIP_PX])
        message = (
            "OpenCV's undistortPoints, which image_geometry and most SLAM front ends call, cannot invert "
            f"{result.parametric_name} past {np.degrees(np.arccos(failing[:, 2].max())):.0f} degrees from the axis: "
            f"it is up to {errors_px.max():.1f} px off where the board was seen."
        )
        advice = "Mask the rim for those, or give them images from the rectify node."
        yield Finding("camera_info_inverse", "good", message, advice)
    if misreading := python_misreading(result.parametric, result):
        message, advice = misreading
        if not (misfit and misfit.advice == _LEAVE_THE_CHOICE):
            advice += _pinhole_offer(measures.solution, pixels)
        yield Finding("camera_info_equidistant", "good", message, advice)


def _misfit(measures: Measures) -> Finding | None:
    result, regions = measures.result, measures.solution.regions
    score = result.scores[result.parametric_name]
    is_off = score.rms_to_generic_px > max(FITTING_PX, result.rms_px)
    if score.invertible and not is_off:
        return None
    lead, advice = f"The best model for CameraInfo, {result.parametric_name},", _USE_THE_TABLE
    if result.parametric_name != choose_model_of(result):
        lead, advice = f"The model that you chose, {result.parametric_name},", _LEAVE_THE_CHOICE
    level: Level = "weak" if is_off and score.rms_to_generic_px > tolerance_px(result.image_size, 0.0) else "good"
    costs = []
    if is_off:
        costs.append(f"is off by {rough(score.rms_to_generic_px)} px ({rough(score.max_to_generic_px)} px at worst)")
    if score.invertible:
        return Finding("camera_info_misfit", level, f"{lead} {costs[0]}.", advice)

    rayless = np.isnan(result.parametric.unproject(regions.centres(regions.lit))[:, 2])
    if rayless.mean() > WEAK_RAYLESS_SHARE or rayless[regions.covered[regions.lit]].any():
        level = "weak"
        costs.append("has no ray for part of the image")
    else:
        costs.append("has no ray for the image's very corners")
    return Finding("camera_info_not_invertible", level, f"{lead} {', and '.join(costs)}.", advice)


def _pinhole_offer(solution: Solution, pixels: Floats) -> str:
    """For users who are bound to Python's image_geometry, a small error at the rim is the lesser evil."""
    rays = solution.fit.rays(pixels)
    for model in (solution.models[name] for name in PINHOLES):
        if rms(distances_px(model, rays, pixels)) <= FITTING_PX:
            worst_px = inverses.round_trip_px(inverses.opencv, model, pixels).max()
            return f" Or ask for the model {model.name}, which undistortPoints inverts to {worst_px:.1f} px at worst."
    return ""


def opencv_round_trips_px(model: ParametricModel, record: CalibrationRecord) -> tuple[Floats, Floats]:
    """Corners (N, 2) from all over, the outermost among them, and how far undistortPoints is off at each (N,)."""
    corners = used_corners(record)
    pixels = np.vstack([inverses.sampled(corners), inverses.outermost(corners, model.parameters[2:4])])
    return pixels, inverses.round_trip_px(inverses.opencv, model, pixels)


def python_misreading(model: ParametricModel, record: CalibrationRecord) -> tuple[str, str] | None:
    """What Python's image_geometry makes of a fisheye model at the corners, and what to do; None if harmless."""
    if model.name != "equidistant":
        return None
    pinhole = PlumbBob(model.image_size, np.r_[model.parameters, 0])
    pixels = inverses.sampled(used_corners(record))
    errors_px = inverses.round_trip_px(lambda _, at: inverses.opencv(pinhole, at), model, pixels)
    if errors_px.max() <= inverses.ROUND_TRIP_PX:
        return None
    return (
        "CameraInfo holds the fisheye model, equidistant. Python's image_geometry takes it for a pinhole model, and is "
        f"then {np.median(errors_px):.1f} px off at the median. C++ image_geometry and image_proc read it rightly.",
        "In Python, use cv2.fisheye, the lookup table, or images from the rectify node.",
    )
