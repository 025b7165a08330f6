"""The INI file of ROS's camera_calibration_parsers, which camera_calibration saves as ost.txt."""

from __future__ import annotations

import re
from typing import Any

from hybrid_calib_ros.errors import InputError

# Each heading, and its key in a camera_info YAML.
_KEYS = {
    "width": "image_width",
    "height": "image_height",
    "camera matrix": "camera_matrix",
    "distortion": "distortion_coefficients",
    "rectification": "rectification_matrix",
    "projection": "projection_matrix",
    "translation": "translation",
    "rotation": "rotation",
}
_IMAGE_SECTION = re.compile(r"^[ \t]*\[image\][ \t]*([#;].*)?$", re.MULTILINE | re.IGNORECASE)
_SECTION = re.compile(r"\[(.*?)\] ?(?:[#;].*)?")
_VALUES = re.compile(rf"({'|'.join(_KEYS)})?([^#;]*)", re.IGNORECASE | re.ASCII)


def is_ost(text: str) -> bool:
    return bool(_IMAGE_SECTION.search(text))


def ost_cameras(text: str) -> dict[str, dict[str, Any]]:
    """Each camera's fields, by its name. Each [image] section gives a size, and the section after it a camera."""
    cameras: dict[str, dict[str, Any]] = {}
    fields: dict[str, Any] | None = None
    numbers: list[float] = []
    for number, raw in enumerate(text.splitlines(), 1):
        line = " ".join(raw.split())
        section = _SECTION.fullmatch(line)
        if section and section[1].lower() == "image":
            fields, numbers = {}, []
        elif fields is None:
            continue
        elif section:
            if section[1].lower() != "externals":
                cameras[section[1]], fields["camera_name"] = fields, section[1]
        elif values := _VALUES.match(line):
            if values[1]:
                numbers = fields[_KEYS[values[1].lower()]] = []
            try:  # spaces part the numbers, so a comma inside one is a decimal comma
                numbers += [float(word.replace(",", ".").replace("−", "-")) for word in values[2].split()]
            except ValueError:
                raise InputError(f"line {number}: expected numbers or a heading, not {line!r:.60}") from None
    if not cameras:
        raise InputError("no camera's section follows [image]")
    if any(len(entry.get("distortion_coefficients", ())) == 4 for entry in cameras.values()):
        raise InputError("4 distortion coefficients may be a fisheye's or a pinhole's; use the ost.yaml, which says")
    return cameras
