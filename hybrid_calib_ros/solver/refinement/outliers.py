"""How much each view and corner counts, judged by its residuals."""

from __future__ import annotations

import numpy as np
from scipy.spatial import cKDTree

from hybrid_calib_ros.basics.arrays import Bools, Floats
from hybrid_calib_ros.solver.adjustment.corners import Corners, Poses
from hybrid_calib_ros.solver.adjustment.noise import SMALLEST_NOISE_PX, Noise, likeliest_noise, typical_noise_px
from hybrid_calib_ros.solver.adjustment.screening import MIN_CORNERS

# Real corners have heavy tails, which the loss handles. These limits are for errors that are no noise at all.
OUTLIER_DEVIATIONS, LEAST_OUTLIER_PX = 9.0, 0.5
MISFIT_RATIO, LEAST_MISFIT_PX = 6.0, 1.0  # of a view's median error, over the usual one
LEAST_INLIERS = 0.6  # of a view's corners; with fewer, its pose may have settled on the wrong ones
NOISY_VIEW_RATIO, MOST_VIEW_NOISE = 2.0, 4.0  # past the first a view counts less, and past both it is a misfit anyway
LEAST_NOISE_FREEDOM = 0.1  # the share of the noise that the residuals are taken to keep, however much is fitted
# Ids count as wrong if enough outliers lie this near a whole step of the grid, which chance does once in 40 times.
WHOLE_STEP, LEAST_STEPPED, STEPPED_OF_OUTLIERS, STEPPED_OF_CORNERS = 0.08, 3, 0.4, 0.04


def relative_view_noise(corners: Corners, squares: Floats) -> Floats:
    """(V,) more than 1 for views that are far noisier than the rest, as blurred ones are.

    Small differences are ignored: close and tilted views show more of every flaw, and yet they tell the most.
    """
    spread = np.sqrt(corners.medians(squares) / (1 - 3 / corners.counts)) + SMALLEST_NOISE_PX
    return np.clip(spread / np.median(spread) / NOISY_VIEW_RATIO, 1.0, MOST_VIEW_NOISE)


def weigh_corners(corners: Corners, squares: Floats, drop_outliers: bool, shared_freedom: float) -> tuple[Noise, Bools]:
    """The noise of every corner, and which corners (N,) are inliers. The lens and the board took `shared_freedom`."""
    relative = corners.spread(relative_view_noise(corners, squares))
    even = squares / relative**2
    kept = (
        (even < (OUTLIER_DEVIATIONS * typical_noise_px(even)) ** 2)
        | (squares < LEAST_OUTLIER_PX**2)
        | (not drop_outliers)
    )
    noise = likeliest_noise(even[kept])
    freedom = max(1 - (3 * len(corners.names) + shared_freedom / 2) / kept.sum(), LEAST_NOISE_FREEDOM)
    return Noise(noise.scale_px * relative / np.sqrt(freedom), noise.tail), kept


def misfit_views(corners: Corners, squares: Floats, kept: Bools, poses: Poses, rays: Floats) -> dict[str, str]:
    """Why, by view name, a view should go. `rays` (N, 3) are those of the corners that are not `kept`."""
    medians = np.sqrt(corners.medians(squares))
    usual, outlying = np.median(medians), corners.sums((~kept).astype(int))
    reasons = {}
    for view, name in enumerate(corners.names):
        rows = slice(*corners.starts[view : view + 2])
        if outlying[view] >= LEAST_STEPPED and _on_other_corners(
            corners.board[rows], ~kept[rows], rays[rows], poses.matrices()[view]
        ):
            reasons[name] = f"its ids are wrong: {outlying[view]} of its corners lie where other ids belong"
        elif medians[view] > max(MISFIT_RATIO * usual, LEAST_MISFIT_PX):
            reasons[name] = (
                f"no pose fits it: its corners are {medians[view]:.1f} px off, against {usual:.2f} px in the other "
                "views (wrong ids, blur or a moving board)"
            )
        elif corners.counts[view] - outlying[view] < max(MIN_CORNERS, LEAST_INLIERS * corners.counts[view]):
            reasons[name] = (
                f"{outlying[view]} of its {corners.counts[view]} corners are far off (wrong ids or a reflection)"
            )
    return reasons


def _on_other_corners(board: Floats, outlying: Bools, rays: Floats, pose: Floats) -> bool:
    """Whether many outlying corners are off by whole steps of the grid, as a miscounted row leaves them."""
    directions, origin = rays[outlying] @ pose[:3, :3], -pose[:3, 3] @ pose[:3, :3]
    hits = origin[:2] - directions[:, :2] * origin[2] / directions[:, 2:]
    steps = (hits - board[outlying]) / np.median(cKDTree(board).query(board, 2)[0][:, 1])
    whole = (np.abs(steps - steps.round()).max(axis=1) < WHOLE_STEP) & (np.abs(steps).max(axis=1) > 0.5)
    return bool(whole.sum() >= max(LEAST_STEPPED, STEPPED_OF_OUTLIERS * len(whole), STEPPED_OF_CORNERS * len(board)))
