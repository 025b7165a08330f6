"""The refinement's outer loop: the estimate, the noise and the effects' sizes, each in turn."""

from __future__ import annotations

import numpy as np

from hybrid_calib_ros.solver.adjustment.corners import Corners
from hybrid_calib_ros.solver.problem import Checkpoint, no_checkpoint
from hybrid_calib_ros.solver.refinement.board_turns import with_turns_undone
from hybrid_calib_ros.solver.refinement.fit import Fit
from hybrid_calib_ros.solver.refinement.reframing import reframed

ROUNDS = 6
ROUGH, CLOSE, FINAL = 1e-3, 1e-4, 1e-5  # the tolerances of the first adjustment, of a round's and of the last
# Ratios. The sizes are tried in steps of a fifth, so smaller changes of the noise or the excess scatter change none.
SAME_NOISE, SAME_EXCESS = 1.07, 1.5
FEW_MORE_CORNERS = 1.01  # revised corners up to this ratio leave the sizes as they are


def refine(fit: Fit, checkpoint: Checkpoint = no_checkpoint, *, find_turns: bool = False) -> Fit:
    """Outliers get no weight only after the lens has had its chance to fit them, or a fisheye's rim would be lost."""
    fit = fit.adjusted(checkpoint, ROUGH).reweighted(drop_outliers=False)
    for number in range(ROUNDS):
        before = fit
        fit = _settled(fit.with_likeliest_sizes(checkpoint), checkpoint)
        if find_turns and number == 0 and (turned := with_turns_undone(fit, checkpoint)):
            fit = turned.adjusted(checkpoint, ROUGH).reweighted(drop_outliers=False)
        elif (in_new_frame := reframed(fit)) is not fit:
            fit = in_new_frame.adjusted(checkpoint, CLOSE)
        elif same_noise(fit, before) and (fit.sizes == before.sizes or fit.excess < SAME_EXCESS * fit.excess_scatter()):
            break
    return fit.adjusted(checkpoint, FINAL)


def refit(fit: Fit, corners: Corners, checkpoint: Checkpoint) -> Fit:
    """Go on from `fit` with revised corners of the same views."""
    revised = fit.with_corners(corners)
    if len(corners.view) <= FEW_MORE_CORNERS * len(fit.kept) and revised.board_model is fit.board_model:
        revised = _settled(revised.reweighted(drop_outliers=True), checkpoint)
        if same_noise(revised, fit):
            return revised.adjusted(checkpoint, FINAL)
    return refine(revised, checkpoint)


def _settled(fit: Fit, checkpoint: Checkpoint) -> Fit:
    return fit.adjusted(checkpoint, CLOSE).with_fine_offsets().reweighted(drop_outliers=True)


def same_noise(fit: Fit, other: Fit) -> bool:
    ratio = float(np.mean(fit.bundle.noise.scale_px) / np.mean(other.bundle.noise.scale_px))
    return 1 / SAME_NOISE < ratio < SAME_NOISE
