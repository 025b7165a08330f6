"""Departures from radial symmetry, as effects on the lens's 2D spline that leave the camera frame where it is.

A free 2D model can absorb any rotation of the camera: that is the paper's ambiguity. Each field here has that rotation
taken out, so the frame stays the one in which the lens is most nearly symmetric.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.sparse import block_diag, csr_matrix

from hybrid_calib_ros.basics.arrays import Floats
from hybrid_calib_ros.basics.image_grid import cell_centres, cell_of, grid_shape
from hybrid_calib_ros.solver.adjustment.corners import by_pose_step
from hybrid_calib_ros.solver.adjustment.lens_rays import LensRays, off_axis_rad
from hybrid_calib_ros.solver.adjustment.smooth_lens import SmoothLens
from hybrid_calib_ros.solver.refinement.effects import Effect, bell, principal_features

WIDEST_BROWN_RAD = 1.3  # his formula lives in the plane z = 1
USUAL_DECENTRING = 3e-4  # of the image's longer side: Brown's p of 6e-4 on a lens of 90 degrees
# Of a smooth field's RMS, what lies along any one turn. Simulated ripples have 0.2 on average, but some over 0.6, and
# the stated error should cover those within three deviations.
HIDDEN_SHARE = 0.25
MOST_SIZE = 0.03  # of the image's longer side; far above any lens's asymmetry
FIELD_FRACTIONS = (2, 4, 8, 16)  # the image's longer side over a field's length; the spline can hold none finer
_BROWN_MARGIN_RAD, _BROWN_LAST_RAD = 0.3, 1.4  # his formula is held from this far past the corners, short of its pole
_SEEN_CELLS = 40


def asymmetry_effects(lens: SmoothLens, seen_angle_rad: float, pixels: Floats) -> list[Effect]:
    """In pixels: the known faults of lenses, then ever finer fields of any form. `pixels` (N, 2) are the corners."""
    side, rays = max(lens.image_size), LensRays(lens.core(), seen_angle_rad)
    (rows, columns), (width, height) = lens.cells, lens.image_size
    across, down = (np.arange(-1, n + 2) * size / n - 0.5 for n, size in ((columns, width), (rows, height)))
    knots = np.stack(np.meshgrid(across, down), axis=2).reshape(-1, 2)
    x, y = (2 * (knots - lens.centre) / side).T

    forms = {"decentring": _decentring(x, y)}
    if seen_angle_rad < WIDEST_BROWN_RAD:
        angles = np.minimum(off_axis_rad(rays(knots)), min(seen_angle_rad + _BROWN_MARGIN_RAD, _BROWN_LAST_RAD))
        gain = np.tan(angles) / np.tan(seen_angle_rad) / np.maximum(np.hypot(x, y), 1e-9)
        forms["decentring before distortion"] = _decentring(x * gain, y * gain)
    turns, turn_of = _unexplained_turns(lens, rays, knots, pixels)

    def effect(name: str, features: Floats, level: bool = True) -> Effect:
        features = features - turns @ (turn_of @ features) if level else features
        usual = USUAL_DECENTRING * side * (name == "decentring")
        return Effect(name, lens.dense_count, features, most_size=MOST_SIZE * side, usual_size=usual)

    # A decentred element defines its own frame. Beside a free field it cannot: the two would add up to any rotation.
    effects = [replace(effect(name, form, level=False), beside_fields=False) for name, form in forms.items()]
    effects.append(effect("skew", np.r_[y, x][:, None]))
    effects.append(effect("sensor tilt", np.c_[np.r_[x * x, x * y], np.r_[x * y, y * y]]))
    for fraction in FIELD_FRACTIONS:
        field = np.kron(*(principal_features(bell(at, at, side / fraction), 1e-3) for at in (down, across)))
        strength = np.linalg.norm(field, axis=0)
        weakest = 0.001 * fraction**1.6  # the finer a field, the more of its faint terms go, to bound its cost
        both = np.kron(np.eye(2), field[:, strength > weakest * strength.max()])
        # The finest field costs the most, and anything that it could find shows in a coarser one too.
        finest = True if fraction == FIELD_FRACTIONS[-1] else None
        effects.append(replace(effect(f"field 1/{fraction}", both), free_form=True, beside_fields=finest))
    return effects + [replace(effect(f"level {name}", form), beside_fields=True) for name, form in forms.items()]


def _decentring(x: Floats, y: Floats) -> Floats:
    return np.array([np.r_[3 * x * x + y * y, 2 * x * y], np.r_[2 * x * y, x * x + 3 * y * y]]).T


def _motions(lens: SmoothLens, rays: LensRays, pixels: Floats) -> Floats:
    """(2N, 8): how u, then v, move with the camera's three turns and with the ideal lens's five parameters."""
    directions = rays(pixels, most_rad=min(rays.last_angle_rad, lens.curve_span_rad))
    _, by_point, by_lens, _ = lens.core().linearise(directions)
    moves = np.concatenate([by_pose_step(by_point, directions)[:, :, :3], by_lens], axis=2)
    return np.nan_to_num(moves).swapaxes(0, 1).reshape(-1, moves.shape[2])


def _spread(lens: SmoothLens, pixels: Floats) -> csr_matrix:
    """(2N, C): the displacement of u, then of v, from the control points."""
    controls = np.zeros(2 * int(np.prod(np.add(lens.cells, 3))))
    basis = replace(lens, parameters=np.r_[lens.symmetric().parameters, controls]).displacement(pixels)[2]
    return block_diag([basis, basis], "csr")


def _unexplained_turns(lens: SmoothLens, rays: LensRays, knots: Floats, pixels: Floats) -> tuple[Floats, Floats]:
    """What turning the camera does to the image that no symmetric lens can, as control points (C, 3).

    Also the map (3, C) from any control points to the turn that they hold, over the part of the image with corners.
    """
    cells = np.zeros(grid_shape(lens.image_size, _SEEN_CELLS), bool)
    cells[cell_of(pixels, lens.image_size, cells.shape)] = True
    seen = cell_centres(lens.image_size, cells.shape)[cells.ravel()]
    at_seen, at_knots, spread = _motions(lens, rays, seen), _motions(lens, rays, knots), _spread(lens, seen)
    turns = at_knots[:, :3] - at_knots[:, 3:] @ np.linalg.lstsq(at_seen[:, 3:], at_seen[:, :3], rcond=None)[0]
    return turns, np.linalg.pinv(np.column_stack([spread @ turns, at_seen[:, 3:]]))[:3] @ spread


def frame_doubt(lens: SmoothLens, fields: list[Floats], seen_angle_rad: float, covered: Floats) -> Floats:
    """(3, T) standard deviations of the frame, as rotation vectors, for a lens with these free-form control points.

    Whatever part of its asymmetry happens to look like a turn cannot be told from one, with any number of views.
    """
    if not fields:
        return np.zeros((3, 0))
    motions = _motions(lens, LensRays(lens.core(), seen_angle_rad), covered)
    moves = np.column_stack([motions[:, :3], _spread(lens, covered) @ sum(fields)])
    moves -= motions[:, 3:] @ np.linalg.lstsq(motions[:, 3:], moves, rcond=None)[0]
    _, strengths, axes = np.linalg.svd(moves[:, :3], full_matrices=False)
    return axes.T * (HIDDEN_SHARE * np.linalg.norm(moves[:, 3]) / (strengths + 1e-12))
