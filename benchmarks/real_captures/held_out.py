"""Error on views that a calibration has not seen."""

from collections.abc import Callable, Sequence

import numpy as np

import hybrid_calib_ros as hc
from hybrid_calib_ros.solver.adjustment.board import Board
from hybrid_calib_ros.solver.adjustment.bundle import Bundle, Estimate, HeldLens, Prior
from hybrid_calib_ros.solver.adjustment.corners import Corners, Poses
from hybrid_calib_ros.solver.adjustment.noise import Noise
from hybrid_calib_ros.solver.camera_problem import adjust
from hybrid_calib_ros.solver.refinement.board_effects import board_model
from hybrid_calib_ros.solver.resection import pose_views

CAP_PX = 5.0
BOARD_STD = 10.0  # thousandths of the board's length; loose, so that no lens gains by having learnt the print


def unseen_error_px(model: hc.CameraModel, views: Sequence[hc.View]) -> float:
    """The mean error, each corner capped at 5 px, with only the poses and the board's shape fitted."""
    poses = pose_views(model, views).poses
    errors = np.full(sum(len(view) for view in views if view.name not in poses), CAP_PX)
    if poses:
        corners = Corners.of([view for view in views if view.name in poses])
        board = Board.of(corners)
        modes = board_model(board).modes
        prior = Prior(np.eye(0), np.full(modes.shape[2], BOARD_STD**-2), modes)
        bundle = Bundle(corners, Noise(np.sqrt(2.0), 2.0), prior, board)
        start = Estimate(HeldLens(model), Poses.of(np.array(list(poses.values()))), np.zeros(modes.shape[2]))
        errors = np.r_[errors, np.sqrt(bundle.squares(adjust(bundle, start)))]
    return float(np.minimum(errors, CAP_PX).mean())


def held_out_error(
    observations: hc.Observations,
    calibrator: Callable[[hc.Observations], hc.CameraModel] = lambda half: hc.calibrate(half).near,
) -> float:
    """Calibrate on every other view and measure on the rest, both ways round. Views under 12 corners stay out."""
    views = sorted((view for view in observations.views if len(view) >= 12), key=lambda view: view.name)
    models = [calibrator(observations.with_views(views[fold::2])) for fold in (0, 1)]
    return float(np.mean([unseen_error_px(models[fold], views[1 - fold :: 2]) for fold in (0, 1)]))
