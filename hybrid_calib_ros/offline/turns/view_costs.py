"""Each view's squared residuals as a quadratic in small corrections of a lens and a board, with its pose eliminated."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import compress

import numpy as np
from scipy.spatial.transform import Rotation

from hybrid_calib_ros.basics.arrays import Bools, Floats
from hybrid_calib_ros.records.observations import View
from hybrid_calib_ros.solver.adjustment.lens_rays import LensRays
from hybrid_calib_ros.solver.adjustment.planar_pose import planar_poses
from hybrid_calib_ros.solver.adjustment.smooth_lens import SmoothLens

CENTRE = slice(0, 2)  # of the corrections

_CORNERS, _LEAST_CORNERS = 48, 12  # of a view: more add little, and fewer leave no residual to judge by
_POSE_STEPS = 4
_CORRECTION_SIZE = 0.1  # a loose prior, in half diagonals of the image or half lengths of the board
_LEAST_NOISE_PX = 0.01


def view_costs(lens: SmoothLens, tried: Sequence[Sequence[View]]) -> tuple[Bools, Floats]:
    """Each row of `tried` holds T versions of one view, which differ in their pixels alone.

    Returns which rows could be posed, and for those the (V, T, K + 1, K + 1) matrices C of the cost x' C x in units of
    the noise's variance, where x is the K corrections and a 1.
    """
    posed = np.array([len(row[0]) >= _LEAST_CORNERS for row in tried])
    if not posed.any():
        return posed, np.zeros((0, 0, 0, 0))
    rows, versions, rng = list(compress(tried, posed)), len(tried[0]), np.random.default_rng(0)
    picks = [np.resize(rng.permutation(len(row[0])), _CORNERS) for row in rows]  # a small board's corners repeat
    board = np.array([view.board_points[pick] for row, pick in zip(rows, picks, strict=True) for view in row])
    pixels = np.array([view.pixels[pick] for row, pick in zip(rows, picks, strict=True) for view in row])
    counts = np.array([min(len(row[0]), _CORNERS) for row in rows])
    counted = np.repeat(np.arange(_CORNERS) < counts[:, None], versions, axis=0)
    with np.errstate(all="ignore"):
        costs = _costs(lens, board, pixels, counted)
    costs = costs.reshape(len(rows), versions, *costs.shape[1:])
    finite = np.isfinite(costs).all(axis=(1, 2, 3))
    posed[posed] = finite
    return posed, _in_units_of_noise(costs[finite], counts[finite]) if finite.any() else costs[finite]


def minimum(costs: Floats) -> tuple[Floats, Floats]:
    """The least of each of the `costs` (..., K + 1, K + 1), and the x that gives it."""
    corrections = -np.linalg.solve(costs[..., :-1, :-1], costs[..., :-1, -1:])[..., 0]
    point = np.concatenate([corrections, np.ones_like(corrections[..., :1])], axis=-1)
    return (costs[..., -1] * point).sum(axis=-1), point


def _costs(lens: SmoothLens, board: Floats, pixels: Floats, counted: Bools) -> Floats:
    """`board` and `pixels` are (N, M, 2). NaN for a view that finds no pose."""
    rays = LensRays(lens)(pixels.reshape(-1, 2)).reshape(*pixels.shape[:2], 3)
    inside = np.ones(len(board), bool)
    poses = planar_poses(board, rays, reweightings=0)[0]
    rotations, middles = poses.rotations, poses.at(board.mean(axis=1))
    centred = board - board.mean(axis=1, keepdims=True)
    for step in range(_POSE_STEPS + 1):
        arms = centred @ rotations[:, :, :2].swapaxes(1, 2)
        predicted, slopes = lens.linearise((arms + middles[:, None]).reshape(-1, 3))[:2]
        slopes = slopes.reshape(*pixels.shape, 3)
        columns = [np.cross(arms[:, :, None], slopes), slopes]
        if step == _POSE_STEPS:
            columns += [_lens_columns(pixels, lens), _board_columns(centred, slopes @ rotations[:, None])]
        system = np.concatenate([*columns, (predicted.reshape(pixels.shape) - pixels)[..., None]], axis=3)
        system = (system * counted[:, :, None, None]).reshape(len(board), -1, system.shape[3])
        normal = system.swapaxes(1, 2) @ system
        inside &= np.isfinite(normal).all(axis=(1, 2))
        normal[~inside] = np.eye(normal.shape[1])
        moves = -np.linalg.solve(normal[:, :6, :6] * (1 + 1e-10 * np.eye(6)) + 1e-30 * np.eye(6), normal[:, :6, 6:])
        rotations = Rotation.from_rotvec(moves[:, :3, -1]).as_matrix() @ rotations
        middles = middles + moves[:, 3:, -1]
    return np.where(inside[:, None, None], normal[:, 6:, 6:] + normal[:, 6:, :6] @ moves, np.nan)


def _lens_columns(pixels: Floats, lens: SmoothLens) -> Floats:
    """(N, M, 2, 9): the centre, the two focal lengths, three radial terms and two of decentring."""
    size = np.array(lens.image_size)
    half_diagonal = np.hypot(*size) / 2
    z = (pixels - (size - 1) / 2) @ [1, 1j] / half_diagonal
    squared, one = np.abs(z) ** 2, np.ones_like(z)
    radial, decentring = [z * squared**power for power in (1, 2, 3)], [2 * squared + z * z, 1j * (2 * squared - z * z)]
    shifts = half_diagonal * np.stack([one, 1j * one, z, z.conj(), *radial, *decentring], axis=2)
    return np.stack([shifts.real, shifts.imag], axis=2)


def _board_columns(centred: Floats, by_board: Floats) -> Floats:
    """(N, M, 2, 5): stretch, shear and three bends. None changes if the board is numbered from its other end."""
    x, y = centred[:, :, None, 0], centred[:, :, None, 1]
    by_x, by_y, by_z = np.moveaxis(by_board, 3, 0)
    by_z = by_z / np.abs(centred).max()
    return np.stack([by_x * x - by_y * y, by_x * y + by_y * x, by_z * x * x, by_z * x * y, by_z * y * y], axis=3)


def _in_units_of_noise(costs: Floats, counts: Floats) -> Floats:
    """A view's noise is what no correction removes from it, so one with misplaced corners has little say."""
    prior = np.diag(np.r_[np.ones(costs.shape[3] - 1), 0]) / _CORRECTION_SIZE**2
    left = minimum(costs + prior * _LEAST_NOISE_PX**2)[0]
    variances = left.min(axis=1) / (2 * counts - 6 - (costs.shape[3] - 1))
    variances = np.maximum(variances, max(np.median(variances), _LEAST_NOISE_PX**2))
    return costs / variances[:, None, None, None] + prior / len(costs)
