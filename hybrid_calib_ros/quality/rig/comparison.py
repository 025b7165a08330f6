"""How far two calibrations of one rig lie apart: in each lens, and in each pair's mount."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Protocol

import numpy as np
from scipy.spatial.transform import Rotation

from hybrid_calib_ros.basics.arrays import Floats, rms
from hybrid_calib_ros.basics.image_grid import cell_centres, grid_shape
from hybrid_calib_ros.models.stereo import rectifying_rotations
from hybrid_calib_ros.quality.comparison import Camera, Comparison, compare, model_of, vouches_for
from hybrid_calib_ros.records.rig import RigRecord

_CELLS_ALONG, _MIN_CELLS = 48, 8
_BASELINES_AWAY = (20, 5, 2, 1)  # the first is a usual working distance; converging cameras meet only nearer


class Mounted(Protocol):
    @property
    def cameras(self) -> Mapping[str, Camera]: ...

    @property
    def camera_from_rig(self) -> Mapping[str, Floats]: ...


@dataclass(frozen=True, eq=False)
class StereoError:
    """What the first calibration makes of points at `distance_m`, if the second is the truth. Both are RMS."""

    distance_m: float
    row_px: float
    depth_share: float


@dataclass(frozen=True, eq=False)
class MountChange:
    """Of the camera `second` against `first`, along the axes of the rectified pair, whose x is the baseline.

    `turn_rad` is pitch, yaw and roll, after each lens's two frames are aligned. `stereo` is None with no common view.
    """

    first: str
    second: str
    turn_rad: Floats
    shift_m: Floats
    baselines_m: tuple[float, float]
    stereo: StereoError | None


@dataclass(frozen=True, eq=False)
class RigComparison:
    lenses: Mapping[str, Comparison]
    mounts: tuple[MountChange, ...]


def compare_rigs(first: Mounted, second: Mounted, *, distance_m: float | None = None) -> RigComparison:
    """Over the cameras whose names both have, and the pairs that shared views."""
    lenses = {name: compare(own, second.cameras[name]) for name, own in first.cameras.items() if name in second.cameras}
    overlaps = (rig.overlaps for rig in (second, first) if isinstance(rig, RigRecord))
    pairs = [(each.first, each.second) for each in next(overlaps, ()) if {each.first, each.second} <= set(lenses)]
    changes = (_mount_change(first, second, pair, lenses, distance_m) for pair in pairs or pairwise(lenses))
    return RigComparison(lenses, tuple(changes))


def _between(rig: Mounted, pair: tuple[str, str]) -> tuple[Floats, Floats]:
    """The second camera's rotation (3, 3) and position (3,) in the first's frame."""
    pose = rig.camera_from_rig[pair[0]] @ np.linalg.inv(rig.camera_from_rig[pair[1]])
    return pose[:3, :3], pose[:3, 3]


def _mount_change(
    old: Mounted, new: Mounted, pair: tuple[str, str], lenses: Mapping[str, Comparison], distance_m: float | None
) -> MountChange:
    (rotation, position), (new_rotation, new_position) = _between(old, pair), _between(new, pair)
    first_frame, second_frame = (lenses[name].first_from_second for name in pair)
    axes = rectifying_rotations(old.camera_from_rig[pair[1]] @ np.linalg.inv(old.camera_from_rig[pair[0]]))[0]
    turn = Rotation.from_matrix(first_frame @ new_rotation @ second_frame.T @ rotation.T).as_rotvec()
    baselines_m = float(np.linalg.norm(position)), float(np.linalg.norm(new_position))
    distances_m = [distance_m] if distance_m else [times * baselines_m[0] for times in _BASELINES_AWAY]
    stereo = next(filter(None, (_stereo_error(old, new, pair, each) for each in distances_m)), None)
    return MountChange(*pair, axes @ turn, axes @ (first_frame @ new_position - position), baselines_m, stereo)


def _stereo_error(old: Mounted, new: Mounted, pair: tuple[str, str], distance_m: float) -> StereoError | None:
    (first, second), (rotation, position) = (new.cameras[name] for name in pair), _between(new, pair)
    pixels = cell_centres(first.image_size, grid_shape(first.image_size, _CELLS_ALONG))
    others = model_of(second).project((distance_m * model_of(first).unproject(pixels) - position) @ rotation)
    shared = ((others >= 0) & (others <= np.array(second.image_size) - 1)).all(axis=1)
    for rig in (old, new):
        for name, each in zip(pair, (pixels, others), strict=True):
            shared[shared] = vouches_for(rig.cameras[name], each[shared])

    (one, other), (rotation, position) = (model_of(old.cameras[name]) for name in pair), _between(old, pair)
    rays, other_rays = one.unproject(pixels[shared]), other.unproject(others[shared])
    with np.errstate(all="ignore"):
        normals = np.cross(position, rays)  # of the epipolar planes
        normals /= np.linalg.norm(normals, axis=1, keepdims=True)
        px_per_rad = np.einsum("nij,nj->ni", other.project_with_jacobian(other_rays)[1], normals @ rotation)
        other_rays = other_rays @ rotation.T
        rows_px = np.linalg.norm(px_per_rad, axis=1) * np.sum(other_rays * normals, axis=1)
        across = np.cross(normals, other_rays)
        nearness = np.sum(rays * across, axis=1) / (across @ position)  # one over the triangulated distance
    known = np.isfinite(rows_px) & np.isfinite(nearness)
    if known.sum() < _MIN_CELLS:
        return None
    return StereoError(distance_m, rms(rows_px[known]), rms(nearness[known] * distance_m - 1))
