"""Departures from radial symmetry, as effects on the lens's 2D spline.

Each has its rotation taken out, so that the camera frame stays the one that `frame.py` defines.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from hybrid_calib_ros.basics.arrays import Floats
from hybrid_calib_ros.solver.adjustment.lens_rays import off_axis_rad
from hybrid_calib_ros.solver.adjustment.smooth_lens import SmoothLens
from hybrid_calib_ros.solver.refinement.effects import Effect, bell, principal_features
from hybrid_calib_ros.solver.refinement.frame import Frame, decentring, from_centre

WIDEST_BROWN_RAD = 1.3  # his formula lives in the plane z = 1
USUAL_DECENTRING = 3e-4  # of the image's longer side: Brown's p of 6e-4 on a lens of 90 degrees
MOST_SIZE = 0.03  # of the image's longer side; far above any lens's asymmetry
FIELD_FRACTIONS = (2, 4, 8, 16)  # the image's longer side over a field's length; the spline can hold none finer
_BROWN_MARGIN_RAD, _BROWN_LAST_RAD = 0.3, 1.4  # his formula is held from this far past the corners, short of its pole


def asymmetry_effects(
    lens: SmoothLens, seen_angle_rad: float, pixels: Floats, brown_weight: float | None = None
) -> list[Effect]:
    """In pixels: the known faults of lenses, then ever finer fields of any form. `pixels` (N, 2) are the corners.

    The faults keep Brown's frame and the fields the symmetric one. Together they could make up any rotation, so a lens
    with both needs one frame for all, which its `brown_weight` gives.
    """
    side = max(lens.image_size)
    (rows, columns), (width, height) = lens.cells, lens.image_size
    across, down = (np.arange(-1, n + 2) * size / n - 0.5 for n, size in ((columns, width), (rows, height)))
    knots = np.stack(np.meshgrid(across, down), axis=2).reshape(-1, 2)
    x, y = from_centre(lens, knots)
    frame = Frame.of(lens, seen_angle_rad, pixels)
    rotations = frame.rotations_at(knots)
    fault_weight, field_weight = (1.0, 0.0) if brown_weight is None else (brown_weight, brown_weight)
    in_symmetric_frame = frame.rotation_in(frame.spread @ rotations, 0.0) @ frame.spread
    in_browns_frame = frame.rotation_in(frame.spread @ rotations, 1.0) @ frame.spread

    def effect(name: str, features: Floats, free_form: bool = False, is_browns: bool = False) -> Effect:
        weight = field_weight if free_form else fault_weight
        rotation = (1 - weight) * in_symmetric_frame @ features
        if not is_browns:
            rotation += weight * in_browns_frame @ features
        levelled = features - rotations @ rotation
        most = MOST_SIZE * side
        return Effect(name, lens.dense_count, levelled, most_size=most, lens_fault=not free_form, free_form=free_form)

    effects = [replace(effect("decentring", decentring(x, y), is_browns=True), usual_size=USUAL_DECENTRING * side)]
    if seen_angle_rad < WIDEST_BROWN_RAD:  # the form that OpenCV's models have
        angles = np.minimum(off_axis_rad(frame.rays(knots)), min(seen_angle_rad + _BROWN_MARGIN_RAD, _BROWN_LAST_RAD))
        gain = np.tan(angles) / np.tan(seen_angle_rad) / np.maximum(np.hypot(x, y), 1e-9)
        effects.append(effect("decentring before distortion", decentring(x * gain, y * gain), is_browns=True))
    effects.append(effect("skew", np.r_[y, x][:, None]))
    effects.append(effect("sensor tilt", np.c_[np.r_[x * x, x * y], np.r_[x * y, y * y]]))
    for fraction in FIELD_FRACTIONS:
        field = np.kron(*(principal_features(bell(at, at, side / fraction), 1e-3) for at in (down, across)))
        strength = np.linalg.norm(field, axis=0)
        weakest = 0.001 * fraction**1.6  # the finer a field, the more of its faint terms go, to bound its cost
        both = np.kron(np.eye(2), field[:, strength > weakest * strength.max()])
        # The finest field costs the most, and anything that it could find shows in a coarser one too.
        finest = fraction == FIELD_FRACTIONS[-1]
        effects.append(replace(effect(f"field 1/{fraction}", both, free_form=True), beside_fields=finest))
    return effects
