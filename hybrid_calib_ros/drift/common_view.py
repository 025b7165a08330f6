"""What two cameras both see, as two images whose rows are epipolar planes.

The pair's frame has x along the baseline and z towards the middle of the common view. Both images are a Mercator map
whose poles are the ends of the baseline:

    ray = (tanh u, sin v / cosh u, cos v / cosh u)

It holds any lens, and keeps the shape of a small patch, so the two cameras' patches can be compared as they are.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import cv2
import numpy as np

from hybrid_calib_ros.basics.arrays import Bools, Floats, Image
from hybrid_calib_ros.basics.image_grid import cell_centres, grid_shape
from hybrid_calib_ros.quality.comparison import Camera, model_of, vouches_for
from hybrid_calib_ros.quality.rig.comparison import Mounted

_MOST_U = float(np.arctanh(np.sin(np.radians(65))))  # nearer to the baseline, two cameras see too differently
_MOST_PIXELS = 600_000  # of a map, which bounds the cost of a pair of frames
_PROBES_ALONG = 48
_LEAST_SIDE_PX = 64
_MAP_STEP_PX = 4  # rays are projected on this grid; between its nodes the map is within 0.01 px
_BORDER_PX = 12  # kept between a feature and the end of the view: the reach of its patch


@dataclass(frozen=True, eq=False)
class Side:
    """One camera's part. `usable` marks where a feature's whole patch is calibrated image."""

    pair_from_camera: Floats
    sources: Floats  # (height, width, 2): the camera's pixel for each pixel of the map
    usable: Image
    shrink: float  # the camera's pixels for one of the map, on its axis

    def remap(self, image: Image) -> Floats:
        if self.shrink > 1.3:  # or fine texture would alias, and differently in the two cameras
            image = cv2.GaussianBlur(image, (0, 0), self.shrink / 2)
        return cv2.remap(
            image.astype(np.float32), self.sources, None, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE
        )


class CommonView:
    """`focal_px` is the coarser camera's, and turns angles into the reported pixels. `scale_px` is the map's."""

    def __init__(self, rig: Mounted, first: str, second: str) -> None:
        self.first, self.second = first, second
        self._cameras = rig.cameras[first], rig.cameras[second]
        second_from_first = self._second_from_first(rig)
        self._turn = second_from_first[:3, :3]
        self._focals_px = [_focal_px(camera) for camera in self._cameras]
        self.focal_px = self.scale_px = min(self._focals_px)
        self.size = (0, 0)
        self.probes = np.empty((0, 2))  # (u, v), spread over the common view
        self._pair_from_first = np.eye(3)
        rays = self._common_rays()
        baseline = -self._turn.T @ second_from_first[:3, 3]
        if len(rays) and baseline.any():
            self._pair_from_first = _axes(baseline, rays.mean(axis=0))
            probes = mercator(rays @ self._pair_from_first.T)
            self.probes = probes[np.abs(probes[:, 0]) < _MOST_U]
        if len(self.probes):
            self._corner, extent = self.probes.min(axis=0), np.ptp(self.probes, axis=0)
            self.scale_px = min(self.focal_px, float(np.sqrt(_MOST_PIXELS / max(extent.prod(), 1e-12))))
            self.size = (int(extent[0] * self.scale_px), int(extent[1] * self.scale_px))

    @property
    def exists(self) -> bool:
        return min(self.size) >= _LEAST_SIDE_PX

    def frame_in(self, rig: Mounted) -> tuple[Floats, Floats]:
        """The rotations from both cameras into the pair's frame, as the mounts of `rig` have it."""
        second_from_first = self._second_from_first(rig)
        turn = second_from_first[:3, :3]
        pair_from_first = _axes(-turn.T @ second_from_first[:3, 3], self._pair_from_first[2])
        return pair_from_first, pair_from_first @ turn.T

    def rays(self, pixels: Floats) -> Floats:
        """The rays (N, 3) in the pair's frame of the map's pixels (N, 2)."""
        u, v = (pixels / self.scale_px + self._corner).T
        return np.column_stack([np.sinh(u), np.sin(v), np.cos(v)]) / np.cosh(u)[:, None]

    @cached_property
    def sides(self) -> tuple[Side, Side]:
        return self._side(0, self._pair_from_first), self._side(1, self._pair_from_first @ self._turn.T)

    def _second_from_first(self, rig: Mounted) -> Floats:
        return rig.camera_from_rig[self.second] @ np.linalg.inv(rig.camera_from_rig[self.first])

    def _common_rays(self) -> Floats:
        """Far points that both cameras see, in the first's frame. The narrower camera samples them more finely."""
        found = []
        for own, other, turn in ((*self._cameras, self._turn), (*self._cameras[::-1], self._turn.T)):
            pixels = cell_centres(own.image_size, grid_shape(own.image_size, _PROBES_ALONG))
            rays = model_of(own).unproject(pixels[_calibrated(own, pixels)])
            found.append(rays[_calibrated(other, model_of(other).project(rays @ turn.T))])
        return max(found[0], found[1] @ self._turn, key=len)

    def _side(self, index: int, pair_from_camera: Floats) -> Side:
        camera, (width, height) = self._cameras[index], self.size
        nodes = np.mgrid[: height // _MAP_STEP_PX + 2, : width // _MAP_STEP_PX + 2][::-1]
        pixels = model_of(camera).project(self.rays(nodes.reshape(2, -1).T * _MAP_STEP_PX) @ pair_from_camera)
        coarse = np.column_stack([np.nan_to_num(pixels), _calibrated(camera, pixels)]).reshape(*nodes.shape[1:], 3)
        across, down = np.mgrid[:height, :width][::-1].astype(np.float32) / _MAP_STEP_PX
        fine = cv2.remap(coarse.astype(np.float32), across, down, cv2.INTER_LINEAR)
        patch = np.ones((2 * _BORDER_PX + 1,) * 2, np.uint8)
        usable = cv2.erode((fine[:, :, 2] > 0.999).astype(np.uint8), patch, borderValue=(0,))
        return Side(pair_from_camera, fine[:, :, :2].copy(), usable, self._focals_px[index] / self.scale_px)


def mercator(rays: Floats) -> Floats:
    """(u, v) of rays (N, 3) in the pair's frame."""
    x, y, z = rays.T
    return np.column_stack([np.arcsinh(x / np.maximum(np.hypot(y, z), 1e-9)), np.arctan2(y, z)])


def _axes(baseline: Floats, forward: Floats) -> Floats:
    x = baseline / np.linalg.norm(baseline)
    y = np.cross(forward, x)
    if np.linalg.norm(y) < 1e-6:  # one camera stands behind the other, and any plane will do
        y = np.cross(np.eye(3)[np.argmin(np.abs(x))], x)
    y /= np.linalg.norm(y)
    return np.array([x, y, np.cross(x, y)])


def _calibrated(camera: Camera, pixels: Floats) -> Bools:
    inside = ((pixels >= 0) & (pixels <= np.array(camera.image_size) - 1)).all(axis=1)
    inside[inside] = vouches_for(camera, pixels[inside])
    return inside


def _focal_px(camera: Camera) -> float:
    _, slopes = model_of(camera).project_with_jacobian(np.array([[0.0, 0.0, 1.0]]))
    return float(np.sqrt(np.linalg.norm(np.cross(*slopes[0]))))
