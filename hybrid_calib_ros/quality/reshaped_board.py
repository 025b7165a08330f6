"""The humblest cause when two groups of views disagree: the board had another shape in each.

Paper that is picked up anew bends anew. With few and similar views, a second lens or a turned photograph can stand in
for that. So before either is named, it must fit better than one lens does with a board for each group.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from hybrid_calib_ros.basics.arrays import Bools, ImageSize
from hybrid_calib_ros.solver.adjustment.board import Board
from hybrid_calib_ros.solver.adjustment.bundle import Prior
from hybrid_calib_ros.solver.adjustment.corners import Corners
from hybrid_calib_ros.solver.adjustment.noise import Noise, typical_noise_px
from hybrid_calib_ros.solver.camera_problem import adjust
from hybrid_calib_ros.solver.problem import Checkpoint, no_checkpoint
from hybrid_calib_ros.solver.refinement.board_effects import BEND_MODES, polynomial_modes
from hybrid_calib_ros.solver.refinement.fit import start_fit
from hybrid_calib_ros.solver.stages.initial_poses import initial_poses

FLAW_STD = 20.0  # thousandths of the board's length: loose, as for a sheet that is held by its edges
# Ratios of errors. Real photographs that were turned gave 1 or more for the first, and a bending sheet 0.5 to 0.9.
CLEARLY_BETTER = 0.95
ABOUT_AS_GOOD = 1.2
_ROUNDS = 2  # the noise is sized anew for each


def explains_two_lenses(corners: Corners, second: Bools, image_size: ImageSize, checkpoint: Checkpoint) -> bool:
    """Whether a bend of their own gives the `second` views (V,) most of what a lens of their own does."""
    one_board_px = _misfit_px(corners, None, image_size, checkpoint)
    two_boards_px = _misfit_px(corners, second, image_size, checkpoint)
    apart_px = [_misfit_px(corners.select_views(group), None, image_size, checkpoint) for group in (~second, second)]
    two_lenses_px = np.average(apart_px, weights=[np.sum(~second), np.sum(second)])
    return bool(two_boards_px < np.sqrt(one_board_px * two_lenses_px))


def explains_turn(given: Corners, turned_back: Corners, moved: Bools, image_size: ImageSize) -> bool:
    """Whether a bend of their own suits the `moved` views (V,) better than turning them back does."""
    as_given_px = _misfit_px(given, moved, image_size)
    if as_given_px > CLEARLY_BETTER * _misfit_px(turned_back, None, image_size):
        return False
    # A turned photograph's board may be numbered from its other end, and so show another bend as well.
    return as_given_px < ABOUT_AS_GOOD * _misfit_px(turned_back, moved, image_size)


def _misfit_px(
    corners: Corners, reshaped: Bools | None, image_size: ImageSize, checkpoint: Checkpoint = no_checkpoint
) -> float:
    """The corners' mean error under one symmetric lens, where any `reshaped` views (V,) have a bend of their own."""
    start = initial_poses(corners, image_size, checkpoint)
    fit = start_fit(corners, start.poses, start.lens, hold_poses=True)

    # The board's points stand twice, once for each group. The print is common to both.
    board, count = fit.board, len(fit.board.points)
    index = board.index if reshaped is None else board.index + count * corners.spread(reshaped)
    twice = Board(np.tile(board.points, (2, 1)), index, board.turns)
    flaws = polynomial_modes(board, board.points)
    bend = flaws[:, :, BEND_MODES]
    modes = np.concatenate([np.concatenate([flaws, 0 * bend], axis=2), np.concatenate([flaws, bend], axis=2)])
    of_lens = fit.bundle.prior
    prior = Prior(of_lens.basis, np.r_[of_lens.precision, np.full(modes.shape[2], FLAW_STD**-2)], modes)

    bundle = replace(fit.bundle, prior=prior, board=twice, hold_poses=False)
    estimate = replace(fit.estimate, latent=np.pad(fit.estimate.latent, (0, modes.shape[2])))
    for _ in range(_ROUNDS):
        bundle = replace(bundle, noise=Noise(2 * typical_noise_px(bundle.squares(estimate))))
        estimate = adjust(bundle, estimate, tolerance=1e-4, checkpoint=checkpoint)
    return float(np.sqrt(bundle.squares(estimate)).mean())
