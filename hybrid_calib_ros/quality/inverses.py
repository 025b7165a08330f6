"""How other tools take a pixel to a ray, where they stop after a fixed number of steps, converged or not.

A model can fit a lens and still be far off in such a tool. Each function repeats the tool's own arithmetic, so that no
result depends on which OpenCV is installed here. They take a model and pixels (N, 2), and give directions (N, 3).
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from hybrid_calib_ros.basics.arrays import Floats
from hybrid_calib_ros.models.base import ParametricModel
from hybrid_calib_ros.models.curves import polynomial
from hybrid_calib_ros.models.distortion import Distortion
from hybrid_calib_ros.models.sphere import onto_sphere

Inverse = Callable[[ParametricModel, Floats], Floats]

ROUND_TRIP_PX = 0.5  # an inverse works if it lands in the pixel that it started from
_OUTERMOST_CORNERS, _SAMPLED_CORNERS = 500, 2_000
_BROWN = ("k1", "k2", "p1", "p2")
_ODD_POWERS = np.array([1, 3, 5, 7, 9])


def round_trip_px(inverse: Inverse, model: ParametricModel, pixels: Floats) -> Floats:
    """(N,) from each pixel to where the model projects its inverse; at most the image's diagonal."""
    with np.errstate(all="ignore"):
        return np.fmin(np.hypot(*(model.bare_project(inverse(model, pixels)) - pixels).T), np.hypot(*model.image_size))


def outermost(pixels: Floats, centre: Floats) -> Floats:
    """The corners at which an inverse fails first."""
    return pixels[np.argsort(-np.hypot(*(pixels - centre).T), kind="stable")[:_OUTERMOST_CORNERS]]


def sampled(pixels: Floats) -> Floats:
    """Enough of the corners for a median or an RMS."""
    return pixels[:: 1 + len(pixels) // _SAMPLED_CORNERS]


def opencv(model: ParametricModel, pixels: Floats) -> Floats:
    """undistortPoints with its default criteria, from cv::fisheye for an equidistant model."""
    plane = _plane(model, pixels)
    if model.name == "equidistant":
        radius = np.minimum(_lengths(plane), np.pi / 2)  # it cuts the distorted angle, which comes before 90 degrees
        return _ahead(plane * np.tan(_newton_angle(model, radius, 10)) / radius)
    named = model.named_parameters
    above, below = ([1.0, *(named.get(f"k{n}", 0.0) for n in terms)] for terms in ((1, 2, 3), (4, 5, 6)))
    tangential = Distortion(("p1", "p2"), np.array([named.get("p1", 0.0), named.get("p2", 0.0)]))
    ideal, given_up = plane, np.zeros(len(pixels), bool)
    for _ in range(5):
        squared = ideal[0] ** 2 + ideal[1] ** 2
        shrink = polynomial(below, squared) / polynomial(above, squared)
        given_up |= shrink < 0
        ideal = (plane + ideal - tangential.apply(ideal)) * shrink
    return _ahead(np.where(given_up, plane, ideal))


def kalibr(model: ParametricModel, pixels: Floats) -> Floats:
    """For equidistant, 20 substitutions. For radtan and omni, 5 of Newton's steps."""
    ideal = plane = _plane(model, pixels)
    if model.name == "equidistant":
        angle = radius = _lengths(plane)
        for _ in range(20):
            angle = radius / polynomial(np.r_[1, model.parameters[4:]], angle**2)
        return _ahead(plane * np.tan(angle) / radius)
    distortion = _brown(model)
    for _ in range(5):
        moved, ((aa, ab), (_, bb)), _ = distortion.linearise(ideal)
        across, down = plane - moved
        ideal = ideal + np.array([bb * across - ab * down, aa * down - ab * across]) / (aa * bb - ab * ab)
    return _lifted(model, ideal)


def vins(model: ParametricModel, pixels: Floats) -> Floats:
    """For PINHOLE and MEI: 8 substitutions."""
    ideal = plane = _plane(model, pixels)
    distortion = _brown(model)
    for _ in range(8):
        ideal = ideal + plane - distortion.apply(ideal)
    return _lifted(model, ideal)


def basalt(model: ParametricModel, pixels: Floats) -> Floats:
    """For kb4: 3 of Newton's steps."""
    plane = _plane(model, pixels)
    angle = _newton_angle(model, _lengths(plane), 3)
    return np.vstack([plane * np.sin(angle) / _lengths(plane), np.cos(angle)]).T


def _plane(model: ParametricModel, pixels: Floats) -> Floats:
    return ((pixels - model.parameters[2:4]) / model.parameters[:2]).T


def _lengths(plane: Floats) -> Floats:
    return np.hypot(*plane) + 1e-100


def _ahead(plane: Floats) -> Floats:
    return np.vstack([plane, np.ones(plane.shape[1])]).T


def _lifted(model: ParametricModel, plane: Floats) -> Floats:
    return onto_sphere(_ahead(plane).T, model.named_parameters["xi"]).T if model.name == "mei" else _ahead(plane)


def _brown(model: ParametricModel) -> Distortion:
    return Distortion(_BROWN, np.array([model.named_parameters[name] for name in _BROWN]))


def _newton_angle(model: ParametricModel, radius: Floats, steps: int) -> Floats:
    terms, angle = np.r_[1, model.parameters[4:]], radius
    for _ in range(steps):
        angle = angle - (angle * polynomial(terms, angle**2) - radius) / polynomial(terms * _ODD_POWERS, angle**2)
    return angle
