"""Rigs as messages."""

from __future__ import annotations

import numpy as np
from geometry_msgs.msg import Quaternion, Transform, Vector3
from scipy.spatial.transform import Rotation

from hybrid_calib_ros.action import CalibrateRig
from hybrid_calib_ros.basics.arrays import Floats
from hybrid_calib_ros.errors import InputError
from hybrid_calib_ros.msg import Mount, Rig
from hybrid_calib_ros.nodes.messages.calibrations import (
    camera_info_message,
    camera_infos,
    reason_messages,
    table_message,
)
from hybrid_calib_ros.records.rig import RigRecord

_UNIT_TOLERANCE = 0.01  # of a quaternion's squared length, as tf2 allows


def own_frame(camera_name: str) -> str:
    """For a camera whose images' frame is missing, shared, or placed by others."""
    return f"{camera_name}_calibrated_optical_frame"


def rectified_frame(first_frame: str) -> str:
    """The one frame of both rectified images: the first camera's, turned by its R."""
    return f"{first_frame}_rectified"


def transform_message(matrix: Floats) -> Transform:
    rotation, translation = Rotation.from_matrix(matrix[:3, :3].copy()).as_quat().tolist(), matrix[:3, 3].tolist()
    return Transform(
        translation=Vector3(**dict(zip("xyz", translation, strict=True))),
        rotation=Quaternion(**dict(zip("xyzw", rotation, strict=True))),
    )


def matrix_of(transform: Transform) -> Floats:
    """4x4. Raises InputError if it is no rotation and translation."""
    quaternion = np.array([getattr(transform.rotation, axis) for axis in "xyzw"])
    matrix = np.eye(4)
    matrix[:3, 3] = [getattr(transform.translation, axis) for axis in "xyz"]
    if not (
        np.isfinite(matrix).all()
        and np.abs(quaternion).max() < 2
        and abs(quaternion @ quaternion - 1) < _UNIT_TOLERANCE
    ):
        raise InputError("a transform needs a finite translation and a unit quaternion")
    matrix[:3, :3] = Rotation.from_quat(quaternion).as_matrix()
    return matrix


def rig_message(record: RigRecord) -> Rig:
    mounts = [
        Mount(
            camera_name=name,
            calibration_id=camera.id,
            camera_from_rig=transform_message(np.asarray(record.camera_from_rig[name], dtype=float)),
            rotation_std_rad=[*map(float, record.mounts[name].rotation_std_rad)],
            position_std_m=[*map(float, record.mounts[name].position_std_m)],
        )
        for name, camera in record.cameras.items()
    ]
    return Rig(id=record.id, mended_from=record.mended_from or "", mounts=mounts)


def camera_from_rig_of(message: Rig) -> dict[str, Floats]:
    return {mount.camera_name: matrix_of(mount.camera_from_rig) for mount in message.mounts}


def fill_rig_result(result: CalibrateRig.Result, record: RigRecord) -> None:
    result.rig = rig_message(record)
    result.verdict = record.verdict.level
    result.reasons = reason_messages(record.verdict.reasons)
    result.camera_infos = [camera_info_message(info) for info in camera_infos(record)]
    result.tables = [table_message(camera) for camera in record.cameras.values()]
    result.rms_px = float(record.rms_px)
    result.instant_count = len(record.poses)
