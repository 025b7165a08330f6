"""Error on views that a calibration has not seen."""

from collections.abc import Callable, Sequence

import numpy as np

import hybrid_calib_ros as hc
from hybrid_calib_ros.board_bend import BoardBend
from hybrid_calib_ros.solver.adjustment.board import Board
from hybrid_calib_ros.solver.adjustment.bundle import Bundle, Estimate, HeldLens, Prior
from hybrid_calib_ros.solver.adjustment.corners import Corners, Poses
from hybrid_calib_ros.solver.adjustment.noise import Noise
from hybrid_calib_ros.solver.adjustment.resection import pose_views

CAP_PX = 5.0


def unseen_error_px(model: hc.CameraModel, views: Sequence[hc.View]) -> float:
    """The mean error, each corner capped at 5 px, with only the poses and one bow of the board fitted."""
    poses = pose_views(model, views).poses
    errors = np.full(sum(len(view) for view in views if view.name not in poses), CAP_PX)
    if poses:
        corners = Corners.of([view for view in views if view.name in poses])
        board = Board.of(corners)
        bow = BoardBend(board.bounds_m, ((2, 0), (1, 1), (0, 2)), ()).basis(board.points)[:, None] * np.eye(3)[:, 2:]
        bundle = Bundle(corners, Noise(np.sqrt(2.0), 2.0), Prior(np.eye(0), np.zeros(3), bow), board)
        start = Estimate(HeldLens(model), Poses.of(np.array(list(poses.values()))), np.zeros(3))
        errors = np.r_[errors, np.sqrt(bundle.squares(bundle.adjust(start)))]
    return float(np.minimum(errors, CAP_PX).mean())


def held_out_error(
    observations: hc.Observations,
    calibrator: Callable[[hc.Observations], hc.CameraModel] = lambda half: hc.calibrate(half).near,
) -> float:
    """Calibrate on every other view and measure on the rest, both ways round. Views under 12 corners stay out."""
    views = sorted((view for view in observations.views if len(view) >= 12), key=lambda view: view.name)
    models = [calibrator(observations.with_views(views[fold::2])) for fold in (0, 1)]
    return float(np.mean([unseen_error_px(models[fold], views[1 - fold :: 2]) for fold in (0, 1)]))
