"""The camera file of VINS-Fusion and CamOdoCal. VINS-Mono takes the same keys in its main file.

Its camera classes reach past 90 degrees from the axis, but its feature tracker divides every ray by z.
"""

from __future__ import annotations

from hybrid_calib_ros.formats.exports.base import ExportFormat, Form, provenance
from hybrid_calib_ros.models.base import ParametricModel
from hybrid_calib_ros.quality import inverses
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
        Form("PINHOLE", "plumb_bob", missing=("k3",), inverse=inverses.vins),
        Form("KANNALA_BRANDT", "equidistant"),
        Form("MEI", "mei", inverse=inverses.vins),
    ),
    _write,
)
