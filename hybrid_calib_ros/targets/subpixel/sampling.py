"""Ways of reading an image that the lattice detectors share."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import cv2
import numpy as np

from hybrid_calib_ros.basics.arrays import Bools, Floats, Image

_COARSEST_SIDE_PX = 140  # no level's longer side is shorter
_FIRST_SIDE_PX = 720  # the search starts at the finest level within this
_FINEST_PIXELS = 7_000_000  # a board that is too small for this level is too small to calibrate such a camera
_LONGEST_SIDE_PX = 16_000  # OpenCV remaps no image of twice this
_ENLARGED_BELOW_PIXELS = 400_000
_UNLIT_SHARE = 0.15  # of the way from a board's dark to its light; flare lifts a surround a little
_QUICK_SHORT_SIDE_PX = 600  # takes in half of 1080p, where a board a tenth as wide as the image still shows


def search_levels(
    image: Image, is_found: Callable[[], bool] = bool, *, quick_first: bool = False
) -> Iterator[tuple[Image, float]]:
    """The image at several sizes, the likeliest first, each with the width of its pixels in the image's own.

    Once a board `is_found`, only those follow that are quick to search for a second one. With `quick_first`, the
    first is such a one too, which suits a detector whose accuracy does not depend on the level.
    """
    levels = _halvings(image)
    coarse = [level for level in levels if max(level[0].shape) <= _FIRST_SIDE_PX]
    if coarse and quick_first and min(coarse[0][0].shape) > _QUICK_SHORT_SIDE_PX:
        del coarse[0]
    yield from coarse
    for level, scale in levels[: len(levels) - len(coarse)][::-1]:
        if level.size <= _FINEST_PIXELS and (min(level.shape) <= _QUICK_SHORT_SIDE_PX or not is_found()):
            yield level, scale
    if max(image.shape) <= _LONGEST_SIDE_PX and image.size < _ENLARGED_BELOW_PIXELS and not is_found():
        yield cv2.resize(image, None, fx=2, fy=2, interpolation=cv2.INTER_LINEAR), 0.5


def coarse_levels(image: Image) -> list[tuple[Image, float]]:
    """The first of `search_levels`, which cost little. The image may have any depth."""
    return [level for level in _halvings(image) if max(level[0].shape) <= _FIRST_SIDE_PX]


def _halvings(image: Image) -> list[tuple[Image, float]]:
    levels = [(image, 1.0)]
    while max(levels[-1][0].shape) >= 2 * _COARSEST_SIDE_PX and min(levels[-1][0].shape) >= 32:
        finer, scale = levels[-1]
        height, width = (side // 2 for side in finer.shape)
        halved = cv2.resize(finer[: 2 * height, : 2 * width], (width, height), interpolation=cv2.INTER_AREA)
        levels.append((halved, 2 * scale))
    return [level for level in levels if max(level[0].shape) <= _LONGEST_SIDE_PX]


def grey_at(image: Image, pixels: Floats) -> Floats:
    """Bilinear grey levels (...) at `pixels` (..., 2); outside the image, those of its border.

    OpenCV's `remap` rounds positions differently from version to version.
    """
    return grey_at_xy(image, pixels[..., 0], pixels[..., 1]).astype(float)


def grey_at_xy(image: Image, x: Floats, y: Floats) -> Floats:
    """`grey_at` in single precision, for many samples."""
    height, width = image.shape
    x, y = x.clip(0, width - 1.001), y.clip(0, height - 1.001)
    left, top = np.floor(x), np.floor(y)
    across, down, grey = (x - left).astype(np.float32), (y - top).astype(np.float32), image.ravel()
    at = top.astype(np.intp) * width + left.astype(np.intp)
    upper, lower = grey.take(at).astype(np.float32), grey.take(at + width).astype(np.float32)
    upper += across * (grey.take(at + 1) - upper)
    lower += across * (grey.take(at + (width + 1)) - lower)
    return upper + down * (lower - upper)


def in_frame(image: Image, pixels: Floats, margin_px: float = 0.0) -> Bools:
    """Which `pixels` (..., 2) lie at least `margin_px` inside the image. NaN does not."""
    x, y, (height, width) = pixels[..., 0], pixels[..., 1], image.shape
    return (np.minimum(x, y) >= margin_px) & (x <= width - 1 - margin_px) & (y <= height - 1 - margin_px)


def out_of_sight(image: Image, pixels: Floats, dark: float, light: float) -> Bools:
    """Which `pixels` (..., 2) are outside the frame, or in the unlit surround of a fisheye's image circle.

    The surround is about as dim as the board's `dark` all the way out to the border, and takes in the image's corners.
    """
    dark_level = dark + _UNLIT_SHARE * (light - dark)
    outside = ~in_frame(image, pixels)
    size = np.array(image.shape[::-1]) - 1.0
    corners = size * np.array([[0.01, 0.01], [0.99, 0.01], [0.01, 0.99], [0.99, 0.99]])
    if np.count_nonzero(grey_at(image, corners) <= dark_level) < 3:
        return outside
    outwards = pixels - size / 2
    to_border = 1 / np.maximum(np.abs(outwards / (size / 2)).max(axis=-1), 1e-6)
    stretch = 1 + (to_border[..., None] - 1) * np.linspace(0, 1, 12)
    unlit = grey_at(image, size / 2 + outwards[..., None, :] * stretch[..., None]).max(axis=-1) <= dark_level
    return outside | (unlit & (np.linalg.norm(outwards, axis=-1) > 0.35 * size.min()))
