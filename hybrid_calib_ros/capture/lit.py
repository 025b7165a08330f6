"""The part of the image that the lens lights, learnt from the frames."""

from __future__ import annotations

import cv2
import numpy as np

from hybrid_calib_ros.arrays import Bools, Image, ImageSize
from hybrid_calib_ros.image_grid import cell_centres, grid_shape

CELLS_ALONG = 64
_BRIGHT_SHARE = 0.2  # of a frame's white; flare and video's raised black stay below it
_MIN_WHITE = 24  # a frame that is darker everywhere shows nothing
_MIN_FRAME_SHARE = 0.05  # a cell that is bright less often has only caught a flash or a damaged frame
_MIN_PATCH_SHARE = 0.01  # of the image; smaller bright patches are burnt-in text or reflections in the barrel
_MIN_RADIUS = 0.35  # of the shorter side: no lens lights less


def thumbnail(image: Image) -> Image:
    """All that `LitMask.add` needs of an image: one pixel for each cell."""
    rows, columns = grid_shape((image.shape[1], image.shape[0]), CELLS_ALONG)
    skip = max(1, max(image.shape) // (4 * CELLS_ALONG))
    sample = np.ascontiguousarray(image[skip // 2 :: skip, skip // 2 :: skip])
    return cv2.resize(sample, (columns, rows), interpolation=cv2.INTER_AREA)


class LitMask:
    """A lens lights a disc, which may reach past the image. It is taken as the smallest disc around all that has been
    bright, so that a dark floor or a black square does not pass for the lens's edge.
    """

    def __init__(self, image_size: ImageSize) -> None:
        self.image_size = image_size
        self._times_bright = np.zeros(grid_shape(image_size, CELLS_ALONG), np.int64)
        self._frames = 0

    def add(self, image: Image) -> None:
        """Take in a frame, or a thumbnail of it of any size."""
        shape = self._times_bright.shape
        cells = cv2.resize(thumbnail(image), shape[::-1], interpolation=cv2.INTER_AREA)
        white = np.percentile(cells, 98)
        if white >= _MIN_WHITE:
            self._times_bright += cells > max(_BRIGHT_SHARE * white, 0.8 * _MIN_WHITE)
            self._frames += 1

    @property
    def grid(self) -> Bools:
        """(rows, columns) cells, True where lit. All are lit until a frame shows otherwise."""
        shape = self._times_bright.shape
        bright = self._times_bright > _MIN_FRAME_SHARE * self._frames
        _, patches, stats, _ = cv2.connectedComponentsWithStats(bright.astype(np.uint8), connectivity=4)
        bright &= np.take(stats[:, cv2.CC_STAT_AREA], patches.astype(int)) >= _MIN_PATCH_SHARE * bright.size
        if not bright.any():
            return np.ones(shape, bool)
        centres = cell_centres(self.image_size, shape)
        central = np.linalg.norm(centres - centres.mean(axis=0), axis=1) < _MIN_RADIUS * min(self.image_size)
        middle, radius = cv2.minEnclosingCircle(centres[bright.ravel() | central].astype(np.float32))
        return (np.linalg.norm(centres - middle, axis=1) <= radius + 0.01).reshape(shape)
