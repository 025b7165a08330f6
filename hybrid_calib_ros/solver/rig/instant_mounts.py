"""The mount that each shared instant asks for by itself, from the views' own poses under the rig's lenses.

A step is a rotation vector and a shift, in a camera's frame and about its origin.
"""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.transform import Rotation

from hybrid_calib_ros.basics.arrays import Floats, Ints
from hybrid_calib_ros.solver.adjustment.corners import Poses, by_pose_step
from hybrid_calib_ros.solver.refinement.fit import Fit
from hybrid_calib_ros.solver.rig.joint import RigFit
from hybrid_calib_ros.solver.standards import tolerance_px

_POSE_ITERATIONS = 5  # from the rig's poses, which are a few pixels off at most
_NUMBER = re.compile(r"\d+")


@dataclass(frozen=True, eq=False)
class InstantMounts:
    """One camera against each other camera at each instant that they share: N readings, in the order of time."""

    names: tuple[str, ...]  # of the camera's shared views, in the order of time
    views: Ints  # (N,) places in `names`
    others: Ints  # (N,) the other camera
    steps: Floats  # (N, 6) from the rig's mount
    covariances: Floats  # (N, 6, 6) by the corners' noise
    by_board: Floats  # (N, 6, 6) the step that a move of the board passes for, by the metre
    pixel_metric: Floats  # (6, 6): step @ this @ step is the mean square by which a step moves the corners
    tolerance_px: float  # the error that the verdict allows this camera


@dataclass(frozen=True, eq=False)
class _OwnPoses:
    """Of one camera's V views, each fitted alone."""

    names: tuple[str, ...]
    camera_from_board: Floats  # (V, 4, 4)
    middles: Floats  # (V, 3) of the corners
    covariances: Floats  # (V, 6, 6) of a step
    pixel_metric: Floats


def instant_mounts(rig: RigFit, left_out: Sequence[Collection[str]]) -> list[InstantMounts]:
    """Views are matched by name, so those that fit the rig badly count too, unless a camera has them `left_out`."""
    cameras = [_own_poses(fit) for fit in rig.fits]
    rows = [
        {name: row for row, name in enumerate(camera.names) if name not in unwanted}
        for camera, unwanted in zip(cameras, left_out, strict=True)
    ]
    return [_against_the_others(camera, cameras, rows, rig) for camera in range(len(cameras))]


def step_adjoints(transforms: Floats) -> Floats:
    """(..., 6, 6): they take a step from one frame to another, as `transforms` (..., 4, 4) take a point."""
    rotations = transforms[..., :3, :3]
    adjoints = np.zeros((*transforms.shape[:-2], 6, 6))
    adjoints[..., :3, :3] = rotations
    adjoints[..., 3:, 3:] = rotations
    adjoints[..., 3:, :3] = np.cross(transforms[..., :3, 3:], rotations, axis=-2)
    return adjoints


def _about(points: Floats) -> Floats:
    """(N, 6, 6): from steps about `points` (N, 3) to steps about the origin."""
    return step_adjoints(Poses(np.eye(3)[None].repeat(len(points), axis=0), points).matrices())


def _own_poses(fit: Fit) -> _OwnPoses:
    corners = fit.bundle.corners
    for iteration in range(_POSE_ITERATIONS):
        fit = fit.reweighted(drop_outliers=iteration == _POSE_ITERATIONS - 1)
        points = fit.bundle.points(fit.estimate)
        middles = fit.estimate.poses.at(corners.centres)
        by_point = np.nan_to_num(fit.estimate.lens.linearise(points)[1])
        by_step = by_pose_step(by_point, points - corners.spread(middles))
        weights = fit.bundle.noise.loss(fit.squares)[1] * np.where(fit.kept, 1.0, 1e-6)
        weighted = by_step.swapaxes(1, 2) * weights[:, None, None]
        covariances = np.linalg.inv(corners.sums(weighted @ by_step) + 1e-6 * np.eye(6))
        steps = -covariances @ corners.sums(weighted @ fit.residuals[:, :, None])
        poses = fit.estimate.poses.moved(steps[:, :, 0], corners.centres)
        fit = replace(fit, estimate=replace(fit.estimate, poses=poses))
    about = _about(middles)
    by_mount = by_pose_step(by_point, points).reshape(-1, 6)
    return _OwnPoses(
        corners.names,
        poses.matrices(),
        middles,
        about @ covariances @ about.swapaxes(1, 2),
        by_mount.T @ by_mount / len(points),
    )


def _in_order_of_time(names: tuple[str, ...]) -> tuple[str, ...]:
    """Names that differ only by their numbers go by those, and any others stay as they were given."""
    if len({_NUMBER.sub("0", name) for name in names}) > 1:
        return names
    return tuple(sorted(names, key=lambda name: [float(each) for each in re.findall(r"\d+\.?\d*", name)]))


def _against_the_others(
    camera: int, cameras: list[_OwnPoses], rows: list[dict[str, int]], rig: RigFit
) -> InstantMounts:
    own = cameras[camera]
    names = _in_order_of_time(tuple(name for name in rows[camera] if sum(name in each for each in rows) > 1))
    readings = [
        (view, other, rows[camera][name], rows[other][name])
        for view, name in enumerate(names)
        for other in range(len(cameras))
        if other != camera and name in rows[other]
    ]
    views, others, own_rows, other_rows = np.array(readings).T
    partners = list(zip(others, other_rows, strict=True))
    other_poses = np.array([cameras[other].camera_from_board[row] for other, row in partners])
    other_covariances = np.array([cameras[other].covariances[row] for other, row in partners])

    own_from_other = own.camera_from_board[own_rows] @ np.linalg.inv(other_poses)
    moves = own_from_other @ rig.mounts[others] @ np.linalg.inv(rig.mounts[camera])
    adjoints = step_adjoints(own_from_other)
    # A held board turns about as far as it shifts, over its length.
    per_metre = np.repeat([1 / rig.fits[0].board.length_m, 1.0], 3)
    return InstantMounts(
        names,
        views,
        others,
        np.c_[Rotation.from_matrix(moves[:, :3, :3]).as_rotvec(), moves[:, :3, 3]],
        own.covariances[own_rows] + adjoints @ other_covariances @ adjoints.swapaxes(1, 2),
        _about(own.middles[own_rows]) * per_metre,
        own.pixel_metric,
        tolerance_px(rig.fits[camera].estimate.lens.image_size, focal_px=np.sqrt(own.pixel_metric[0, 0])),
    )
