"""Basalt's calibration JSON. Its loader throws on a missing key, the IMU's included."""

from __future__ import annotations

import json
from collections.abc import Sequence

import numpy as np
from scipy.spatial.transform import Rotation

from hybrid_calib_ros.basics.arrays import Floats
from hybrid_calib_ros.formats.exports.base import ExportFormat, Form, HeldRig, RigFormat
from hybrid_calib_ros.models.base import ParametricModel
from hybrid_calib_ros.quality import inverses
from hybrid_calib_ros.records.camera import CalibrationRecord

_FILE = "basalt_calib.json"


def _write(model: ParametricModel, form: Form, record: CalibrationRecord) -> str:
    return _calibration([(model, form, np.eye(4))])


def _write_rig(rig: HeldRig) -> dict[str, str]:
    return {_FILE: _calibration([(camera.model, camera.form, camera.first_from_camera) for camera in rig.cameras])}


def _pose(imu_from_camera: Floats) -> dict[str, float]:
    values = np.r_[imu_from_camera[:3, 3], Rotation.from_matrix(imu_from_camera[:3, :3]).as_quat()]
    return dict(zip(("px", "py", "pz", "qx", "qy", "qz", "qw"), values.tolist(), strict=True))


def _calibration(cameras: Sequence[tuple[ParametricModel, Form, Floats]]) -> str:
    calibration = {
        "T_imu_cam": [_pose(imu_from_camera) for _, _, imu_from_camera in cameras],
        "intrinsics": [{"camera_type": form.label, "intrinsics": model.named_parameters} for model, form, _ in cameras],
        "resolution": [model.image_size for model, _, _ in cameras],
        "calib_accel_bias": [0.0] * 9,
        "calib_gyro_bias": [0.0] * 12,
        "imu_update_rate": 200.0,
        "accel_noise_std": [0.02] * 3,
        "gyro_noise_std": [0.0005] * 3,
        "accel_bias_std": [0.001] * 3,
        "gyro_bias_std": [0.0001] * 3,
        "cam_time_offset_ns": 0,
        "vignette": [],
    }
    return json.dumps({"value0": calibration}, indent=4) + "\n"


FORMAT = ExportFormat(
    "basalt",
    (
        Form("ds", "double_sphere", past_90_deg=True),
        Form("eucm", "eucm", past_90_deg=True),
        Form("kb4", "equidistant", past_90_deg=True, inverse=inverses.basalt),
    ),
    _write,
    still_needed="T_imu_cam and the IMU's rate, biases and noise are placeholders: set them for your rig.",
    file_name=_FILE,
    rig=RigFormat(
        _write_rig,
        "The IMU is put at the first camera. To use one, multiply every T_imu_cam from the left by the first camera's "
        "true one, and set the IMU's rate, biases and noise.",
    ),
)
