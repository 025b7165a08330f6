"""Stage 2: which views overlap in the image, and by how much."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components, minimum_spanning_tree
from scipy.spatial import ConvexHull, QhullError

from hybrid_calib_ros.basics.arrays import Bools, Floats, ImageSize, Ints
from hybrid_calib_ros.basics.image_grid import grid_shape
from hybrid_calib_ros.records.observations import View

RASTER_CELLS = 96
STRONGEST_EDGES = 6  # that each view keeps, so that the pose graph grows linearly with the views
LEAST_OVERLAP = 0.1  # of the smaller view; a sliver cannot tie two poses together
_ON_RIM = 1e-4  # of the board's length; allows for a file's rounding


@dataclass(frozen=True, eq=False)
class OverlapGraph:
    """Views are numbered as given. A weight is the share of the image that two views have in common."""

    edges: Ints  # (E, 2)
    weights: Floats  # (E,)
    components: list[list[int]]  # the largest first
    root: int  # the view of the largest component with the most overlap
    footprints: Bools  # (V, rows, columns)
    image_size: ImageSize


def footprint(board_points: Floats, pixels: Floats, image_size: ImageSize, shape: tuple[int, int]) -> Bools:
    """The cells inside a view's true outline, which follows every corner on the rim of the board, however curved."""
    cells = np.zeros(shape, np.uint8)
    try:
        faces = ConvexHull(board_points).equations
    except (QhullError, ValueError):
        return cells.astype(bool)
    on_rim = (board_points @ faces[:, :2].T + faces[:, 2]).max(axis=1) > -_ON_RIM * np.ptp(board_points, axis=0).max()
    around = np.argsort(np.arctan2(*(board_points[on_rim] - board_points.mean(axis=0)).T))
    outline = (pixels[on_rim][around] + 0.5) * np.array(shape[::-1]) / image_size - 0.5
    cv2.fillPoly(cells, [np.round(outline * 16).astype(np.int32)], (1,), shift=4)
    return cells.astype(bool)


def overlap_graph(views: Sequence[View], image_size: ImageSize) -> OverlapGraph:
    """The graph of at least one view. Its degree is bounded, and a spanning tree keeps each component whole."""
    shape = grid_shape(image_size, RASTER_CELLS)
    footprints = np.array([footprint(view.board_points, view.pixels, image_size, shape) for view in views])
    flat = footprints.reshape(len(views), -1).astype(np.float32)
    common = (flat @ flat.T).astype(float)
    areas = common.diagonal().copy()
    common[common < LEAST_OVERLAP * np.minimum(areas, areas[:, None])] = 0
    np.fill_diagonal(common, 0)

    chosen = minimum_spanning_tree(coo_matrix(-common)).toarray() != 0
    np.put_along_axis(chosen, np.argsort(-common, axis=1)[:, :STRONGEST_EDGES], True, axis=1)
    edges = np.argwhere(np.triu((chosen | chosen.T) & (common > 0)))
    count, labels = connected_components(coo_matrix(common), directed=False)
    components = sorted((np.flatnonzero(labels == label).tolist() for label in range(count)), key=len, reverse=True)
    root = components[0][int(common[components[0]].sum(axis=1).argmax())]
    weights = common[edges[:, 0], edges[:, 1]] / flat.shape[1]
    return OverlapGraph(edges, weights, components, root, footprints, image_size)
