"""The poses that a person can hold a board in, with all its corners inside the lit image."""

from __future__ import annotations

import itertools
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree
from scipy.spatial.transform import Rotation

from hybrid_calib_ros.basics.arrays import Bools, Floats, Ints
from hybrid_calib_ros.basics.image_grid import cell_centres, cell_of
from hybrid_calib_ros.basics.poses import pose_placing, transformed
from hybrid_calib_ros.models.base import CameraModel
from hybrid_calib_ros.targets.base import Target

# The edge that comes towards the camera, and the turn that brings it there. No side is asked of a flat board.
TILTS = {"": (0, 0, 0), "left": (0, -1, 0), "right": (0, 1, 0), "top": (1, 0, 0), "bottom": (-1, 0, 0)}
_TILT_RAD = 0.72  # more would lose the board to blur and glare
SPANS = (0.36, 0.6, 0.9)  # the board's length over the lit image's shorter side
MIN_DISTANCE = 0.9  # board lengths: any nearer and it shades itself, or touches the lens
_BORDER = 0.01  # of the image, left free beside the board
_MARGIN = 0.6  # of the spacing of the corners
_SLIDING_STEPS = 6  # of bisection, towards the image's edge
_INNER_REACH = 0.7  # of the way to an inner place, so that those do not all end up against the edge
_PLACES = np.array(list(itertools.product((0.0, -1.0, -0.5, 0.5, 1.0), repeat=2)))
PLACE_COUNT = len(_PLACES)


@dataclass(frozen=True, eq=False)
class Placements:
    """K poses. `keys` (K,) names each across changes of the lens estimate, and `places` (K,) its part of the image."""

    keys: Ints
    places: Ints
    near_edges: tuple[str, ...]
    camera_from_board: Floats  # (K, 4, 4)


def outline(box: Iterable[float], steps: int) -> Floats:
    """(4 * steps, 2) board points around the box (x0, y0, x1, y1)."""
    x0, y0, x1, y1 = box
    corners = np.array([(x0, y0), (x1, y0), (x1, y1), (x0, y1), (x0, y0)])
    return np.vstack([np.linspace(a, b, steps, endpoint=False) for a, b in itertools.pairwise(corners)])


def needed_outline(target: Target) -> Floats:
    """(N, 2) around the corners, and the ink beside them that a detector looks at. The paper may stick out."""
    points = target.board_points()
    margin = _MARGIN * np.median(cKDTree(points).query(points, k=2)[0][:, 1])
    return outline(np.r_[points.min(axis=0) - margin, points.max(axis=0) + margin], 3)


def in_view(lens: CameraModel, lit: Bools, boards: Floats, border: float) -> Bools:
    """(K,): which `boards` (K, N, 3) lie wholly in the lit image, with the share `border` of it free beside them."""
    size = np.array(lens.image_size)
    pixels = np.nan_to_num(lens.project(boards.reshape(-1, 3)), nan=-1.0)
    inside = (np.abs(pixels - (size - 1) / 2) < (0.5 - border) * size).all(axis=1)
    return (inside & lit[cell_of(pixels, lens.image_size, lit.shape)]).reshape(len(boards), -1).all(axis=1)


def placements(lens: CameraModel, target: Target, lit: Bools) -> Placements:
    """Every size and tilt at 25 places. A board that would stick out slides towards the middle until it fits."""
    lit_pixels = cell_centres(lens.image_size, lit.shape)[lit.ravel()]
    low, high = lit_pixels.min(axis=0), lit_pixels.max(axis=0)
    places, spans, tilts = np.indices((len(_PLACES), len(SPANS), len(TILTS))).reshape(3, -1)
    turns = Rotation.from_rotvec(_TILT_RAD * np.array(list(TILTS.values()))[tilts])
    needed = needed_outline(target)

    def poses_at(reach: Floats) -> Floats:
        pixels = (low + high) / 2 + reach[:, None] * _PLACES[places] * (high - low) / 2
        return _hold(lens, target, pixels, np.array(SPANS)[spans] * max(np.min(high - low), 1), turns)

    reach = np.zeros(len(places))
    for step in 0.5 ** np.arange(1, _SLIDING_STEPS + 1):
        reach += step * in_view(lens, lit, transformed(poses_at(reach + step), needed), _BORDER)
    poses = poses_at(np.where(np.abs(_PLACES[places]).max(axis=1) < 1, np.minimum(reach, _INNER_REACH), reach))
    keys = np.flatnonzero(in_view(lens, lit, transformed(poses, needed), _BORDER))
    return Placements(keys, places[keys], tuple(list(TILTS)[tilt] for tilt in tilts[keys]), poses[keys])


def _hold(lens: CameraModel, target: Target, pixels: Floats, lengths_px: Floats, turns: Rotation) -> Floats:
    """Poses (K, 4, 4) with the board's middle at `pixels`, turned from facing the camera. NaN where there is no ray."""
    sights = lens.unproject(pixels)
    slopes = np.nan_to_num(lens.project_with_jacobian(sights)[1])
    px_per_rad = np.sqrt(np.linalg.norm(np.cross(slopes[:, 0], slopes[:, 1]), axis=1))
    points = target.board_points()
    middle = (points.min(axis=0) + points.max(axis=0)) / 2
    distances = np.ptp(points, axis=0).max() * np.maximum(px_per_rad / lengths_px, MIN_DISTANCE)

    x, y, z = np.nan_to_num(sights).T
    facing = Rotation.from_quat(np.column_stack([-y, x, np.zeros_like(z), 1 + z + 1e-9]))
    rotations = (facing * turns).as_matrix() * ((1, -1, -1) if target.artwork().y_up else 1)
    return pose_placing(middle, sights * distances[:, None], rotations)
