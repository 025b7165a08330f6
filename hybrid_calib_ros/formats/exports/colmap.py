"""COLMAP's cameras.txt. Its pixel centres lie at half-integers."""

from __future__ import annotations

import numpy as np

from hybrid_calib_ros.formats.exports.base import ExportFormat, Form, provenance
from hybrid_calib_ros.models.base import ParametricModel
from hybrid_calib_ros.record import CalibrationRecord
from hybrid_calib_ros.text.yaml_numbers import real

_PARAMETER_COUNTS = {"OPENCV": 8, "OPENCV_FISHEYE": 8, "FULL_OPENCV": 12}


def _write(model: ParametricModel, form: Form, record: CalibrationRecord) -> str:
    values = np.r_[model.parameters, np.zeros(3)][: _PARAMETER_COUNTS[form.label]]
    values[2:4] += 0.5
    width, height = model.image_size
    return (
        f"{provenance(record)}# CAMERA_ID, MODEL, WIDTH, HEIGHT, PARAMS[]\n"
        f"1 {form.label} {width} {height} {' '.join(map(real, values))}\n"
    )


FORMAT = ExportFormat(
    "colmap",
    (
        Form("OPENCV", "plumb_bob", missing=("k3",)),
        Form("OPENCV_FISHEYE", "equidistant"),
        Form("FULL_OPENCV", "plumb_bob"),
        Form("FULL_OPENCV", "rational_polynomial"),
    ),
    _write,
)
