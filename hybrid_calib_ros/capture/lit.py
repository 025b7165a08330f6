"""The part of the image that the lens lights, learnt from the frames."""

from __future__ import annotations

import cv2
import numpy as np

from hybrid_calib_ros.basics.arrays import Bools, Floats, Image, ImageSize
from hybrid_calib_ros.basics.image_grid import cell_centres, grid_shape

CELLS_ALONG = 64
# Where between a frame's black and its white a cell counts as bright. The first sees a dim room beside a bright board,
# and flare around the image circle stays below the last.
_BRIGHT_SHARES = np.array([0.03, 0.08, 0.2])
_MIN_WHITE = 24  # a frame that is darker everywhere shows nothing
_MIN_CONTRAST = 3  # grey levels above the frame's black; a cell's noise stays below it
_MIN_FRAME_SHARE = 0.05  # a cell that is bright less often has only caught a flash or a damaged frame
_MIN_PATCH_SHARE = 0.01  # of the image; smaller bright patches are burnt-in text or reflections in the barrel
_MIN_RADIUS = 0.35  # of the shorter side: no lens lights less
_WHOLE_SHARE = 0.98  # of the image; a disc that holds this much leaves too little to show an edge
# An image circle's edge, looked for in sectors of two rings that lie this many cells inside and outside it.
_SECTORS, _RING_CELLS = 36, (0.25, 1.75)
_STEADY_SHARE = 0.3  # of the frames light the inner ring; a board that is waved about reaches it less often
_SPILL_SHARE = 0.4  # of the inner ring's light reaches the outer at most; a lamp's pool of light fades more slowly
_EDGE_SHARE = 0.4  # of the sectors show the edge; a dark floor may hide half, and a board's four corners make fewer


def thumbnail(image: Image) -> Image:
    """All that `LitMask.add` needs of an image: one pixel for each cell."""
    rows, columns = grid_shape((image.shape[1], image.shape[0]), CELLS_ALONG)
    skip = max(1, max(image.shape) // (4 * CELLS_ALONG))
    sample = np.ascontiguousarray(image[skip // 2 :: skip, skip // 2 :: skip])
    return cv2.resize(sample, (columns, rows), interpolation=cv2.INTER_AREA)


class LitMask:
    """A lens lights a disc, which may reach past the image. It is taken as the smallest disc around all that has been
    bright, so that a dark floor or a black square does not pass for the lens's edge. The light must also end sharply
    at that disc, frame after frame, so that a dark room does not.
    """

    def __init__(self, image_size: ImageSize) -> None:
        self.image_size = image_size
        self._shape = grid_shape(image_size, CELLS_ALONG)
        self._centres = cell_centres(image_size, self._shape)
        self._times_bright = np.zeros((len(_BRIGHT_SHARES), *self._shape), np.int64)
        self._light = np.zeros(self._shape)  # summed over the frames, in units of their whites
        self._frames = 0

    def add(self, image: Image) -> None:
        """Take in a frame, or a thumbnail of it of any size."""
        cells = cv2.resize(thumbnail(image), self._shape[::-1], interpolation=cv2.INTER_AREA)
        black, white = np.percentile(cells, (2, 98))
        if white >= _MIN_WHITE:
            black = min(black, _BRIGHT_SHARES[-1] * white)  # a frame may have no black in it
            levels = black + np.maximum(_BRIGHT_SHARES * (white - black), _MIN_CONTRAST)
            self._times_bright += cells > levels[:, None, None]
            self._light += np.clip((cells - black) / white, 0, 1)
            self._frames += 1

    @property
    def grid(self) -> Bools | None:
        """(rows, columns) cells, True where lit. All are lit until a frame shows otherwise.

        None where the image's outer part has been dark with no edge to it: the frames then cannot tell.
        """
        whole = not self._frames
        for times_bright in self._times_bright[::-1] if self._frames else ():
            bright_share = times_bright / self._frames
            middle, radius = self._disc_around(bright_share > _MIN_FRAME_SHARE)
            inside = np.linalg.norm(self._centres - middle, axis=1) <= radius + 0.01
            if self._is_edge(middle, radius, bright_share):
                return inside.reshape(self._shape)
            if whole := inside.mean() >= _WHOLE_SHARE:
                break
        return np.ones(self._shape, bool) if whole else None

    def _disc_around(self, bright: Bools) -> tuple[Floats, float]:
        _, patches, stats, _ = cv2.connectedComponentsWithStats(bright.astype(np.uint8), connectivity=4)
        bright = bright & (np.take(stats[:, cv2.CC_STAT_AREA], patches.astype(int)) >= _MIN_PATCH_SHARE * bright.size)
        centres = self._centres
        central = np.linalg.norm(centres - centres.mean(axis=0), axis=1) < _MIN_RADIUS * min(self.image_size)
        middle, radius = cv2.minEnclosingCircle(centres[bright.ravel() | central].astype(np.float32))
        return np.array(middle), radius

    def _is_edge(self, middle: Floats, radius: float, bright_share: Floats) -> bool:
        offsets = self._centres - middle
        past = (np.linalg.norm(offsets, axis=1) - radius) * CELLS_ALONG / max(self.image_size)
        sector = (np.arctan2(*offsets.T) / (2 * np.pi) * _SECTORS % _SECTORS).astype(int) % _SECTORS
        outer, inner = ((side * past > _RING_CELLS[0]) & (side * past < _RING_CELLS[1]) for side in (1, -1))
        in_view = np.intersect1d(sector[outer], sector[inner])

        def means(values: Floats, ring: Bools) -> Floats:
            sums, counts = (np.bincount(sector[ring], weights, _SECTORS) for weights in (values.ravel()[ring], None))
            return sums[in_view] / counts[in_view]

        light = self._light - self._light.min()
        steady = means(bright_share, inner) >= _STEADY_SHARE
        sharp = means(light, outer) <= _SPILL_SHARE * means(light, inner)
        return bool(len(in_view) and np.mean(steady & sharp) >= _EDGE_SHARE)
