"""Grids of equal cells over an image, as the coverage and lit masks use them."""

from __future__ import annotations

import numpy as np

from hybrid_calib_ros.arrays import Floats, ImageSize, Ints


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
