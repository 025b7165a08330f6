"""Frames of an ordinary room with no board in it, through known lenses from known places.

The room and its furniture are boxes. Each pixel's ray is cut with them, and takes the paint at that point, blurred to
about the pixel's footprint. The room's frame has y down, like a camera's.
"""

from __future__ import annotations

from collections.abc import Mapping

import cv2
import numpy as np
from scipy.spatial.transform import Rotation

from hybrid_calib_ros.basics.arrays import Floats, Image
from hybrid_calib_ros.basics.poses import pose_of
from hybrid_calib_ros.models.base import CameraModel

_HALF_SIZE_M = (3.5, 1.5, 3.0)
_FREE_M = (1.2, 0.5, 1.0)  # half the size of the space in the middle where the rig moves
_FURNITURE = 5
_TEXELS, _TEXEL_M = 2048, 0.006
_BLURS = 4  # each is twice the one before
_BEST_LEAN = 0.3  # a wall at a flatter angle is blurred no further


def room_paint(rng: np.random.Generator) -> Image:
    """Patches of all sizes that hide each other, as things in a room do."""
    paint = np.full((_TEXELS, _TEXELS), 128, np.uint8)
    sizes = np.sort(np.minimum(5 / np.sqrt(rng.uniform(1e-4, 1, 12_000)), 200))[::-1]
    for size in sizes:
        corners = rng.uniform(0, _TEXELS, 2) + rng.uniform(-size, size, (4, 2)) * 1.5
        cv2.fillConvexPoly(paint, cv2.convexHull(corners.astype(np.int32)), (int(rng.integers(30, 226)),))
    return paint


def tiled_paint(period_m: float = 0.19) -> Image:
    """One small motif, over and over."""
    side = round(period_m / _TEXEL_M)
    motif = room_paint(np.random.default_rng(0))[: 2 * side : 2, : 2 * side : 2]
    return np.tile(motif, (_TEXELS // side + 1,) * 2)[:_TEXELS, :_TEXELS]


def pixel_rays(lens: CameraModel) -> Floats:
    """(3, height, width), NaN where no light enters."""
    width, height = lens.image_size
    pixels = np.mgrid[:height, :width][::-1].reshape(2, -1).T.astype(float)
    return np.ascontiguousarray(lens.unproject(pixels).T, np.float32).reshape(3, height, width)


def random_place(rng: np.random.Generator) -> Floats:
    """A 4x4 room_from_rig in the free middle, facing any way and roughly level."""
    rotation = Rotation.from_euler("YXZ", [rng.uniform(0, 2 * np.pi), *rng.normal(0, (0.2, 0.1))]).as_matrix()
    return pose_of(rotation, rng.uniform(-1, 1, 3) * _FREE_M)


class Room:
    def __init__(self, seed: int, paint: Image | None = None) -> None:
        rng = np.random.default_rng(seed)
        paint = room_paint(rng) if paint is None else paint
        blurs = [
            cv2.GaussianBlur(paint, (0, 0), 0.7 * 2**level, borderType=cv2.BORDER_REFLECT) for level in range(_BLURS)
        ]
        self._paints = np.vstack(blurs)
        self._boxes = []
        for angle in (np.arange(_FURNITURE) + rng.uniform(0, 0.5, _FURNITURE)) * 2 * np.pi / _FURNITURE:
            half = rng.uniform((0.25, 0.5, 0.25), (0.5, 1.2, 0.5))
            centre = np.array([2.8 * np.cos(angle), _HALF_SIZE_M[1] - half[1], 2.5 * np.sin(angle)])
            self._boxes.append((centre, half))

    def render(self, rays: Floats, room_from_camera: Floats, rng: np.random.Generator, noise: float = 2.0) -> Image:
        """`rays` are a lens's `pixel_rays`. `noise` is in grey levels."""
        lit, middle = np.isfinite(rays[2]), rays[:, rays.shape[1] // 2, rays.shape[2] // 2 :]
        pixel_rad = float(np.linalg.norm(middle[:, 1] - middle[:, 0]))
        directions = np.tensordot(room_from_camera[:3, :3].astype(np.float32), np.where(lit, rays, 1), 1)
        origin = room_from_camera[:3, 3]
        distance, face = self._cut(origin, directions)
        points = origin.astype(np.float32)[:, None, None] + distance * directions
        on_x, on_y = face == 0, face == 1
        lean = np.abs(np.where(on_x, directions[0], np.where(on_y, directions[1], directions[2])))
        footprint = distance * (pixel_rad / _TEXEL_M) / np.sqrt(np.maximum(lean, _BEST_LEAN))
        level = np.log2(footprint).round().clip(0, _BLURS - 1)
        # A face's depth moves it to its own part of the paint, so that opposite walls differ.
        depth = np.where(on_x, points[0], np.where(on_y, points[1], points[2]))
        across = np.where(on_x, points[2], points[0]) + depth * np.where(on_x, np.float32(0.8), np.float32(-0.8))
        down = np.where(on_y, points[2], points[1]) + depth * np.where(on_y, np.float32(2.0), np.float32(1.3))
        column, row = ((each / _TEXEL_M + _TEXELS / 2).clip(0, _TEXELS - 1) for each in (across, down))
        grey = cv2.remap(self._paints, column, row + level * _TEXELS, cv2.INTER_LINEAR) * lit
        grain = noise * rng.standard_normal(grey.shape, dtype=np.float32)
        return (cv2.GaussianBlur(grey.astype(np.float32), (0, 0), 0.6) + grain).round().clip(0, 255).astype(np.uint8)

    def _cut(self, origin: Floats, directions: Floats) -> tuple[Floats, Floats]:
        """For each ray, the distance to what it hits, and the axis that this face is normal to."""
        slowness = 1 / np.where(np.abs(directions) < 1e-9, np.float32(1e-9), directions)
        pace = np.abs(slowness)

        def column(values: Floats) -> Floats:
            return np.asarray(values, np.float32)[:, None, None]

        ends = column(np.array(_HALF_SIZE_M)) * pace - column(origin) * slowness
        distance = ends.min(axis=0)
        for centre, half in self._boxes:
            middle, reach = column(centre - origin) * slowness, column(half) * pace
            starts = middle - reach
            entry = starts.max(axis=0)
            hit = (entry > 0) & (entry < distance) & (entry < (middle + reach).min(axis=0))
            np.copyto(distance, entry, where=hit)
            np.copyto(ends, starts, where=hit)
        return distance, np.where(ends[0] == distance, 0, np.where(ends[1] == distance, 1, 2))


def knocked(camera_from_rig: Mapping[str, Floats], name: str, turn_rad: Floats) -> dict[str, Floats]:
    """The mounts once that camera has turned by this vector in its own frame. The rig's frame stays where it was."""
    turned_from_camera = pose_of(Rotation.from_rotvec(turn_rad).as_matrix().T)
    return {**camera_from_rig, name: turned_from_camera @ camera_from_rig[name]}


def turned_frames_map(lens: CameraModel, turn_rad: Floats) -> Floats:
    """A map for cv2.remap that turns a real frame into the one which the camera would give after that knock."""
    rays = pixel_rays(lens)
    before = Rotation.from_rotvec(turn_rad).as_matrix() @ rays.reshape(3, -1)
    return np.nan_to_num(lens.project(before.T), nan=-8).reshape(*rays.shape[1:], 2).astype(np.float32)
