"""The camera file of VINS-Fusion and CamOdoCal. VINS-Mono takes the same keys in its main file."""

from __future__ import annotations

import numpy as np

from hybrid_calib_ros.arrays import Floats
from hybrid_calib_ros.formats.exports.base import ExportFormat, Form, provenance
from hybrid_calib_ros.models.base import ParametricModel
from hybrid_calib_ros.models.distortion import Distortion
from hybrid_calib_ros.record import CalibrationRecord
from hybrid_calib_ros.text.yaml_numbers import plain_name, real

_BROWN = {name: name for name in ("k1", "k2", "p1", "p2")}
# For each model type, its sections, and in them its keys with our names.
_SECTIONS = {
    "PINHOLE": {
        "distortion_parameters": _BROWN,
        "projection_parameters": {name: name for name in ("fx", "fy", "cx", "cy")},
    },
    "KANNALA_BRANDT": {
        "projection_parameters": {
            "k2": "k1",
            "k3": "k2",
            "k4": "k3",
            "k5": "k4",
            "mu": "fx",
            "mv": "fy",
            "u0": "cx",
            "v0": "cy",
        },
    },
    "MEI": {
        "mirror_parameters": {"xi": "xi"},
        "distortion_parameters": _BROWN,
        "projection_parameters": {"gamma1": "fx", "gamma2": "fy", "u0": "cx", "v0": "cy"},
    },
}
_UNDISTORTION_STEPS = 8


def _inverse_error_px(model: ParametricModel, pixels: Floats) -> Floats:
    """VINS removes distortion by a fixed number of substitutions, which fall short where it is strong."""
    distortion = Distortion(list(_BROWN), np.array([model.named_parameters[name] for name in _BROWN]))
    focal, centre = model.parameters[:2, None], model.parameters[2:4, None]
    plane = distorted = (pixels.T - centre) / focal
    for _ in range(_UNDISTORTION_STEPS):
        plane = plane + distorted - distortion.apply(plane)
    return np.hypot(*((distortion.apply(plane) - distorted) * focal))


def _write(model: ParametricModel, form: Form, record: CalibrationRecord) -> str:
    text = (
        f"%YAML:1.0\n---\n{provenance(record)}"
        f"model_type: {form.label}\n"
        f'camera_name: "{plain_name(record.camera_name)}"\n'
        f"image_width: {model.image_size[0]}\n"
        f"image_height: {model.image_size[1]}\n"
    )
    for section, keys in _SECTIONS[form.label].items():
        text += f"{section}:\n" + "".join(f"   {key}: {real(model.named_parameters[keys[key]])}\n" for key in keys)
    return text


FORMAT = ExportFormat(
    "vins",
    (
        Form("PINHOLE", "plumb_bob", missing=("k3",), inverse_error_px=_inverse_error_px),
        Form("KANNALA_BRANDT", "equidistant", past_90_deg=True),
        Form("MEI", "mei", past_90_deg=True, inverse_error_px=_inverse_error_px),
    ),
    _write,
)
