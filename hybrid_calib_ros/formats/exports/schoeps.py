"""The CentralGenericModel of Schöps's camera_calibration. Its small reader needs the grid last, on one line."""

from __future__ import annotations

from hybrid_calib_ros.formats.exports.base import ExportFormat, Form, provenance
from hybrid_calib_ros.models.generic import GenericModel
from hybrid_calib_ros.records.camera import CalibrationRecord
from hybrid_calib_ros.text.yaml_numbers import reals


def _write(model: GenericModel, form: Form, record: CalibrationRecord) -> str:
    (width, height), (rows, columns, _) = model.image_size, model.control_points.shape
    fields = {
        "type": form.label,
        "width": width,
        "height": height,
        "calibration_min_x": 0,
        "calibration_min_y": 0,
        "calibration_max_x": width - 1,
        "calibration_max_y": height - 1,
        "grid_width": columns,
        "grid_height": rows,
        "grid": reals(model.control_points.ravel()),
    }
    return provenance(record) + "".join(f"{key} : {value}\n" for key, value in fields.items())


FORMAT = ExportFormat("schoeps", (Form("CentralGenericModel", "generic", past_90_deg=True),), _write)
