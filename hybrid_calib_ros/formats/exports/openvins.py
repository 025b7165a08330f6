"""OpenVINS's kalibr_imucam_chain.yaml: a camchain that OpenCV's FileStorage can open."""

from __future__ import annotations

import numpy as np

from hybrid_calib_ros.formats.exports.base import ExportFormat, Form
from hybrid_calib_ros.formats.exports.kalibr import camchain
from hybrid_calib_ros.models.base import ParametricModel
from hybrid_calib_ros.quality import inverses
from hybrid_calib_ros.record import CalibrationRecord
from hybrid_calib_ros.text.yaml_numbers import reals


def _write(model: ParametricModel, form: Form, record: CalibrationRecord) -> str:
    return (
        f"%YAML:1.0\n\n{camchain(model, record)}"
        "  # Placeholders, not calibrated: the camera's pose and time offset on the IMU.\n"
        "  timeshift_cam_imu: 0.0\n"
        "  T_imu_cam:\n" + "".join(f"    - {reals(row)}\n" for row in np.eye(4))
    )


FORMAT = ExportFormat(
    "openvins",
    (
        Form("radtan", "plumb_bob", missing=("k3",), inverse=inverses.opencv),
        Form("equidistant", "equidistant", inverse=inverses.opencv),
    ),
    _write,
    still_needed="T_imu_cam, timeshift_cam_imu and rostopic are placeholders: set them for your rig.",
)
