"""Rigid poses as 4x4 matrices. Each function takes one pose or a stack of them. Board points (x, y) have z = 0."""

from __future__ import annotations

import numpy as np

from hybrid_calib_ros.basics.arrays import Floats


def pose_of(rotation: Floats, translation: Floats | float = 0.0) -> Floats:
    """(..., 4, 4) from rotations (..., 3, 3) and translations (..., 3)."""
    pose = np.tile(np.eye(4), (*rotation.shape[:-2], 1, 1))
    pose[..., :3, :3] = rotation
    pose[..., :3, 3] = translation
    return pose


def pose_placing(point: Floats, position: Floats, rotation: Floats) -> Floats:
    """The pose with this rotation that takes `point` (2,) or (3,) to `position` (..., 3)."""
    return pose_of(rotation, position - rotation[..., : len(point)] @ point)


def transformed(pose: Floats, points: Floats) -> Floats:
    """(..., N, 3) for points (..., N, 2) or (..., N, 3), and (..., 3) for a single point."""
    axes = pose[..., :3, : points.shape[-1]]
    if points.ndim == 1:
        return axes @ points + pose[..., :3, 3]
    return points @ np.swapaxes(axes, -1, -2) + pose[..., None, :3, 3]
