"""The YAML of camera_info_manager. A rig has one for each camera, and its mounts as URDF."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import suppress

import numpy as np
from scipy.spatial.transform import Rotation

from hybrid_calib_ros.basics.arrays import Floats
from hybrid_calib_ros.errors import InputError
from hybrid_calib_ros.formats.camera_info import camera_info_of, camera_info_yaml, pair_camera_infos, ros_pair
from hybrid_calib_ros.formats.exports.base import ExportFormat, Form, HeldRig, RigFormat, provenance
from hybrid_calib_ros.formats.exports.rigs import unequal_sizes
from hybrid_calib_ros.models import CAMERA_INFO_MODELS
from hybrid_calib_ros.models.base import ParametricModel
from hybrid_calib_ros.models.stereo import StereoPair
from hybrid_calib_ros.quality import inverses
from hybrid_calib_ros.quality.reasons.camera_info import python_misreading
from hybrid_calib_ros.records.camera import CalibrationRecord
from hybrid_calib_ros.text.yaml_numbers import real


def _write(model: ParametricModel, form: Form, record: CalibrationRecord) -> str:
    return camera_info_yaml(camera_info_of(model, record.camera_name, record.lit))


def _objections(model: ParametricModel, record: CalibrationRecord) -> Iterator[str]:
    if misreading := python_misreading(model, record):
        yield " ".join(misreading)


def pair_of(rig: HeldRig) -> StereoPair:
    first, second = rig.cameras
    return ros_pair((first.model, second.model), second.camera_from_first, (first.record.lit, second.record.lit))


def _joint(parent: str, child: str, parent_from_child: Floats) -> str:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of gimbal lock, for a camera that looks sideways; the angles are still right
        angles = Rotation.from_matrix(parent_from_child[:3, :3]).as_euler("xyz")
    xyz, rpy = (" ".join(map(real, values)) for values in (parent_from_child[:3, 3], angles))
    return (
        f'  <link name="{child}"/>\n'
        f'  <joint name="{child}_joint" type="fixed">\n'
        f'    <parent link="{parent}"/>\n'
        f'    <child link="{child}"/>\n'
        f'    <origin xyz="{xyz}" rpy="{rpy}"/>\n'
        "  </joint>\n"
    )


def _write_rig(rig: HeldRig) -> dict[str, str]:
    first, *others = rig.cameras
    root = f"{first.plain_name}_optical_frame"
    infos = [camera_info_of(camera.model, camera.plain_name, camera.record.lit) for camera in rig.cameras]
    joints = [_joint(root, f"{camera.plain_name}_optical_frame", camera.first_from_camera) for camera in others]
    if len(others) == 1:
        with suppress(InputError):  # `_rig_objections` says why
            pair, first_from_rectified = pair_of(rig), np.eye(4)
            infos = list(pair_camera_infos(pair, (first.plain_name, others[0].plain_name)))
            first_from_rectified[:3, :3] = pair.rotations[0].T
            joints += [
                "  <!-- The frame of both rectified images and of their point cloud. P holds the baseline. -->\n",
                _joint(root, f"{root}_rectified", first_from_rectified),
            ]
    urdf = (
        f'<?xml version="1.0"?>\n<!-- {provenance(rig.record)[2:-1]} -->\n<robot name="rig">\n'
        f'  <link name="{root}"/>\n{"".join(joints)}</robot>\n'
    )
    return {f"{info.camera_name}.yaml": camera_info_yaml(info) for info in infos} | {"rig.urdf": urdf}


def pair_objections(rig: HeldRig, *, one_cx: bool = False) -> Iterator[str]:
    """What a user of this pair's R and P should know."""
    try:
        pair = pair_of(rig)
    except InputError as error:
        yield f"the files hold no stereo rectification: {error}."
        return
    if pair.swapped:
        yield (
            f"{rig.names[0]} is the right camera, so the rectified images stand on their heads. "
            f"For upright ones give --cameras {rig.names[1]},{rig.names[0]}."
        )
    if pair.vertical:
        yield "the pair is vertical, so R turns both images by a quarter: stereo matchers search along rows."
    shift_px = pair.models[1].parameters[2] - pair.models[0].parameters[2]
    if shift_px and one_cx:
        yield (
            "the cameras converge, and ROS needs one cx in both P, so each rectified image is partly empty and "
            "disparities are large: raise the matcher's least disparity to suit."
        )
    elif shift_px:
        yield (
            f"the cameras converge, so the two P differ in cx, and far things have a disparity of {-shift_px:.0f} px: "
            "set the matcher's least disparity to suit."
        )


def _rig_objections(rig: HeldRig) -> Iterator[str]:
    if len(rig.cameras) != 2:
        yield "each file holds its camera's own R and P. For a stereo pair's, choose two with --cameras."
        return
    yield from pair_objections(rig, one_cx=True)
    if sizes := unequal_sizes(rig.record, rig.names):
        width, height = np.min([camera.model.image_size for camera in rig.cameras], axis=0)
        yield (
            f"stereo_image_proc needs one size, but {sizes}: "
            f"crop the rectified images to their top left {width}x{height}."
        )


FORMAT = ExportFormat(
    "ros",
    tuple(Form(name, name, inverse=inverses.opencv) for name in CAMERA_INFO_MODELS),
    _write,
    objections=_objections,
    file_name="camera_info.yaml",
    rig=RigFormat(
        _write_rig, "The frames in rig.urdf are guesses from the cameras' names: give them yours.", _rig_objections
    ),
)
