"""How well a rig predicts the corners of some instants, when all its cameras must share one pose of the board.

The board's stretch, shear and bow are free too, since each calibration's lens is bent a little to the board it found.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

import numpy as np

from hybrid_calib_ros.basics.arrays import Floats, Ints
from hybrid_calib_ros.quality.rig.comparison import Mounted
from hybrid_calib_ros.recalibration.check.lens import near_model_of
from hybrid_calib_ros.recalibration.check.shown_board import BOARD_TERMS, board_modes
from hybrid_calib_ros.records.camera import CalibrationRecord
from hybrid_calib_ros.records.observations import View
from hybrid_calib_ros.records.rig import RigRecord
from hybrid_calib_ros.solver.adjustment.board import Board
from hybrid_calib_ros.solver.adjustment.bundle import UNSEEN_PX
from hybrid_calib_ros.solver.adjustment.corners import Corners, Poses, by_pose_step
from hybrid_calib_ros.solver.problem import (
    BlockEquations,
    Checkpoint,
    DenseEquations,
    Evaluation,
    cauchy,
    minimise,
)

_State = tuple[Poses, Floats]  # rig_from_board of each instant, and the board's shape in deviations

_ERROR_CAP = 0.0025  # of the image's diagonal, so that outlying corners do not decide
_CAP_RESIDUALS = 3.0  # added to that, so that ordinary corners are never capped
_POSE, _SHAPE, _RESIDUAL = slice(6), slice(6, -1), -1  # the columns of a corner's rows
_COLUMNS = 6 + BOARD_TERMS + 1


@dataclass(frozen=True, eq=False)
class _Corners:
    """One camera's."""

    instant: Ints  # (N,)
    points: Floats  # (N, 3) on the board as it was found
    shapes: Floats  # (N, 3, BOARD_TERMS) how each term moves them
    pixels: Floats  # (N, 2)
    cap_px: float


@dataclass(frozen=True)
class Errors:
    """By camera: the corners' errors, each capped so that outlying ones do not decide."""

    corners_px: dict[str, list[float]] = field(default_factory=dict)

    def add(self, other: Errors) -> None:
        for name, errors_px in other.corners_px.items():
            self.corners_px.setdefault(name, []).extend(errors_px)

    def mean_px(self, camera: str | None = None) -> float:
        errors_px = [px for name, own in self.corners_px.items() if camera in (None, name) for px in own]
        return sum(errors_px) / max(len(errors_px), 1)


def errors_on(rig: Mounted, seen_by: RigRecord, instants: Collection[str], checkpoint: Checkpoint) -> Errors:
    """Of `rig`, on some of the instants that `seen_by` used. That gives the corners, the board and a first pose."""
    numbers = {instant: number for number, instant in enumerate(instants)}
    board = Board.of(Corners.of([view for lens in seen_by.cameras.values() for view in lens.observations.views]))
    pivots = np.tile(board.points.mean(axis=0), (len(numbers), 1))
    viewers = {name: lens for name, lens in seen_by.cameras.items() if lens.poses.keys() & numbers}
    corners = {name: _corners_of(lens, numbers, board) for name, lens in viewers.items()}
    noise_variance = seen_by.rms_px**2 / 2  # weighs the shape's prior against pixels

    def evaluate(state: _State) -> Evaluation:
        shape = state[1]
        cost = noise_variance * float(shape @ shape)
        grams = np.zeros((len(numbers), _COLUMNS, _COLUMNS))
        for name, own in corners.items():
            rows = _rows(rig, name, own, state, pivots)
            loss, weights = cauchy(np.square(rows[:, :, _RESIDUAL]).sum(axis=1), own.cap_px**2)
            np.add.at(grams, own.instant, (rows * weights[:, None, None]).swapaxes(1, 2) @ rows)
            cost += float(loss.sum())
        of_shape = grams[:, _SHAPE].sum(axis=0)
        hessian = of_shape[:, _SHAPE] + noise_variance * np.eye(BOARD_TERMS)
        shared = DenseEquations(hessian, of_shape[:, _RESIDUAL] + noise_variance * shape)
        of_poses = grams[:, _POSE]
        return cost, lambda: BlockEquations(
            of_poses[..., _POSE], of_poses[..., _SHAPE], of_poses[..., _RESIDUAL], shared
        )

    def advance(state: _State, step: Floats) -> _State:
        poses, shape = state
        return poses.moved(step[:-BOARD_TERMS].reshape(-1, 6), pivots), shape + step[-BOARD_TERMS:]

    first_poses = Poses.of(np.array([_first_pose(rig, seen_by, instant) for instant in numbers]))
    best = minimise((first_poses, np.zeros(BOARD_TERMS)), evaluate, advance, tolerance=1e-5, checkpoint=checkpoint)
    errors = Errors()
    for name, own in corners.items():
        lengths_px = np.linalg.norm(_rows(rig, name, own, best, pivots)[:, :, _RESIDUAL], axis=1)
        errors.corners_px[name] = np.minimum(lengths_px, own.cap_px).tolist()
    return errors


def _corners_of(lens: CalibrationRecord, numbers: Mapping[str, int], board: Board) -> _Corners:
    views = lens.observations.named(lens.poses.keys() & numbers).views
    return _Corners(
        instant=np.repeat([numbers[view.name] for view in views], [len(view) for view in views]),
        points=np.vstack([lens.found_points(view.board_points, view.name) for view in views]),
        shapes=np.vstack([_shapes_of(view, lens, board) for view in views]),
        pixels=np.vstack([view.pixels for view in views]),
        cap_px=float(_ERROR_CAP * np.hypot(*lens.image_size) + _CAP_RESIDUALS * lens.rms_px),
    )


def _shapes_of(view: View, lens: CalibrationRecord, board: Board) -> Floats:
    """(N, 3, BOARD_TERMS): the stretch, the shear and three terms of the bow, in the view's own numbering."""
    board_from_view = lens.printed_board.turns.get(view.name, np.eye(4)) if lens.printed_board else np.eye(4)
    places = view.board_points @ board_from_view[:2, :2].T + board_from_view[:2, 3]
    return board_from_view[:3, :3].T @ board_modes(board, places)


def _first_pose(rig: Mounted, seen_by: RigRecord, instant: str) -> Floats:
    name = next(name for name, camera in seen_by.cameras.items() if instant in camera.poses)
    return np.linalg.inv(rig.camera_from_rig[name]) @ seen_by.cameras[name].poses[instant]


def _rows(rig: Mounted, name: str, own: _Corners, state: _State, pivots: Floats) -> Floats:
    """(N, 2, _COLUMNS): the derivatives by the step of each corner's pose and of the shape, then the residual."""
    poses, shape = state
    mount = rig.camera_from_rig[name]
    rotations = poses.rotations[own.instant]
    in_rig = np.einsum("nij,nj->ni", rotations, own.points + own.shapes @ shape) + poses.translations[own.instant]
    pixels, by_point = near_model_of(rig.cameras[name]).project_with_jacobian(in_rig @ mount[:3, :3].T + mount[:3, 3])
    by_rig_point = by_point @ mount[:3, :3]
    rows = np.zeros((len(pixels), 2, _COLUMNS))
    by_pose_step(by_rig_point, in_rig - poses.at(pivots)[own.instant], rows[:, :, _POSE])
    rows[:, :, _SHAPE] = by_rig_point @ rotations @ own.shapes
    rows[:, :, _RESIDUAL] = pixels - own.pixels
    rows[~np.isfinite(rows).all(axis=(1, 2))] = np.r_[np.zeros(_COLUMNS - 1), UNSEEN_PX]
    return rows
