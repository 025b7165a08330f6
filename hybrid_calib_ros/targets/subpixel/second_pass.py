"""The second pass: look for a board's corners where a fitted model expects them."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from hybrid_calib_ros.basics.arrays import Floats, Image, Ints
from hybrid_calib_ros.targets.base import BoardProjection, Detection
from hybrid_calib_ros.targets.subpixel.saddle import refine_board_saddles
from hybrid_calib_ros.targets.subpixel.sampling import in_frame

_KNOWN_CORNERS = 32  # at most so many come along, to show how symmetric a good one is in this image


def projected_windows(project: BoardProjection, points: Floats, reach_m: float) -> tuple[Floats, Floats, Floats]:
    """Pixels (N, 2) of board points, and the axes and bends (N, 2, 2) of `refine_saddles` that reach `reach_m`."""
    steps = reach_m * np.array([[0, 0], [1, 0], [0, 1], [-1, 0], [0, -1]])
    pixels = project((points[:, None] + steps).reshape(-1, 2)).reshape(-1, 5, 2).transpose(0, 2, 1)
    centre, ahead, behind = pixels[:, :, :1], pixels[:, :, 1:3], pixels[:, :, 3:]
    return centre[:, :, 0], (ahead - behind) / 2, (ahead + behind) / 2 - centre


def recover_saddles(
    image: Image,
    detection: Detection,
    board_points: Floats,
    project: BoardProjection,
    reach_m: float,
    min_width_px: float,
) -> Detection:
    """`detection`, with the saddles added that lie where `project` puts the rest of `board_points` (N, 2).

    `reach_m` is the radius on the board within which a corner has nothing but its own four areas. Where foreshortening
    leaves less than `min_width_px` of that radius, a corner is left out.
    """
    missing = np.setdiff1d(np.arange(len(board_points)), detection.ids)
    if not len(missing):
        return detection
    ids = np.r_[missing, detection.ids[:: 1 + len(detection.ids) // _KNOWN_CORNERS]]
    expected, axes, bends = projected_windows(project, board_points[ids], reach_m)
    if not in_frame(image, expected[: len(missing)]).any():
        return detection
    saddles = refine_board_saddles(image, expected, axes, bends)
    area = np.abs(axes[:, 0, 0] * axes[:, 1, 1] - axes[:, 0, 1] * axes[:, 1, 0])
    found = saddles.valid & np.isin(ids, missing) & (area > min_width_px * np.linalg.norm(axes, axis=1).max(axis=1))
    return with_points(detection, board_points, ids[found], saddles.pixels[found])


def with_points(detection: Detection, board_points: Floats, ids: Ints, pixels: Floats) -> Detection:
    """`detection` with these points added or replaced, in the order of their ids."""
    ids, first = np.unique(np.r_[ids, detection.ids], return_index=True)
    return replace(detection, ids=ids, board_points=board_points[ids], pixels=np.r_[pixels, detection.pixels][first])
