"""What a rolling shutter does to a view, and what is left of that once the view's pose has absorbed its part."""

from __future__ import annotations

import numpy as np

from hybrid_calib_ros.basics.arrays import Floats, ImageSize
from hybrid_calib_ros.solver.adjustment.corners import by_pose_step
from hybrid_calib_ros.solver.problem import block_grams
from hybrid_calib_ros.solver.refinement.fit import Fit

COLUMNS, ROWS = 0, 1  # the coordinate of a pixel along which the readout proceeds


def readout_phase(pixels: Floats, image_size: ImageSize, axis: int) -> Floats:
    """(N,) from -1/2 for the first row or column to 1/2 for the last."""
    return (pixels[:, axis] + 0.5) / image_size[axis] - 0.5


def by_pose(fit: Fit) -> Floats:
    """(N, 2, 6): how the corners move with a turn of their board about its middle, and with a shift."""
    corners, points = fit.bundle.corners, fit.bundle.points(fit.estimate)
    levers = points - corners.spread(fit.estimate.poses.at(corners.centres))
    return np.nan_to_num(by_pose_step(fit.estimate.lens.linearise(points)[1], levers))


def without_poses(fit: Fit, moves: Floats) -> Floats:
    """`moves` (N, 2, K) of the corners, less what a change of each pose can do."""
    slopes = by_pose(fit)
    return moves - slopes @ fit.bundle.corners.spread(_pose_steps(_grams(fit, slopes, moves)))


def grams_without_poses(fit: Fit, moves: Floats) -> Floats:
    """(V, K, K): each view's products of what `without_poses` leaves, in units of the noise."""
    grams = _grams(fit, by_pose(fit), moves)
    return grams[:, 6:, 6:] - grams[:, 6:, :6] @ _pose_steps(grams)


def corner_weights(fit: Fit) -> Floats:
    return fit.bundle.noise.loss(fit.squares)[1] * fit.kept


def _grams(fit: Fit, slopes: Floats, moves: Floats) -> Floats:
    rows = np.concatenate([slopes, moves], axis=2) * np.sqrt(corner_weights(fit))[:, None, None]
    return block_grams(rows, fit.bundle.corners.starts)


def _pose_steps(grams: Floats) -> Floats:
    return np.linalg.solve(grams[:, :6, :6] * (1 + 1e-12 * np.eye(6)) + 1e-30 * np.eye(6), grams[:, :6, 6:])
