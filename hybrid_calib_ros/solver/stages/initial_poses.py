"""Stage 1: board poses for any lens, with no focal guess.

Zhang's closed form fails on fisheyes, so it is only one candidate in a search over ideal lenses.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from hybrid_calib_ros.basics.arrays import Floats, ImageSize
from hybrid_calib_ros.solver.adjustment.bundle import Bundle, Estimate
from hybrid_calib_ros.solver.adjustment.corners import Corners
from hybrid_calib_ros.solver.adjustment.lens_rays import LensRays, off_axis_rad
from hybrid_calib_ros.solver.adjustment.noise import Noise, typical_noise_px
from hybrid_calib_ros.solver.adjustment.planar_pose import planar_poses, ray_homographies, unit
from hybrid_calib_ros.solver.adjustment.smooth_lens import SHAPE, SmoothLens, ideal_curve
from hybrid_calib_ros.solver.camera_problem import advance, evaluate
from hybrid_calib_ros.solver.problem import Checkpoint, Steps, minimise, no_checkpoint
from hybrid_calib_ros.solver.refinement.effects import core_prior
from hybrid_calib_ros.solver.resection import inlier_sample, rough_poses, settle_poses
from hybrid_calib_ros.solver.terms.corners import Misfit

# A start needs only a sample of the views, and of each view's corners.
SEARCH_VIEWS, SEARCH_CORNERS = 12, 32
POLISH_VIEWS, POLISH_CORNERS, POLISH_ROUNDS = 60, 48, 4
_OUTERMOST = 0.99  # the quantile that stands for the outermost corner, which itself may be an outlier
_ASPECTS = (0.3, 3.0)  # of a pixel: no sensor or anamorphic lens is outside these
_SETTLED_NOISE_SHARE = 0.1  # a round that cuts the noise to less was weighted for the wrong noise, and is repeated
# The candidates' angles at the outermost corner, by the ideal curve's shape: pinhole, then equidistant.
_EDGE_ANGLES_DEG = {1.0: (1, 2, 3, 4.5, 7, 10, 14, 19, 25, 32, 40, 48, 56, 64, 72), 0.0: tuple(range(32, 145, 8))}


def initial_poses(
    corners: Corners, image_size: ImageSize, checkpoint: Checkpoint = no_checkpoint
) -> Estimate[SmoothLens]:
    """Every view's pose, and the ideal lens that explains them."""
    few = corners.thinned(POLISH_CORNERS)
    some = _spread_views(few, POLISH_VIEWS)
    estimate = _polish(some, _search(some, image_size, checkpoint), checkpoint)
    if len(some.names) == len(few.names):
        return estimate
    estimate = replace(estimate, poses=rough_poses(few, LensRays(estimate.lens)))
    return settle_poses(robust_bundle(few, estimate), estimate, checkpoint=checkpoint)[0]


def _spread_views(corners: Corners, count: int) -> Corners:
    views = np.arange(len(corners.names))
    return corners.select_views(np.isin(views, np.linspace(0, views[-1], count).round()))


def _search(corners: Corners, image_size: ImageSize, checkpoint: Checkpoint) -> SmoothLens:
    centre = (np.array(image_size) - 1) / 2
    reach = np.quantile(np.linalg.norm(corners.pixels - centre, axis=1), _OUTERMOST)
    candidates = [
        SmoothLens.ideal(image_size, reach / ideal_curve(np.radians([edge]), shape)[0][0], shape, centre)
        for shape, edges in _EDGE_ANGLES_DEG.items()
        for edge in edges
    ]
    corners = _spread_views(corners, SEARCH_VIEWS)
    rows = inlier_sample(corners, SEARCH_CORNERS)
    board, pixels = corners.board[rows], corners.pixels[rows]
    if zhang := zhang_lens(board, pixels, image_size):
        candidates.append(zhang)
    checkpoint()
    rays = np.vstack([_ideal_rays(lens, pixels) for lens in candidates])
    directions = planar_poses(np.tile(board, (len(candidates), 1, 1)), rays, 1)[1].reshape(len(candidates), -1, 3)
    errors = []
    for lens, placed in zip(candidates, directions, strict=True):
        misses = np.linalg.norm(lens.linearise(placed)[0].reshape(pixels.shape) - pixels, axis=2)
        errors.append(np.log(np.median(np.nan_to_num(misses, nan=1e6), axis=1) + 1e-3).mean())
    return candidates[int(np.argmin(errors))]


def _ideal_rays(lens: SmoothLens, pixels: Floats) -> Floats:
    """Closed forms for the two shapes of the search."""
    plane = (pixels - lens.centre) / lens.stretch / lens.focal_px
    radius = np.linalg.norm(plane, axis=-1, keepdims=True)
    if lens.parameters[SHAPE]:
        return unit(np.concatenate([plane, np.ones_like(radius)], axis=-1))
    return np.concatenate([plane * np.sinc(radius / np.pi), np.cos(radius)], axis=-1)


def zhang_lens(board: Floats, pixels: Floats, image_size: ImageSize) -> SmoothLens | None:
    """Zhang's closed form without skew, from (V, M, 2) points. None where it has no sensible solution."""
    middle, scale = (np.array(image_size) - 1) / 2, max(image_size)
    rays = _ideal_rays(SmoothLens.ideal(image_size, scale, 1.0, middle), pixels)
    first, second = ray_homographies(board - board.mean(axis=1, keepdims=True), rays).transpose(2, 1, 0)[:2]

    def terms(a: Floats, b: Floats) -> Floats:
        products = [a[0] * b[0], a[1] * b[1], a[0] * b[2] + a[2] * b[0], a[1] * b[2] + a[2] * b[1], a[2] * b[2]]
        return (products / (np.square(first).sum(axis=0) + 1e-100)).T

    system = np.vstack([terms(first, second), terms(first, first) - terms(second, second)])
    xx, yy, x, y, constant = np.linalg.svd(system)[2][-1]
    with np.errstate(all="ignore"):
        offset, focals = -np.array([x / xx, y / yy]), np.sqrt((constant - x * x / xx - y * y / yy) / np.array([xx, yy]))
        if not (np.all(np.abs(offset) < 0.5) and _ASPECTS[0] < focals[1] / focals[0] < _ASPECTS[1]):
            return None
    return SmoothLens.ideal(image_size, focals[0] * scale, 1.0, middle + offset * scale, focals[1] / focals[0])


def robust_bundle(corners: Corners, estimate: Estimate[SmoothLens]) -> Bundle:
    """For an ideal lens, with a heavy-tailed noise that is sized by the errors at `estimate`."""
    bundle = Bundle(corners, Noise(1.0), core_prior(estimate.lens)[0])
    return replace(bundle, noise=Noise(2 * typical_noise_px(bundle.squares(estimate))))


def _polish(corners: Corners, lens: SmoothLens, checkpoint: Checkpoint) -> Estimate[SmoothLens]:
    """Free the ideal lens's five parameters, and give views that settled in a wrong minimum another start."""
    estimate = Estimate(lens, rough_poses(corners, LensRays(lens)), core_prior(lens)[1])
    for _ in range(POLISH_ROUNDS):
        before = robust_bundle(corners, estimate)
        estimate = _adjust_with_poses_following(before, estimate, checkpoint)
        after = robust_bundle(corners, estimate)
        rays = LensRays(estimate.lens, np.quantile(off_axis_rad(after.points(estimate)), _OUTERMOST))
        estimate, jumped = settle_poses(
            after, estimate, rough_poses(corners, rays), iterations=3, checkpoint=checkpoint
        )
        if not jumped.any() and after.noise.scale_px > _SETTLED_NOISE_SHARE * before.noise.scale_px:
            break
    return estimate


def _adjust_with_poses_following(
    bundle: Bundle, estimate: Estimate[SmoothLens], checkpoint: Checkpoint
) -> Estimate[SmoothLens]:
    """`adjust`, with the poses fitted again after each step of the lens (variable projection).

    With small boards the focal length trades against their distances along a narrow, curved valley, in which plain
    steps advance by a percent or less.
    """

    def follow(state: Estimate[SmoothLens], step: Steps) -> Estimate[SmoothLens]:
        state = advance(bundle, state, step)
        equations = Misfit(bundle, state).equations()
        try:
            steps = np.linalg.solve(equations.blocks, -equations.block_gradient[:, :, None])[:, :, 0]
        except np.linalg.LinAlgError:  # the step has left a view with no corner that the lens can project
            return state
        return replace(state, poses=state.poses.moved(np.nan_to_num(steps), bundle.corners.centres))

    return minimise(estimate, partial(evaluate, bundle), follow, iterations=15, tolerance=1e-3, checkpoint=checkpoint)
