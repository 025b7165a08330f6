"""OpenVINS's kalibr_imucam_chain.yaml: a camchain that OpenCV's FileStorage can open."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from hybrid_calib_ros.formats.exports.base import ExportFormat, Form, HeldRig, RigFormat, provenance
from hybrid_calib_ros.formats.exports.kalibr import camchain, rig_entries, rows_entry
from hybrid_calib_ros.formats.exports.rigs import unequal_sizes
from hybrid_calib_ros.models.base import ParametricModel
from hybrid_calib_ros.quality import inverses
from hybrid_calib_ros.records.camera import CalibrationRecord

_FILE = "kalibr_imucam_chain.yaml"


def _write(model: ParametricModel, form: Form, record: CalibrationRecord) -> str:
    return (
        f"%YAML:1.0\n\n{camchain(model, record)}"
        "  # Placeholders, not calibrated: the camera's pose and time offset on the IMU.\n"
        "  timeshift_cam_imu: 0.0\n" + rows_entry("T_imu_cam", np.eye(4))
    )


def _write_rig(rig: HeldRig) -> dict[str, str]:
    """OpenVINS never reads T_cn_cnm1, so the mounts must be in T_imu_cam."""
    text = f"%YAML:1.0\n\n{provenance(rig.record)}# Not calibrated: the IMU is put at cam0, with no time offset.\n"
    for camera, entry in zip(rig.cameras, rig_entries(rig), strict=True):
        text += f"{entry}  timeshift_cam_imu: 0.0\n{rows_entry('T_imu_cam', camera.first_from_camera)}"
    return {_FILE: text}


def _rig_objections(rig: HeldRig) -> Iterator[str]:
    if len(rig.cameras) == 2 and (sizes := unequal_sizes(rig.record, rig.names)):
        yield f"OpenVINS tracks from one image into the other only at one size, but {sizes}: set use_stereo to false."


FORMAT = ExportFormat(
    "openvins",
    (
        Form("radtan", "plumb_bob", missing=("k3",), inverse=inverses.opencv),
        Form("equidistant", "equidistant", inverse=inverses.opencv),
    ),
    _write,
    still_needed="T_imu_cam, timeshift_cam_imu and rostopic are placeholders: set them for your rig.",
    file_name=_FILE,
    rig=RigFormat(
        _write_rig,
        "The IMU is put at cam0: multiply every T_imu_cam from the left by cam0's true one. Set timeshift_cam_imu and "
        "each rostopic, and max_cameras in estimator_config.yaml.",
        _rig_objections,
    ),
)
