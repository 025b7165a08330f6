"""OpenCV's FileStorage YAML, with the keys of its calibration samples."""

from __future__ import annotations

from hybrid_calib_ros.arrays import Floats
from hybrid_calib_ros.formats.camera_info import camera_matrix
from hybrid_calib_ros.formats.exports.base import ExportFormat, Form, provenance
from hybrid_calib_ros.models import CAMERA_INFO_MODELS
from hybrid_calib_ros.models.base import ParametricModel
from hybrid_calib_ros.quality import inverses
from hybrid_calib_ros.record import CalibrationRecord
from hybrid_calib_ros.text.yaml_numbers import reals


def _matrix(key: str, values: Floats) -> str:
    rows, columns = values.shape
    return f"{key}: !!opencv-matrix\n   rows: {rows}\n   cols: {columns}\n   dt: d\n   data: {reals(values.ravel())}\n"


def _write(model: ParametricModel, form: Form, record: CalibrationRecord) -> str:
    return (
        f"%YAML:1.0\n---\n{provenance(record)}"
        f"image_width: {model.image_size[0]}\n"
        f"image_height: {model.image_size[1]}\n"
        f"distortion_model: {model.name}\n"
        "# Where this is 1, use the functions of cv::fisheye.\n"
        f"fisheye_model: {int(model.name == 'equidistant')}\n"
        + _matrix("camera_matrix", camera_matrix(model))
        + _matrix("distortion_coefficients", model.parameters[4:, None])
    )


FORMAT = ExportFormat("opencv", tuple(Form(name, name, inverse=inverses.opencv) for name in CAMERA_INFO_MODELS), _write)
