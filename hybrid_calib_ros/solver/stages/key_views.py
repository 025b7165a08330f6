"""The views and corners that the model-free stages work on."""

from __future__ import annotations

import numpy as np

from hybrid_calib_ros.errors import CalibrationError
from hybrid_calib_ros.records.observations import View
from hybrid_calib_ros.solver.adjustment.bundle import Estimate
from hybrid_calib_ros.solver.adjustment.corners import Corners, Poses
from hybrid_calib_ros.solver.adjustment.screening import unusable_reason
from hybrid_calib_ros.solver.adjustment.smooth_lens import SmoothLens

MOST_KEY_VIEWS = 100  # keeps the pose graph's cost flat; the other views are posed against the lens afterwards
# Over the median error, and in pixels. The initial lens is rough, so only gross errors can be told.
CORNER_RATIO, CORNER_PX = 6.0, 1.0
VIEW_RATIO, VIEW_PX = 8.0, 2.0


def key_views(corners: Corners, start: Estimate[SmoothLens]) -> tuple[list[View], Poses]:
    """An even share of the views, and their poses.

    With no model there is no telling an outlier, so those that are far off under the initial lens stay out.
    """
    predicted = start.lens.linearise(start.poses.place(corners))[0]
    errors = np.nan_to_num(np.linalg.norm(predicted - corners.pixels, axis=1), nan=np.inf)
    medians = corners.medians(errors)
    inliers = errors < np.maximum(CORNER_RATIO * corners.spread(medians), CORNER_PX)
    candidates = np.flatnonzero(medians <= max(VIEW_RATIO * np.median(medians), VIEW_PX))
    keys = {}
    for index in candidates[np.unique(np.linspace(0, len(candidates) - 1, MOST_KEY_VIEWS).round().astype(int))]:
        rows = np.arange(*corners.starts[index : index + 2])
        rows = rows[inliers[rows]]
        view = View(corners.names[index], corners.ids[rows], corners.board[rows], corners.pixels[rows])
        if unusable_reason(view) is None:
            keys[index] = view
    if not keys:
        raise CalibrationError("no view looks like a flat board: check the board's size, and the corners' ids")
    return list(keys.values()), start.poses[np.array(list(keys))]
