"""Stage 4: the rotation that the pose graph leaves free, with the principal point and the aspect.

The paper's cost sorts neighbours by the very radius that it fits, and diverges on lenses with little distortion. One
smooth radial curve takes its place.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag
from scipy.spatial.transform import Rotation

from hybrid_calib_ros.basics.arrays import Floats
from hybrid_calib_ros.solver.adjustment.corners import by_pose_step
from hybrid_calib_ros.solver.adjustment.lens_rays import off_axis_rad
from hybrid_calib_ros.solver.adjustment.noise import Noise, typical_noise_px
from hybrid_calib_ros.solver.adjustment.planar_pose import unit
from hybrid_calib_ros.solver.adjustment.smooth_lens import SHAPE, SmoothLens
from hybrid_calib_ros.solver.problem import (
    Checkpoint,
    DenseEquations,
    Evaluation,
    minimise,
    no_checkpoint,
)
from hybrid_calib_ros.solver.refinement.effects import core_prior, curve_effects
from hybrid_calib_ros.solver.stages.radial_alignment import find_alignment

_CURVE_SPAN = 1.2  # of the widest ray, which the rotation may yet widen
_TAIL = 8.0  # between the robust start's and the final noise model's
_LOST_SQUARE = 1e8  # charged for a point that the lens cannot project
_State = tuple[Floats, SmoothLens, Floats]  # the rotation, the lens, and the lens's place in its prior


def resolve_ambiguity(
    points: Floats, pixels: Floats, guess: SmoothLens, most_points: int = 20_000, checkpoint: Checkpoint = no_checkpoint
) -> tuple[Floats, SmoothLens]:
    """The rotation (3, 3) that takes `points` (N, 3) into the true camera frame, and the lens that it implies.

    The refinement starts from no rotation and from the linear solution, and keeps the better end.
    """
    chosen = np.random.default_rng(0).permutation(len(points))[:most_points]
    bearings, pixels = unit(points[chosen]), pixels[chosen]
    starts = [(np.eye(3), guess.core())]
    if linear := find_alignment(bearings, pixels, guess.image_size):
        shape = guess.parameters[SHAPE]
        starts.append(
            (linear.rotation, SmoothLens.ideal(guess.image_size, guess.focal_px, shape, linear.centre, linear.aspect))
        )

    def squares(rotation: Floats, lens: SmoothLens) -> Floats:
        return np.nan_to_num(np.square(lens.linearise(bearings @ rotation.T)[0] - pixels).sum(axis=1), nan=_LOST_SQUARE)

    noise = Noise(min(typical_noise_px(squares(*start)) for start in starts), _TAIL)
    ends = [_refine(bearings, pixels, *start, noise, checkpoint) for start in starts]
    best = min(ends, key=lambda end: noise.loss(squares(*end))[0].sum())
    closer = Noise(typical_noise_px(squares(*best)), noise.tail)
    if closer.scale_px > noise.scale_px / 2:
        return best
    # Only at this scale do outliers stand out.
    return _refine(bearings, pixels, best[0], best[1].core(), closer, checkpoint)


def _refine(
    bearings: Floats, pixels: Floats, rotation: Floats, lens: SmoothLens, noise: Noise, checkpoint: Checkpoint
) -> tuple[Floats, SmoothLens]:
    seen_rad = float(off_axis_rad(bearings @ rotation.T).max())
    core, place = core_prior(lens)
    lens = lens.with_curve(_CURVE_SPAN * seen_rad)
    curve = curve_effects(lens, seen_rad)[0]
    basis = block_diag(np.eye(3), core.basis, curve.features * curve.least_size, np.zeros((1, 0)))  # no pupil

    def evaluate(state: _State) -> Evaluation:
        rotation, lens, place = state
        turned = bearings @ rotation.T
        predicted, by_point, by_lens, _ = lens.linearise(turned)
        loss, weights = noise.loss(np.nan_to_num(np.square(predicted - pixels).sum(axis=1), nan=_LOST_SQUARE))

        def equations() -> DenseEquations:
            root = np.sqrt(weights)[:, None]
            rows = np.concatenate([by_pose_step(by_point, turned)[:, :, :3], by_lens], axis=2) * root[:, None]
            data = DenseEquations.of(np.nan_to_num(rows, copy=False), np.nan_to_num(predicted - pixels) * root)
            hessian = basis.T @ data.hessian @ basis + np.diag(np.r_[0, 0, 0, np.ones(len(place))])
            return DenseEquations(hessian, data.gradient @ basis + np.r_[0, 0, 0, place])

        return float(loss.sum() + place @ place), equations

    def advance(state: _State, step: Floats) -> _State:
        rotation, lens, place = state
        moved = replace(lens, parameters=lens.parameters + (basis @ step)[3:])
        return Rotation.from_rotvec(step[:3]).as_matrix() @ rotation, moved, place + step[3:]

    start = rotation, lens, np.r_[place, np.zeros(curve.count)]
    return minimise(start, evaluate, advance, iterations=20, tolerance=1e-5, checkpoint=checkpoint)[:2]
