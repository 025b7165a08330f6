"""Closed-form poses of a flat board from unit rays, for many views at once. Rays may point past 90 degrees."""

from __future__ import annotations

import numpy as np

from hybrid_calib_ros.basics.arrays import Floats
from hybrid_calib_ros.solver.adjustment.corners import Poses

_KNEE_SQUARES = 6.0  # of the median: where a point's weight halves, at about three deviations
_PROPER = 0.9  # a rotation's determinant is 1; degenerate axes give about 0


def unit(vectors: Floats) -> Floats:
    return vectors / np.maximum(np.sqrt(np.einsum("...i,...i->...", vectors, vectors)), 1e-100)[..., None]


def frames_along(directions: Floats) -> Floats:
    """(V, 3, 3) rotations whose last rows are the unit `directions` (V, 3)."""
    first = unit(np.cross(np.eye(3)[np.abs(directions).argmin(axis=1)], directions))
    return np.stack([first, np.cross(directions, first), directions], axis=1)


def ray_homographies(board: Floats, rays: Floats, reweightings: int = 2) -> Floats:
    """(V, 3, 3) matrices that take (x, y, 1) of centred `board` points (V, M, 2) along their `rays` (V, M, 3)."""
    frames = frames_along(unit(rays.sum(axis=1)))
    local = rays @ frames.swapaxes(1, 2)
    spread = np.sqrt(np.square(local[..., :2]).mean(axis=(1, 2))) + 1e-12
    size = np.sqrt(np.square(board).mean(axis=(1, 2))) + 1e-100
    lifted = np.concatenate([board / size[:, None, None], np.ones_like(board[..., :1])], axis=2)
    system = np.zeros((*board.shape[:2], 2, 9))
    for axis in (0, 1):
        system[:, :, axis, 3 * axis : 3 * axis + 3] = lifted * local[..., 2:]
        system[:, :, axis, 6:] = -lifted * (local[..., axis] / spread[:, None])[..., None]

    def null_vectors(system: Floats) -> Floats:
        rows = system.reshape(len(board), -1, 9)
        return np.linalg.eigh(rows.swapaxes(1, 2) @ rows)[1][:, :, 0]

    solution = null_vectors(system)
    for _ in range(reweightings):
        squares = np.square(system @ solution[:, None, :, None]).sum(axis=2, keepdims=True)
        solution = null_vectors(
            system / (1 + squares / (_KNEE_SQUARES * np.median(squares, axis=1, keepdims=True) + 1e-30))
        )
    matrices = solution.reshape(-1, 3, 3) * np.where(solution[:, 8] < 0, -1.0, 1.0)[:, None, None]
    matrices[:, :2] *= spread[:, None, None]
    matrices[:, :, :2] /= size[:, None, None]
    return frames.swapaxes(1, 2) @ matrices


def _completed(axes: Floats) -> Floats:
    """The rotations nearest to the columns (V, 3, 2)."""
    first, second = unit(axes[..., 0]), unit(axes[..., 1])
    along, across = unit(first + second) / np.sqrt(2), unit(first - second) / np.sqrt(2)
    return np.stack([along + across, along - across, np.cross(along + across, along - across)], axis=2)


def mirrored_tilt(poses: Poses, pivots: Floats) -> Poses:
    """Each board tilted the other way about its line of sight. From afar, the two look the same."""
    middle = poses.at(pivots)
    sight, axes = unit(middle)[:, :, None], poses.rotations[:, :, :2]
    rotations = _completed(axes - 2 * sight * (sight.swapaxes(1, 2) @ axes))
    return Poses(rotations, middle - np.einsum("vij,vj->vi", rotations[:, :, :2], pivots))


def planar_poses(board: Floats, rays: Floats, reweightings: int = 2) -> tuple[Poses, Floats]:
    """The poses that put `board` points (V, M, 2) on `rays` (V, M, 3), and the points' directions under them.

    Perspective gives the tilt of a near board, and foreshortening that of a far one, up to its sign. The best of those
    three candidates wins.
    """
    pivots = board.mean(axis=1)
    centred = board - pivots[:, None]
    homographies = ray_homographies(centred, rays, reweightings)
    axes, middle = homographies[:, :, :2], homographies[:, :, 2]
    scale = np.linalg.norm(axes, axis=1).mean(axis=1) + 1e-100
    candidates = [Poses(_completed(axes), middle / scale[:, None])]

    sight = unit(middle)[:, :, None]
    sideways = axes - sight * (sight.swapaxes(1, 2) @ axes)
    lengths, directions = np.linalg.eigh(sideways.swapaxes(1, 2) @ sideways)
    scale = np.sqrt(np.maximum(lengths[:, 1], 1e-200))
    depth = np.sqrt(np.maximum(lengths[:, 1] - lengths[:, 0], 0))[:, None] * directions[:, :, 0]
    candidates += [
        Poses(_completed(sideways + side * sight * depth[:, None]), middle / scale[:, None]) for side in (1, -1)
    ]

    rotations, middles = np.array([c.rotations for c in candidates]), np.array([c.translations for c in candidates])
    directions = unit(centred @ rotations[..., :2].swapaxes(2, 3) + middles[:, :, None])
    misses = np.median(np.square(directions - rays).sum(axis=3), axis=2)
    best = np.where(np.linalg.det(rotations) > _PROPER, misses, np.inf).argmin(axis=0), np.arange(len(board))
    rotations = np.where((np.linalg.det(rotations[best]) > _PROPER)[:, None, None], rotations[best], np.eye(3))
    return Poses(rotations, middles[best] - np.einsum("vij,vj->vi", rotations[:, :, :2], pivots)), directions[best]
