"""Where the board's corners were a frame ago, without a second search for the board."""

from __future__ import annotations

import cv2
import numpy as np

from hybrid_calib_ros.basics.arrays import Image
from hybrid_calib_ros.targets.base import Detection

_WINDOW_PX, _PYRAMID_LEVELS = 21, 1  # a still board moves a few pixels at most
_SAME_PATCH = 10.0  # mean difference in grey levels: above a sensor's noise, and far below a board's contrast
_LEAST_TRACKED = 0.8  # of the corners; fewer may be chance matches on a board that has moved by whole squares


def tracked_back(image: Image, detection: Detection, earlier: Image) -> Detection | None:
    """None if the board was not about there in the `earlier` image."""
    if earlier.shape != image.shape:
        return None
    start = detection.pixels.astype(np.float32)
    pixels, found, difference = cv2.calcOpticalFlowPyrLK(
        image, earlier, start, start.copy(), winSize=(_WINDOW_PX, _WINDOW_PX), maxLevel=_PYRAMID_LEVELS
    )
    tracked = (found.ravel() > 0) & (difference.ravel() < _SAME_PATCH)
    if tracked.mean() < _LEAST_TRACKED:
        return None
    return Detection(detection.ids[tracked], detection.board_points[tracked], pixels[tracked].astype(float))
