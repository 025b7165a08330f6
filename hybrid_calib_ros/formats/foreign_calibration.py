"""Other tools' calibrations: ROS's camera_info YAML and ost.txt, and Kalibr's camchain."""

from __future__ import annotations

import logging
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from hybrid_calib_ros.arrays import Floats, ImageSize
from hybrid_calib_ros.errors import InputError
from hybrid_calib_ros.formats.camera_info import CameraInfoData
from hybrid_calib_ros.models import PARAMETRIC_MODELS
from hybrid_calib_ros.models.base import ParametricModel
from hybrid_calib_ros.observations import checked_image_size
from hybrid_calib_ros.text.files import PathLike, read_text
from hybrid_calib_ros.text.safe_yaml import parse_yaml

_log = logging.getLogger(__name__)
Fields = Mapping[str, Any]

_ROS_TERMS = {"plumb_bob": 5, "rational_polynomial": 8, "equidistant": 4}
_OST_KEYS = {
    "width": "image_width",
    "height": "image_height",
    "camera matrix": "camera_matrix",
    "distortion": "distortion_coefficients",
    "rectification": "rectification_matrix",
    "projection": "projection_matrix",
}
# (camera_model, distortion_model): our model, and our names for `intrinsics` and for `distortion_coeffs`.
KALIBR_MODELS = {
    ("pinhole", "radtan"): ("plumb_bob", "fx fy cx cy", "k1 k2 p1 p2"),
    ("pinhole", "equidistant"): ("equidistant", "fx fy cx cy", "k1 k2 k3 k4"),
    ("omni", "radtan"): ("mei", "xi fx fy cx cy", "k1 k2 p1 p2"),
    ("ds", "none"): ("double_sphere", "xi alpha fx fy cx cy", ""),
    ("eucm", "none"): ("eucm", "alpha beta fx fy cx cy", ""),
    ("pinhole", "none"): ("plumb_bob", "fx fy cx cy", ""),
    ("omni", "none"): ("mei", "xi fx fy cx cy", ""),
}


def read_camera(path: PathLike, camera: str | None = None) -> ParametricModel:
    """The camera in a file. Among several, `camera` picks by name or topic; else the first, with a warning."""
    fields = _read_fields(path, camera)
    with _naming(path):
        return _camera_info(fields, path).model() if "camera_matrix" in fields else _kalibr_model(fields)


def read_camera_info(path: PathLike, camera: str | None = None) -> CameraInfoData:
    """A camera_info YAML or an ost.txt, with D cut or padded to its model's length."""
    fields = _read_fields(path, camera)
    with _naming(path):
        return _camera_info(fields, path)


@contextmanager
def _naming(path: PathLike) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _read_fields(path: PathLike, camera: str | None) -> Fields:
    text = read_text(path)
    is_ost = re.search(r"^[ \t]*\[image\][ \t]*$", text, re.MULTILINE | re.IGNORECASE)
    document = None if is_ost else parse_yaml(text, str(path))
    with _naming(path):
        cameras = _ost_cameras(text) if is_ost else _yaml_cameras(document)
        if camera is None or (len(cameras) == 1 and "" in cameras):
            if len(cameras) > 1:
                _log.warning("%s holds the cameras %.200s; using the first", path, ", ".join(cameras))
            return next(iter(cameras.values()))
        for name, fields in cameras.items():
            if camera.lower() == name.lower() or camera == fields.get("rostopic"):
                return fields
        raise InputError(f"there is no camera {camera!r}, only {', '.join(cameras):.200}")


def _lowered(mapping: Any) -> dict[str, Any]:
    return {str(key).strip().lower(): value for key, value in mapping.items()} if isinstance(mapping, dict) else {}


def _is_camera(fields: Fields) -> bool:
    return bool({"camera_matrix", "camera_model", "distortion_coeffs"} & set(fields))


def _yaml_cameras(document: Any) -> dict[str, Fields]:
    fields = _lowered(document)
    if _is_camera(fields):
        return {"": fields}
    cameras: dict[str, Fields] = {
        name: _lowered(entry) for name, entry in fields.items() if _is_camera(_lowered(entry))
    }
    if not cameras:
        raise InputError(
            "this is neither a ROS camera_info file, which has camera_matrix, "
            "nor a Kalibr camchain, which has cam0 with intrinsics"
        )
    return cameras


def _ost_cameras(text: str) -> dict[str, Fields]:
    """Each [image] section gives a size, and the section after it a camera."""
    cameras: dict[str, Fields] = {}
    fields: dict[str, Any] = {}
    numbers: list[float] = []
    started = False
    for number, raw in enumerate(text.splitlines(), 1):
        line = " ".join(raw.partition("#")[0].split())
        if line.lower() == "[image]":
            fields, numbers, started = {}, [], True
        elif not started:
            continue
        elif line.startswith("[") and line.endswith("]"):
            if line.lower() != "[externals]":
                cameras[line[1:-1]], fields["camera_name"] = fields, line[1:-1]
        elif line.lower() in (*_OST_KEYS, "translation", "rotation"):
            numbers = fields[_OST_KEYS.get(line.lower(), line)] = []
        else:
            try:  # spaces part the numbers, so a comma inside one is a decimal comma
                numbers += [float(word.replace(",", ".").replace("−", "-")) for word in line.split()]
            except ValueError:
                raise InputError(f"line {number}: expected numbers or a heading, not {line!r:.60}") from None
    if not cameras:
        raise InputError("no camera's section follows [image]")
    if any(len(entry.get("distortion_coefficients", ())) == 4 for entry in cameras.values()):
        raise InputError("4 distortion coefficients may be a fisheye's or a pinhole's; use the ost.yaml, which says")
    return cameras


def _numbers(fields: Fields, key: str, count: int | None = None) -> Floats:
    """A number, a list, a list of rows, or a map of rows, cols and data, as a flat array."""
    if fields.get(key) is None:
        raise InputError(f"{key} is missing")
    value = _lowered(fields[key]).get("data", fields[key])
    rows: list[Any] = value if isinstance(value, list) else [value]
    numbers = []
    for item in (item for row in rows for item in (row if isinstance(row, list) else [row])):
        try:
            number = np.nan if isinstance(item, bool) else float(item)
        except (TypeError, ValueError, OverflowError):
            number = np.nan
        if not np.isfinite(number):
            raise InputError(f"{key} holds {item!r:.60}, which is not a finite number")
        numbers.append(number)
    stated = [_lowered(fields[key]).get(side) for side in ("rows", "cols")]
    if count is None and all(isinstance(side, int) for side in stated):
        count = int(stated[0] or 0) * int(stated[1] or 0) or None
    if count is not None and len(numbers) != count:
        hint = "; a decimal comma must be a point" if len(numbers) > count else ""
        raise InputError(f"{key} has {len(numbers)} numbers where {count} are needed{hint}")
    return np.array(numbers)


def _size(sides: Floats) -> ImageSize:
    return checked_image_size([int(side) if side.is_integer() else side for side in sides.tolist()])


def _name(fields: Fields, key: str) -> str:
    return re.sub(r"[ -]", "_", str(fields.get(key) or "").strip().lower())[:60]


def _check_focal(fx: float, fy: float) -> None:
    if not (1e-3 < fx < 1e9 and 1e-3 < fy < 1e9):
        raise InputError(f"the focal lengths are {fx:g} and {fy:g}, so this camera is not calibrated")


def _camera_info(fields: Fields, path: PathLike) -> CameraInfoData:
    k = _numbers(fields, "camera_matrix", 9).reshape(3, 3)
    _check_focal(k[0, 0], k[1, 1])
    if k[1, 0] or k[2].tolist() != [0, 0, 1]:
        raise InputError(f"camera_matrix must be fx, 0, cx, 0, fy, cy, 0, 0, 1, row by row, not {k.ravel().tolist()}")
    if k[0, 1]:
        _log.warning("%s: the skew of %g is ignored, as ROS's rectification ignores it", path, k[0, 1])
    size = _size(np.r_[_numbers(fields, "image_width", 1), _numbers(fields, "image_height", 1)])
    name, d = _distortion(_name(fields, "distortion_model"), _numbers(fields, "distortion_coefficients"))
    r = _numbers(fields, "rectification_matrix", 9) if "rectification_matrix" in fields else np.eye(3)
    p = _numbers(fields, "projection_matrix", 12) if "projection_matrix" in fields else k @ np.eye(3, 4)
    camera_name = "camera" if fields.get("camera_name") is None else str(fields["camera_name"])
    info = CameraInfoData(camera_name, size, name, d, k, r.reshape(3, 3), p.reshape(3, 4))
    info.model()  # refuses absurd numbers
    return info


def _distortion(name: str, d: Floats) -> tuple[str, Floats]:
    name = {"": "plumb_bob", "fisheye": "equidistant"}.get(name, name)
    if name not in _ROS_TERMS:
        raise InputError(f"the distortion_model {name!r} is not one of {', '.join(_ROS_TERMS)}")
    if name == "plumb_bob" and d[5:].any():  # ROS hands D to OpenCV, which goes by its length
        name = "rational_polynomial"
    terms = _ROS_TERMS[name]
    if d[terms:].any():
        raise InputError(
            f"{name} has {terms} distortion_coefficients, but this file has {len(d)}, and the others are not zero"
        )
    if len(d) not in ((0, 4, 5, 8, 12, 14) if name != "equidistant" else range(4, 15)):
        raise InputError(f"{name} has {terms} distortion_coefficients, not {len(d)}")
    return name, np.r_[d, np.zeros(terms)][:terms]


def _kalibr_model(fields: Fields) -> ParametricModel:
    distortion = _name(fields, "distortion_model")
    kind = _name(fields, "camera_model"), {"": "none", "equi": "equidistant"}.get(distortion, distortion)
    if kind not in KALIBR_MODELS:
        known = ", ".join("-".join(pair) for pair in KALIBR_MODELS)
        raise InputError(f"camera_model {kind[0]!r} with distortion_model {kind[1]!r} is not one of {known}")
    name, intrinsics, coefficients = KALIBR_MODELS[kind]
    values = _numbers(fields, "intrinsics", len(intrinsics.split()))
    if coefficients:
        values = np.r_[values, _numbers(fields, "distortion_coeffs", len(coefficients.split()))]
    elif fields.get("distortion_coeffs") and _numbers(fields, "distortion_coeffs").any():
        raise InputError("there are distortion_coeffs, but no distortion_model that uses them")
    named = dict(zip(f"{intrinsics} {coefficients}".split(), values.tolist(), strict=True))
    _check_focal(named["fx"], named["fy"])
    model = PARAMETRIC_MODELS[name]
    parameters = np.array([named.get(parameter, 0.0) for parameter in model.parameter_names])
    return model(_size(_numbers(fields, "resolution", 2)), parameters)
