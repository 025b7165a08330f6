"""Basalt's calibration JSON. Its loader throws on a missing key, the IMU's included."""

from __future__ import annotations

import json

from hybrid_calib_ros.formats.exports.base import ExportFormat, Form
from hybrid_calib_ros.models.base import ParametricModel
from hybrid_calib_ros.quality import inverses
from hybrid_calib_ros.record import CalibrationRecord


def _write(model: ParametricModel, form: Form, record: CalibrationRecord) -> str:
    calibration = {
        "T_imu_cam": [{"px": 0.0, "py": 0.0, "pz": 0.0, "qx": 0.0, "qy": 0.0, "qz": 0.0, "qw": 1.0}],
        "intrinsics": [{"camera_type": form.label, "intrinsics": model.named_parameters}],
        "resolution": [model.image_size],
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
)
