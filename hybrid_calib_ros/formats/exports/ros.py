"""The YAML of camera_info_manager."""

from __future__ import annotations

from collections.abc import Iterator

from hybrid_calib_ros.formats.camera_info import camera_info_of, camera_info_yaml
from hybrid_calib_ros.formats.exports.base import ExportFormat, Form
from hybrid_calib_ros.image_grid import cell_centres
from hybrid_calib_ros.models import CAMERA_INFO_MODELS
from hybrid_calib_ros.models.base import ParametricModel
from hybrid_calib_ros.quality import inverses
from hybrid_calib_ros.quality.camera_info_reasons import python_misreading
from hybrid_calib_ros.record import CalibrationRecord


def _write(model: ParametricModel, form: Form, record: CalibrationRecord) -> str:
    return camera_info_yaml(camera_info_of(model, record.camera_name, record.lit))


def _objections(model: ParametricModel, record: CalibrationRecord) -> Iterator[str]:
    covered = record.generic.coverage
    if misreading := python_misreading(model, cell_centres(record.image_size, covered.shape)[covered.ravel()]):
        yield " ".join(misreading)


FORMAT = ExportFormat(
    "ros",
    tuple(Form(name, name, inverse=inverses.opencv) for name in CAMERA_INFO_MODELS),
    _write,
    objections=_objections,
)
