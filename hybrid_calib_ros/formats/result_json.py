"""The text of a result of either kind: a camera's calibration.json, or a rig.json."""

from __future__ import annotations

from hybrid_calib_ros.formats import calibration_json, rig_json
from hybrid_calib_ros.records.rig import Result, as_rig, lone_camera
from hybrid_calib_ros.text.json_fields import parse_json


def encode(result: Result) -> str:
    camera = lone_camera(result)
    return calibration_json.encode(camera) if camera else rig_json.encode(as_rig(result))


def decode(text: str, source: str = "the calibration") -> Result:
    """Raises InputError, naming `source` and the key, for anything but a whole result."""
    document = parse_json(text, source)
    if isinstance(document.value, dict) and document.value.get("format") == rig_json.FORMAT:
        return rig_json.record_of(document)
    return calibration_json.record_of(document)
