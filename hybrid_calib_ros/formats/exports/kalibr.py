"""Kalibr's camchain."""

from __future__ import annotations

from collections.abc import Iterator

from hybrid_calib_ros.formats.exports.base import ExportFormat, Form, provenance
from hybrid_calib_ros.formats.foreign_calibration import KALIBR_MODELS
from hybrid_calib_ros.models.base import ParametricModel
from hybrid_calib_ros.quality import inverses
from hybrid_calib_ros.record import CalibrationRecord
from hybrid_calib_ros.text.yaml_numbers import plain_name, reals


def camchain(model: ParametricModel, record: CalibrationRecord) -> str:
    (projection, distortion), (_, intrinsics, coefficients) = next(
        entry for entry in KALIBR_MODELS.items() if entry[1][0] == model.name
    )
    named = model.named_parameters
    return (
        f"{provenance(record)}cam0:\n"
        "  cam_overlaps: []\n"
        f"  camera_model: {projection}\n"
        f"  intrinsics: {reals(named[name] for name in intrinsics.split())}\n"
        f"  distortion_model: {distortion}\n"
        f"  distortion_coeffs: {reals(named[name] for name in coefficients.split())}\n"
        f"  resolution: {list(model.image_size)}\n"
        f"  rostopic: /{plain_name(record.camera_name)}/image_raw\n"
    )


def _objections(model: ParametricModel, record: CalibrationRecord) -> Iterator[str]:
    if model.parameters[2:4].min() < 0:
        yield "Kalibr refuses a principal point left of the image or above it: use whole frames."


FORMAT = ExportFormat(
    "kalibr",
    (
        Form("radtan", "plumb_bob", missing=("k3",), inverse=inverses.kalibr),
        Form("equidistant", "equidistant", inverse=inverses.kalibr),
        Form("ds", "double_sphere", past_90_deg=True),
        Form("eucm", "eucm", past_90_deg=True),
        Form("omni", "mei", past_90_deg=True, inverse=inverses.kalibr),
    ),
    lambda model, form, record: camchain(model, record),
    still_needed="rostopic is a guess from the camera's name: set it to the topic in your bag.",
    objections=_objections,
)
