"""An image's size, and grids of equal cells over it, as the coverage and lit masks use them."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from hybrid_calib_ros.basics import limits
from hybrid_calib_ros.basics.arrays import Floats, ImageSize, Ints
from hybrid_calib_ros.errors import InputError


def checked_image_size(size: Iterable[int]) -> ImageSize:
    """Return (width, height) as plain integers, or refuse a size that no camera has."""
    try:
        given = tuple(size)
        width, height = (int(side) for side in given)
    except (TypeError, ValueError, OverflowError):
        given, width, height = (), 0, 0
    if given != (width, height):
        raise InputError(f"the image size must be two whole numbers, width and height, not {size!r}")
    if min(width, height) < limits.MIN_IMAGE_SIDE_PX:
        raise InputError(f"the image size {width}x{height} is below {limits.MIN_IMAGE_SIDE_PX} pixels a side")
    if max(width, height) > limits.MAX_IMAGE_SIDE_PX or width * height > limits.MAX_IMAGE_PIXELS:
        raise InputError(
            f"the image size {width}x{height} is past the limit of {limits.MAX_IMAGE_SIDE_PX} pixels a side "
            f"and {limits.MAX_IMAGE_PIXELS} in all"
        )
    return width, height


def grid_shape(image_size: ImageSize, cells_along: int) -> tuple[int, int]:
    """(rows, columns) of nearly square cells, with `cells_along` of them along the image's longer side."""
    width, height = (max(1, round(cells_along * side / max(image_size))) for side in image_size)
    return height, width


def cell_centres(image_size: ImageSize, shape: tuple[int, ...]) -> Floats:
    """(rows * columns, 2) pixels, row by row."""
    rows, columns = np.indices(shape).reshape(2, -1)
    return (np.column_stack([columns, rows]) + 0.5) * np.divide(image_size, shape[::-1]) - 0.5


def cell_of(pixels: Floats, image_size: ImageSize, shape: tuple[int, ...]) -> tuple[Ints, Ints]:
    """The row and the column of each finite pixel (N, 2). Pixels outside the image get the nearest cell."""
    counts = np.array(shape[::-1])
    columns, rows = np.clip(np.floor((pixels + 0.5) * counts / image_size), 0, counts - 1).astype(int).T
    return rows, columns
