"""A calibration as ROS's CameraInfo carries it, and the YAML file of camera_info_manager."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from hybrid_calib_ros.basics.arrays import Bools, Floats, ImageSize
from hybrid_calib_ros.basics.image_grid import checked_image_size
from hybrid_calib_ros.errors import InputError
from hybrid_calib_ros.models import CAMERA_INFO_MODELS, PARAMETRIC_MODELS
from hybrid_calib_ros.models.base import ParametricModel
from hybrid_calib_ros.models.rectification import ideal_camera
from hybrid_calib_ros.models.stereo import StereoPair, with_one_cx
from hybrid_calib_ros.readout import Readout
from hybrid_calib_ros.records.rig import RigRecord
from hybrid_calib_ros.text.yaml_numbers import plain_name, reals

# image_geometry skips rectification when D is all zero, even for a fisheye. This moves no pixel by 1e-9.
_NOT_QUITE_ZERO = 1e-16
LEAST_SHARED_BY_A_PAIR = 0.2  # of the narrower view; with less, rectifying as a pair would throw most of both away


@dataclass(frozen=True, eq=False)
class CameraInfoData:
    """`d` is flat, `k` and `r` are 3 x 3, and `p` is 3 x 4. K is for the raw image, and P for the rectified one."""

    camera_name: str
    image_size: ImageSize
    distortion_model: str
    d: Floats
    k: Floats
    r: Floats
    p: Floats

    def model(self) -> ParametricModel:
        focal_and_centre = self.k[[0, 1, 0, 1], [0, 1, 2, 2]]
        return PARAMETRIC_MODELS[self.distortion_model](self.image_size, np.r_[focal_and_centre, self.d])

    def scaled(self, image_size: ImageSize) -> CameraInfoData:
        """For the same view, resized to `image_size`."""
        image_size = checked_image_size(image_size)
        factor = np.divide(image_size, self.image_size)
        return replace(self._mapped(factor, (factor - 1) / 2), image_size=image_size)

    def for_readout(self, readout: Readout) -> CameraInfoData:
        """What to publish beside the `binning` and `roi` fields. The size and the focal lengths stay as they are.

        image_geometry divides the principal point by the binning with no half-pixel term, so that is put in here.
        """
        return self._mapped(np.ones(2), (1 - np.array(readout.binning)) / 2)

    def _mapped(self, factor: Floats, shift: Floats) -> CameraInfoData:
        change = np.array([[factor[0], 0, shift[0]], [0, factor[1], shift[1]], [0, 0, 1]])
        return replace(self, k=change @ self.k, p=change @ self.p)


def camera_matrix(model: ParametricModel) -> Floats:
    fx, fy, cx, cy = model.parameters[:4]
    return np.array([[fx, 0, cx], [0, fy, cy], [0, 0, 1]])


def camera_info_of(model: ParametricModel, camera_name: str = "camera", lit: Bools | None = None) -> CameraInfoData:
    """P is the widest pinhole view, up to 120 degrees, that has no empty pixel. A plain pinhole has P = K."""
    if model.name not in CAMERA_INFO_MODELS:
        raise InputError(f"CameraInfo cannot carry {model.name}, only {', '.join(CAMERA_INFO_MODELS)}")
    d, rectified = model.parameters[4:].copy(), model
    if model.name == "equidistant" and not d.any():
        d[0] = _NOT_QUITE_ZERO
    if d.any():  # otherwise image_proc passes the image through, whatever P says
        rectified = ideal_camera(model, lit=lit)
    p = np.column_stack([camera_matrix(rectified), np.zeros(3)])
    return CameraInfoData(plain_name(camera_name), model.image_size, model.name, d, camera_matrix(model), np.eye(3), p)


def pair_camera_infos(pair: StereoPair, names: tuple[str, str]) -> tuple[CameraInfoData, CameraInfoData]:
    """For a pinhole pair of models that CameraInfo can carry, as `ros_pair` gives."""
    pair = with_one_cx(pair)
    infos = []
    for side, (model, name) in enumerate(zip(pair.sources, names, strict=True)):
        info = camera_info_of(cast(ParametricModel, model), name)
        d = info.d if info.d.any() else np.r_[_NOT_QUITE_ZERO, info.d[1:]]  # or R would not be applied
        infos.append(replace(info, d=d, r=pair.rotations[side], p=pair.projection_matrix(side)))
    return infos[0], infos[1]


def ros_pair(
    models: tuple[ParametricModel, ParametricModel],
    second_from_first: Floats,
    lit: tuple[Bools | None, Bools | None] = (None, None),
) -> StereoPair:
    """The pair as image_proc rectifies it. That keeps each image's size, so the view fits into both, unturned."""
    width, height = map(min, zip(*(model.image_size for model in models), strict=True))
    pair = StereoPair.of(*models, second_from_first, image_size=(width, height), lit=lit)
    if pair.shared < LEAST_SHARED_BY_A_PAIR:
        raise InputError(f"the two cameras share only {pair.shared:.0%} of their view, too little for a stereo pair")
    return pair


def rig_camera_infos(rig: RigRecord) -> dict[str, CameraInfoData]:
    """With stereo R and P if the rig is two cameras that look the same way, and otherwise each camera's own."""
    if len(rig.cameras) == 2:
        (first, one), (second, other) = rig.cameras.items()
        with suppress(InputError):
            models = one.parametric, other.parametric
            pair = ros_pair(models, rig.second_from_first(first, second), (one.lit, other.lit))
            return dict(zip(rig.cameras, pair_camera_infos(pair, (first, second)), strict=True))
    return {name: camera_info_of(camera.parametric, name, camera.lit) for name, camera in rig.cameras.items()}


def camera_info_yaml(info: CameraInfoData) -> str:
    def matrix(key: str, values: Floats) -> str:
        rows, columns = np.atleast_2d(values).shape
        return f"{key}:\n  rows: {rows}\n  cols: {columns}\n  data: {reals(values.ravel())}\n"

    return (
        f"image_width: {info.image_size[0]}\n"
        f"image_height: {info.image_size[1]}\n"
        f'camera_name: "{plain_name(info.camera_name)}"\n'
        + matrix("camera_matrix", info.k)
        + f"distortion_model: {info.distortion_model}\n"
        + matrix("distortion_coefficients", info.d)
        + matrix("rectification_matrix", info.r)
        + matrix("projection_matrix", info.p)
    )
