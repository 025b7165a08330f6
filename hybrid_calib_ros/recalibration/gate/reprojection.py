"""How well a rig predicts the corners of some instants, when all its cameras must share one pose of the board."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np

from hybrid_calib_ros.basics.arrays import Floats, Ints
from hybrid_calib_ros.models.base import CameraModel
from hybrid_calib_ros.recalibration.replacement import error_cap_px
from hybrid_calib_ros.records.rig import RigRecord
from hybrid_calib_ros.solver.adjustment.bundle import UNSEEN_PX
from hybrid_calib_ros.solver.adjustment.corners import Poses, by_pose_step
from hybrid_calib_ros.solver.problem import (
    BlockEquations,
    Checkpoint,
    DenseEquations,
    Evaluation,
    cauchy,
    minimise,
)


@dataclass(frozen=True, eq=False)
class _Corners:
    """One camera's."""

    instant: Ints  # (N,)
    points: Floats  # (N, 3) on the board as it was found
    pixels: Floats  # (N, 2)


@dataclass(frozen=True)
class Errors:
    """By camera: the sum of the corners' errors, each capped so that outlying ones do not decide, and their count."""

    sums_px: Mapping[str, float]
    counts: Mapping[str, int]

    def __add__(self, other: Errors) -> Errors:
        return Errors(
            {name: total + other.sums_px[name] for name, total in self.sums_px.items()},
            {name: count + other.counts[name] for name, count in self.counts.items()},
        )

    def mean_px(self, camera: str | None = None) -> float:
        names = [camera] if camera else list(self.counts)
        return sum(self.sums_px[name] for name in names) / max(sum(self.counts[name] for name in names), 1)


def errors_on(rig: RigRecord, seen_by: RigRecord, instants: Collection[str], checkpoint: Checkpoint) -> Errors:
    """Of `rig`, on some of the instants that `seen_by` used. That gives the corners, the board and a first pose."""
    numbers = {name: number for number, name in enumerate(instants)}
    corners = {name: _corners_of(seen_by, name, numbers) for name in seen_by.cameras}
    caps_px = {name: error_cap_px(camera) for name, camera in seen_by.cameras.items()}
    lenses = {name: rig.cameras[name].near for name in corners}
    pivots = np.tile(np.vstack([each.points for each in corners.values()]).mean(axis=0)[:2], (len(numbers), 1))

    def evaluate(poses: Poses) -> Evaluation:
        cost, grams = 0.0, np.zeros((len(numbers), 7, 7))
        for name, own in corners.items():
            rows = _rows(lenses[name], rig.camera_from_rig[name], own, poses, pivots)
            loss, weights = cauchy(np.square(rows[:, :, 6]).sum(axis=1), caps_px[name] ** 2)
            np.add.at(grams, own.instant, (rows * weights[:, None, None]).swapaxes(1, 2) @ rows)
            cost += float(loss.sum())
        nothing_shared = DenseEquations(np.zeros((0, 0)), np.zeros(0))
        return cost, lambda: BlockEquations(grams[:, :6, :6], grams[:, :6, :0], grams[:, :6, 6], nothing_shared)

    start = Poses.of(np.array([_first_pose(rig, seen_by, instant) for instant in numbers]))
    poses = minimise(
        start,
        evaluate,
        lambda poses, step: poses.moved(step.reshape(-1, 6), pivots),
        tolerance=1e-5,
        checkpoint=checkpoint,
    )
    sums_px = {}
    for name, own in corners.items():
        residuals = _rows(lenses[name], rig.camera_from_rig[name], own, poses, pivots)[:, :, 6]
        sums_px[name] = float(np.minimum(np.linalg.norm(residuals, axis=1), caps_px[name]).sum())
    return Errors(sums_px, {name: len(own.pixels) for name, own in corners.items()})


def _corners_of(rig: RigRecord, name: str, numbers: Mapping[str, int]) -> _Corners:
    camera = rig.cameras[name]
    views = [view for view in camera.observations.views if view.name in numbers and view.name in camera.poses]
    return _Corners(
        np.repeat([numbers[view.name] for view in views], [len(view) for view in views]).astype(int),
        np.vstack([np.zeros((0, 3)), *(camera.found_points(view.board_points, view.name) for view in views)]),
        np.vstack([np.zeros((0, 2)), *(view.pixels for view in views)]),
    )


def _first_pose(rig: RigRecord, seen_by: RigRecord, instant: str) -> Floats:
    name = next(name for name, camera in seen_by.cameras.items() if instant in camera.poses)
    return np.linalg.inv(rig.camera_from_rig[name]) @ seen_by.cameras[name].poses[instant]


def _rows(lens: CameraModel, camera_from_rig: Floats, own: _Corners, poses: Poses, pivots: Floats) -> Floats:
    """(N, 2, 7): the derivatives by the step of each corner's rig_from_board, then the residual."""
    rows, rotation = np.zeros((len(own.pixels), 2, 7)), camera_from_rig[:3, :3]
    if len(rows):
        in_rig = np.einsum("nij,nj->ni", poses.rotations[own.instant], own.points) + poses.translations[own.instant]
        pixels, by_point = lens.project_with_jacobian(in_rig @ rotation.T + camera_from_rig[:3, 3])
        by_pose_step(by_point @ rotation, in_rig - poses.at(pivots)[own.instant], rows[:, :, :6])
        rows[:, :, 6] = pixels - own.pixels
        rows[~np.isfinite(rows).all(axis=(1, 2))] = (0, 0, 0, 0, 0, 0, UNSEEN_PX)
    return rows
