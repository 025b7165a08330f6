"""The verdict's reasons about CameraInfo: where its model misses the lens, and which of its consumers go wrong."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from hybrid_calib_ros.basics.arrays import Floats, rms
from hybrid_calib_ros.models.base import ParametricModel
from hybrid_calib_ros.models.pinhole import PlumbBob
from hybrid_calib_ros.quality import inverses
from hybrid_calib_ros.quality.model_choice import FITTING_PX, PINHOLES
from hybrid_calib_ros.records.camera import ModelScore, Reason
from hybrid_calib_ros.solver.pipeline import Solution
from hybrid_calib_ros.solver.stages.intrinsics import distances_px
from hybrid_calib_ros.solver.standards import tolerance_px

_USE_THE_TABLE = "Use the lookup table, or images from the rectify node; both have the full accuracy."
_LEAVE_THE_CHOICE = "Leave the choice of model to the calibration."


def camera_info_reasons(solution: Solution, name: str, score: ModelScore, was_asked_for: bool) -> Iterator[Reason]:
    fit, model, regions = solution.fit, solution.models[name], solution.regions
    lead, advice = f"No CameraInfo model fits this lens: the best, {name},", _USE_THE_TABLE
    if was_asked_for:
        lead, advice = f"The model that you chose, {name},", _LEAVE_THE_CHOICE
    if not score.invertible:
        yield Reason("camera_info_not_invertible", "weak", f"{lead} has no ray for part of the image.", advice)
    elif score.rms_to_generic_px > max(FITTING_PX, fit.rms_px):
        serious = score.rms_to_generic_px > tolerance_px(regions.image_size, 0.0)
        message = (
            f"{lead} is off by {score.rms_to_generic_px:.2f} px, and by {score.max_to_generic_px:.1f} px at worst."
        )
        yield Reason("camera_info_misfit", "weak" if serious else "good", message, advice)

    corners = fit.bundle.corners.pixels[fit.kept]
    some = inverses.sampled(corners)
    pixels = np.vstack([some, inverses.outermost(corners, model.parameters[2:4])])
    errors_px = inverses.round_trip_px(inverses.opencv, model, pixels)
    if errors_px.max() > inverses.ROUND_TRIP_PX:
        reach_deg = np.degrees(np.arccos(fit.rays(pixels[errors_px > inverses.ROUND_TRIP_PX])[:, 2].max()))
        message = (
            f"OpenCV's undistortPoints, which image_geometry and most SLAM front ends call, cannot invert {name} past "
            f"{reach_deg:.0f} degrees from the axis: it is up to {errors_px.max():.1f} px off where the board was seen."
        )
        advice = advice if was_asked_for else f"No CameraInfo model both fits and inverts, so mask the rim. {advice}"
        yield Reason("camera_info_inverse", "good", message, advice)
    if misreading := python_misreading(model, some):
        message, advice = misreading
        yield Reason("camera_info_equidistant", "good", message, advice + _pinhole_offer(solution, pixels))


def _pinhole_offer(solution: Solution, pixels: Floats) -> str:
    """For users who are bound to Python's image_geometry, a small error at the rim is the lesser evil."""
    rays = solution.fit.rays(pixels)
    for model in (solution.models[name] for name in PINHOLES):
        if rms(distances_px(model, rays, pixels)) <= FITTING_PX:
            worst_px = inverses.round_trip_px(inverses.opencv, model, pixels).max()
            return f" Or ask for the model {model.name}, which undistortPoints inverts to {worst_px:.1f} px at worst."
    return ""


def python_misreading(model: ParametricModel, pixels: Floats) -> tuple[str, str] | None:
    """What Python's image_geometry makes of a fisheye model at `pixels`, and what to do; None if that is harmless."""
    if model.name != "equidistant":
        return None
    pinhole = PlumbBob(model.image_size, np.r_[model.parameters, 0])
    errors_px = inverses.round_trip_px(lambda _, at: inverses.opencv(pinhole, at), model, pixels)
    if errors_px.max() <= inverses.ROUND_TRIP_PX:
        return None
    return (
        "CameraInfo holds the fisheye model, equidistant. Python's image_geometry takes it for a pinhole model, and is "
        f"then {np.median(errors_px):.1f} px off at the median. C++ image_geometry and image_proc read it rightly.",
        "In Python, use cv2.fisheye, the lookup table, or images from the rectify node.",
    )
