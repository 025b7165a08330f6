"""COLMAP's cameras.txt. Its pixel centres lie at half-integers.

Its mapper drops every image of a camera that it takes for bogus. The limits here are its default options.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np

from hybrid_calib_ros.formats.exports.base import ExportFormat, Form, provenance
from hybrid_calib_ros.models.base import ParametricModel
from hybrid_calib_ros.record import CalibrationRecord
from hybrid_calib_ros.text.yaml_numbers import real

_PARAMETER_COUNTS = {"OPENCV": 8, "OPENCV_FISHEYE": 8, "FULL_OPENCV": 12}
_LARGEST_TERM = 1.0
_FOCAL_RATIOS = 0.1, 10.0  # of the longer side


def _write(model: ParametricModel, form: Form, record: CalibrationRecord) -> str:
    values = np.r_[model.parameters, np.zeros(3)][: _PARAMETER_COUNTS[form.label]]
    values[2:4] += 0.5
    width, height = model.image_size
    return (
        f"{provenance(record)}# CAMERA_ID, MODEL, WIDTH, HEIGHT, PARAMS[]\n"
        f"1 {form.label} {width} {height} {' '.join(map(real, values))}\n"
    )


def _objections(model: ParametricModel, record: CalibrationRecord) -> Iterator[str]:
    ratios, centre = model.parameters[:2] / max(model.image_size), model.parameters[2:4] + 0.5
    bogus = "COLMAP takes a focal length of {:.2g} times the image's side for bogus: run it with --Mapper.{}"
    if ratios.min() < _FOCAL_RATIOS[0]:
        yield bogus.format(ratios.min(), f"min_focal_length_ratio {ratios.min() / 2:.2g}")
    if ratios.max() > _FOCAL_RATIOS[1]:
        yield bogus.format(ratios.max(), f"max_focal_length_ratio {ratios.max() * 2:.0f}")
    if (centre < 0).any() or (centre > model.image_size).any():
        yield "COLMAP takes a principal point outside the image for bogus, and has no option for it: use whole frames."


_form = partial(Form, largest_term=_LARGEST_TERM)
FORMAT = ExportFormat(
    "colmap",
    (
        _form("OPENCV", "plumb_bob", missing=("k3",)),
        _form("OPENCV_FISHEYE", "equidistant"),
        _form("FULL_OPENCV", "plumb_bob"),
        _form("FULL_OPENCV", "rational_polynomial"),
    ),
    _write,
    objections=_objections,
)
