"""Holding a fit's camera frame where `frame.py` defines it, and how firmly it is held."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from hybrid_calib_ros.basics.arrays import Floats
from hybrid_calib_ros.solver.refinement.asymmetry import asymmetry_effects
from hybrid_calib_ros.solver.refinement.fit import Fit
from hybrid_calib_ros.solver.refinement.frame import Frame

SAME_WEIGHT = 0.1  # a smaller change of the frame's definition is not worth another adjustment
SAME_CENTRE = 0.01  # of the image's longer side; usual decentring moves the centre less


def reframed(fit: Fit) -> Fit:
    """With asymmetry effects that suit the present lens, or else this very fit. Adjust the poses afterwards.

    They hold the frame where the asymmetry puts it, and lie about the centre, which strong decentring moves far.
    """
    lens = fit.ideal_lens
    if lens is None:
        return fit
    centre = fit.estimate.lens.centre
    weight = _likeliest_brown_weight(fit)
    if np.linalg.norm(centre - lens.centre) > SAME_CENTRE * max(lens.image_size):
        # The rest stays, because the fitted core is no lens without its curve.
        lens = replace(lens, parameters=np.r_[centre, lens.parameters[2:]])
    elif _is_same_weight(weight, fit.brown_weight):
        return fit
    pixels = fit.bundle.corners.pixels[fit.kept]
    anew = {effect.name: effect for effect in asymmetry_effects(lens, fit.seen_angle_rad, pixels, weight)}
    effects = [anew.get(effect.name, effect) for effect in fit.effects]
    return replace(fit, effects=effects, brown_weight=weight, ideal_lens=lens).resized(fit.sizes)


def frame_doubt(fit: Fit) -> Floats:
    """(3, T) modes of the camera frame that no view can settle, as rotation vectors."""
    field = fit.free_field()
    return np.zeros((3, 0)) if field is None else _frame_of(fit).doubt(field, fit.brown_weight or 0.0)


def _likeliest_brown_weight(fit: Fit) -> float | None:
    field = fit.free_field()
    if field is None or not any(name.startswith("decentring") for name in fit.sizes):
        return None
    return _frame_of(fit).asymmetry(field).brown_weight


def _is_same_weight(first: float | None, second: float | None) -> bool:
    if first is None or second is None:
        return first is None and second is None
    return abs(first - second) < SAME_WEIGHT


def _frame_of(fit: Fit) -> Frame:
    return Frame.of(fit.estimate.lens, fit.seen_angle_rad, fit.bundle.corners.pixels[fit.kept])
