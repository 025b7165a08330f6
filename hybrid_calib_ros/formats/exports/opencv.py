"""OpenCV's FileStorage YAML, with the keys of its calibration samples."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from hybrid_calib_ros.basics.arrays import Floats
from hybrid_calib_ros.errors import InputError
from hybrid_calib_ros.formats.camera_info import camera_matrix
from hybrid_calib_ros.formats.exports.base import ExportFormat, Form, HeldRig, RigFormat, provenance
from hybrid_calib_ros.formats.exports.ros import pair_objections, pair_of
from hybrid_calib_ros.models import CAMERA_INFO_MODELS
from hybrid_calib_ros.models.base import ParametricModel
from hybrid_calib_ros.quality import inverses
from hybrid_calib_ros.records.camera import CalibrationRecord
from hybrid_calib_ros.text.yaml_numbers import reals


def matrix_entry(key: str, values: Floats, element: str = "d") -> str:
    rows, columns = values.shape
    header = f"{key}: !!opencv-matrix\n   rows: {rows}\n   cols: {columns}\n   dt: {element}\n"
    return f"{header}   data: {reals(values.ravel())}\n"


def _write(model: ParametricModel, form: Form, record: CalibrationRecord) -> str:
    return (
        f"%YAML:1.0\n---\n{provenance(record)}"
        f"image_width: {model.image_size[0]}\n"
        f"image_height: {model.image_size[1]}\n"
        f"distortion_model: {model.name}\n"
        "# Where this is 1, use the functions of cv::fisheye.\n"
        f"fisheye_model: {int(model.name == 'equidistant')}\n"
        + matrix_entry("camera_matrix", camera_matrix(model))
        + matrix_entry("distortion_coefficients", model.parameters[4:, None])
    )


def _write_rig(rig: HeldRig) -> dict[str, str]:
    text = f"%YAML:1.0\n---\n{provenance(rig.record)}# Where a fisheye_model is 1, use the functions of cv::fisheye.\n"
    for number, camera in enumerate(rig.cameras, 1):
        model = camera.model
        text += (
            f"image_width{number}: {model.image_size[0]}\n"
            f"image_height{number}: {model.image_size[1]}\n"
            f"distortion_model{number}: {model.name}\n"
            f"fisheye_model{number}: {int(model.name == 'equidistant')}\n"
            + matrix_entry(f"M{number}", camera_matrix(model))
            + matrix_entry(f"D{number}", model.parameters[None, 4:])
        )
    mount = rig.cameras[1].camera_from_first
    matrices = {"R": mount[:3, :3], "T": mount[:3, 3:]}
    with suppress(InputError):  # `pair_objections` says why
        pair = pair_of(rig)
        (focal, _, cx, cy), other_cx = pair.models[0].parameters[:4], pair.models[1].parameters[2]
        last_row = np.array([0, 0, 1, other_cx - cx]) / pair.baseline_m
        matrices |= {"R1": pair.rotations[0], "R2": pair.rotations[1]}
        matrices |= {"P1": pair.projection_matrix(0), "P2": pair.projection_matrix(1)}
        matrices["Q"] = np.array([[1, 0, 0, -cx], [0, 1, 0, -cy], [0, 0, 0, focal], last_row])
        text += "rectified_width: {}\nrectified_height: {}\n".format(*pair.models[0].image_size)
    return {"stereo.yaml": text + "".join(matrix_entry(key, values) for key, values in matrices.items())}


FORMAT = ExportFormat(
    "opencv",
    tuple(Form(name, name, inverse=inverses.opencv) for name in CAMERA_INFO_MODELS),
    _write,
    rig=RigFormat(_write_rig, objections=pair_objections, only_pairs=True),
)
