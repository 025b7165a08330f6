"""Kalibr's camchain."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from hybrid_calib_ros.basics.arrays import Floats
from hybrid_calib_ros.formats.exports.base import ExportFormat, Form, HeldRig, RigFormat, provenance
from hybrid_calib_ros.formats.exports.rigs import transform
from hybrid_calib_ros.formats.foreign_calibration import KALIBR_MODELS
from hybrid_calib_ros.models.base import ParametricModel
from hybrid_calib_ros.quality import inverses
from hybrid_calib_ros.records.camera import CalibrationRecord
from hybrid_calib_ros.text.yaml_numbers import plain_name, reals


def camchain(model: ParametricModel, record: CalibrationRecord) -> str:
    return provenance(record) + _entry(0, model, plain_name(record.camera_name), ())


def rig_entries(rig: HeldRig) -> Iterator[str]:
    """One for each camera. `T_cn_cnm1` takes a point from the previous camera into this one."""
    pairs = [{overlap.first, overlap.second} for overlap in rig.record.overlaps]
    for index, camera in enumerate(rig.cameras):
        overlaps = [other for other, name in enumerate(rig.names) if {name, camera.name} in pairs]
        text = _entry(index, camera.model, camera.plain_name, overlaps)
        yield (
            text + rows_entry("T_cn_cnm1", transform(rig.record, rig.names[index - 1], camera.name)) if index else text
        )


def rows_entry(key: str, matrix: Floats) -> str:
    return f"  {key}:\n" + "".join(f"    - {reals(row)}\n" for row in matrix)


def _entry(index: int, model: ParametricModel, name: str, overlaps: Sequence[int]) -> str:
    (projection, distortion), (_, intrinsics, coefficients) = next(
        entry for entry in KALIBR_MODELS.items() if entry[1][0] == model.name
    )
    named = model.named_parameters
    return (
        f"cam{index}:\n"
        f"  cam_overlaps: {list(overlaps)}\n"
        f"  camera_model: {projection}\n"
        f"  intrinsics: {reals(named[name] for name in intrinsics.split())}\n"
        f"  distortion_model: {distortion}\n"
        f"  distortion_coeffs: {reals(named[name] for name in coefficients.split())}\n"
        f"  resolution: {list(model.image_size)}\n"
        f"  rostopic: /{name}/image_raw\n"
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
    file_name="camchain.yaml",
    rig=RigFormat(
        lambda rig: {"camchain.yaml": provenance(rig.record) + "".join(rig_entries(rig))},
        "Each rostopic is a guess from the camera's name: set it to the topic in your bag.",
    ),
)
