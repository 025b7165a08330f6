"""COLMAP's cameras.txt, and for a rig its rig_config.json. Its pixel centres lie at half-integers.

Its mapper drops every image of a camera that it takes for bogus. The limits here are its default options.
"""

from __future__ import annotations

import json
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from hybrid_calib_ros.basics.arrays import Floats
from hybrid_calib_ros.formats.exports.base import ExportFormat, Form, HeldRig, RigFormat, provenance
from hybrid_calib_ros.models.base import ParametricModel
from hybrid_calib_ros.records.camera import CalibrationRecord
from hybrid_calib_ros.text.yaml_numbers import real

_PARAMETER_COUNTS = {"OPENCV": 8, "OPENCV_FISHEYE": 8, "FULL_OPENCV": 12}
_LARGEST_TERM = 1.0
_FOCAL_RATIOS = 0.1, 10.0  # of the longer side


def _parameters(model: ParametricModel, form: Form) -> Floats:
    values = np.r_[model.parameters, np.zeros(3)][: _PARAMETER_COUNTS[form.label]]
    values[2:4] += 0.5
    return values


def _write(model: ParametricModel, form: Form, record: CalibrationRecord) -> str:
    width, height = model.image_size
    return (
        f"{provenance(record)}# CAMERA_ID, MODEL, WIDTH, HEIGHT, PARAMS[]\n"
        f"1 {form.label} {width} {height} {' '.join(map(real, _parameters(model, form)))}\n"
    )


def _write_rig(rig: HeldRig) -> dict[str, str]:
    entries: list[dict[str, Any]] = []
    for camera in rig.cameras:
        entry: dict[str, Any] = {"image_prefix": f"{camera.plain_name}/"}
        if entries:
            x, y, z, w = Rotation.from_matrix(camera.camera_from_first[:3, :3]).as_quat().tolist()
            entry["cam_from_rig_rotation"] = [w, x, y, z]
            entry["cam_from_rig_translation"] = camera.camera_from_first[:3, 3].tolist()
        else:
            entry["ref_sensor"] = True  # which must carry no pose
        parameters = _parameters(camera.model, camera.form).tolist()
        entries.append(entry | {"camera_model_name": camera.form.label, "camera_params": parameters})
    return {"rig_config.json": json.dumps([{"cameras": entries}], indent=2) + "\n"}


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
    file_name="cameras.txt",
    rig=RigFormat(
        _write_rig,
        "Each image_prefix is a guess: set it to that camera's folder of images. Extract features with "
        "--ImageReader.single_camera_per_folder 1, then run rig_configurator.",
    ),
)
