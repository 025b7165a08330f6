"""How far two calibrations of one camera lie apart."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from hybrid_calib_ros.basics.arrays import Bools, Floats
from hybrid_calib_ros.basics.image_grid import cell_centres, cell_of, grid_shape
from hybrid_calib_ros.errors import CalibrationError, InputError
from hybrid_calib_ros.models.base import CameraModel
from hybrid_calib_ros.records.camera import CalibrationRecord

Camera = CalibrationRecord | CameraModel

_CELLS_ALONG = 64
_MIN_CELLS = 8  # in common; the best rotation would absorb most of the difference on fewer


@dataclass(frozen=True, eq=False)
class Comparison:
    """The angle between the two rays of each pixel, in the first calibration's pixels.

    The `aligned` figures are what is left after the best rotation between the frames, `first_from_second` (3, 3).
    `difference_px` (rows, columns) holds equal cells over the image, NaN where nothing was compared.
    """

    rms_px: float
    max_px: float
    aligned_rms_px: float
    aligned_max_px: float
    first_from_second: Floats
    difference_px: Floats

    @property
    def rotation_vector_rad(self) -> Floats:
        return Rotation.from_matrix(self.first_from_second).as_rotvec()

    @property
    def image_share(self) -> float:
        return float(np.isfinite(self.difference_px).mean())


def model_of(camera: Camera) -> CameraModel:
    return camera.generic if isinstance(camera, CalibrationRecord) else camera


def vouches_for(camera: Camera, pixels: Floats, *, whole_image: bool = False) -> Bools:
    """Which `pixels` (N, 2) are lit and, unless `whole_image`, covered by corners. A bare model vouches for all."""
    if not isinstance(camera, CalibrationRecord):
        return np.ones(len(pixels), bool)
    lit = camera.lit[cell_of(pixels, camera.image_size, camera.lit.shape)]
    return lit if whole_image else lit & camera.generic.covers(pixels)


def compare(first: Camera, second: Camera, *, whole_image: bool = False) -> Comparison:
    """Compare where both have a ray and both saw the board, or with `whole_image` wherever the lens casts light."""
    size = first.image_size
    if size != second.image_size:
        sizes = " and ".join("{}x{}".format(*camera.image_size) for camera in (first, second))
        raise InputError(f"the calibrations are for different image sizes, {sizes}, so their pixels do not correspond")
    shape = grid_shape(size, _CELLS_ALONG)
    pixels = cell_centres(size, shape)
    rays, other_rays = model_of(first).unproject(pixels), model_of(second).unproject(pixels)
    slopes = model_of(first).project_with_jacobian(rays)[1]
    shared = np.isfinite(slopes).all(axis=(1, 2)) & np.isfinite(other_rays).all(axis=1)
    for camera in (first, second):
        shared &= vouches_for(camera, pixels, whole_image=whole_image)
    if shared.sum() < _MIN_CELLS:
        raise CalibrationError("the two calibrations cover no part of the image in common")
    rays, other_rays, slopes = rays[shared], other_rays[shared], slopes[shared]

    rotation = _best_rotation(rays, other_rays, slopes)
    delivered = np.linalg.norm(_offsets_px(rays, other_rays, slopes), axis=1)
    aligned = np.linalg.norm(_offsets_px(rays, rotation.apply(other_rays), slopes), axis=1)
    difference = np.full(len(pixels), np.nan)
    difference[shared] = delivered
    return Comparison(
        rms_px=float(np.sqrt(np.mean(delivered**2))),
        max_px=float(delivered.max()),
        aligned_rms_px=float(np.sqrt(np.mean(aligned**2))),
        aligned_max_px=float(aligned.max()),
        first_from_second=rotation.as_matrix(),
        difference_px=difference.reshape(shape),
    )


def _offsets_px(rays: Floats, other_rays: Floats, slopes: Floats) -> Floats:
    """(N, 2). Through the slopes, not by projecting: the other ray may lie outside the first model's domain."""
    cosines = np.clip(np.sum(rays * other_rays, axis=1, keepdims=True), -1 + 1e-9, 1)
    arcs = (other_rays - cosines * rays) / np.sinc(np.arccos(cosines) / np.pi)
    return np.einsum("nij,nj->ni", slopes, arcs)


def _best_rotation(rays: Floats, other_rays: Floats, slopes: Floats) -> Rotation:
    """The least squares of pixels. The slopes stay fixed, so a few linear solves reach it."""
    by_turn = np.cross(rays[:, None], slopes).reshape(-1, 3)
    rotation = Rotation.identity()
    for _ in range(5):
        offsets = _offsets_px(rays, rotation.apply(other_rays), slopes).ravel()
        rotation = Rotation.from_rotvec(np.linalg.lstsq(by_turn, -offsets, rcond=None)[0]) * rotation
    return rotation
