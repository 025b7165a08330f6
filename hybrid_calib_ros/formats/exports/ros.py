"""The YAML of camera_info_manager."""

from __future__ import annotations

from hybrid_calib_ros.formats.camera_info import camera_info_of, camera_info_yaml
from hybrid_calib_ros.formats.exports.base import ExportFormat, Form
from hybrid_calib_ros.models import CAMERA_INFO_MODELS
from hybrid_calib_ros.models.base import ParametricModel
from hybrid_calib_ros.record import CalibrationRecord


def _write(model: ParametricModel, form: Form, record: CalibrationRecord) -> str:
    return camera_info_yaml(camera_info_of(model, record.camera_name, record.lit))


FORMAT = ExportFormat("ros", tuple(Form(name, name) for name in CAMERA_INFO_MODELS), _write)
