"""Other tools' calibrations: ROS's YAML and ost.txt, OpenCV's FileStorage, Kalibr's camchain, EuRoC's sensor.yaml."""

from __future__ import annotations

import logging
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from hybrid_calib_ros.basics.arrays import Floats, ImageSize
from hybrid_calib_ros.basics.image_grid import checked_image_size
from hybrid_calib_ros.errors import InputError
from hybrid_calib_ros.formats.camera_info import CameraInfoData
from hybrid_calib_ros.formats.ost import is_ost, ost_cameras
from hybrid_calib_ros.models import PARAMETRIC_MODELS
from hybrid_calib_ros.models.base import ParametricModel
from hybrid_calib_ros.text.booleans import parse_truth
from hybrid_calib_ros.text.documents import parse_document
from hybrid_calib_ros.text.files import PathLike, naming, read_text

_log = logging.getLogger(__name__)
Fields = Mapping[str, Any]

_ROS_TERMS = {"plumb_bob": 5, "rational_polynomial": 8, "equidistant": 4}
# What OpenCV's samples, and a CameraInfo that `ros2 topic echo` printed, call the keys of a camera_info YAML.
_OTHER_KEYS = {
    "camera_matrix": ("cameramatrix", "k"),
    "distortion_coefficients": ("distortion_coeffs", "dist_coeffs", "distcoeffs", "dist_coeff", "d"),
    "image_width": ("width",),
    "image_height": ("height",),
    "resolution": ("cameraresolution", "image_size", "imagesize"),
}
_OTHER_NAMES = {
    "fisheye": "equidistant",
    "equi": "equidistant",
    "kannala_brandt": "equidistant",
    "radial_tangential": "radtan",
}
_KALIBR_TERM_KEYS = ("distortion_coeffs", "distortion_coefficients")  # the second is EuRoC's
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


class NoCamera(InputError):
    """The file is sound, but of another kind."""


def read_camera(path: PathLike, camera: str | None = None) -> ParametricModel:
    """The camera in a file. Among several, `camera` picks by name or topic; else the first, with a warning."""
    return model_in(_read_fields(path, camera), path)


def model_in(fields: Fields, path: PathLike) -> ParametricModel:
    with naming(path):
        if "camera_matrix" not in fields:
            return _kalibr_model(fields)
        return _omnidir_model(fields, path) if "xi" in fields else _camera_info(fields, path).model()


def read_camera_info(path: PathLike, camera: str | None = None) -> CameraInfoData:
    """A camera_info YAML or an ost.txt, with D cut or padded to its model's length."""
    fields = _read_fields(path, camera)
    with naming(path):
        return _camera_info(fields, path)


def read_all_fields(path: PathLike) -> dict[str, dict[str, Any]]:
    """Each camera's, in lower case, by its name in the file. An only camera may have the empty name."""
    text = read_text(path)
    document = None if is_ost(text) else parse_document(text, str(path))
    with naming(path):
        return ost_cameras(text) if is_ost(text) else _cameras_in(document)


def _read_fields(path: PathLike, camera: str | None) -> Fields:
    cameras = read_all_fields(path)
    with naming(path):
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


def _camera_fields(mapping: Any) -> dict[str, Any] | None:
    """Under the keys of a camera_info YAML, or None if this is no camera."""
    fields = _lowered(mapping)
    for key, others in _OTHER_KEYS.items():
        if other := next((other for other in others if other in fields), None):
            fields.setdefault(key, fields[other])
    return fields if {"camera_matrix", "camera_model", "distortion_coeffs"} & set(fields) else None


def _cameras_in(document: Any) -> dict[str, dict[str, Any]]:
    if fields := _camera_fields(document):
        return {"": fields}
    cameras = {name: fields for name, entry in _lowered(document).items() if (fields := _camera_fields(entry))}
    if not (cameras := cameras or _opencv_pair(_lowered(document))):
        raise NoCamera(
            "this is neither a ROS or OpenCV calibration, which has camera_matrix, "
            "nor a Kalibr camchain or a sensor.yaml, which has camera_model and intrinsics"
        )
    return cameras


def _opencv_pair(fields: Fields) -> dict[str, dict[str, Any]]:
    """OpenCV's stereo sample writes M1, D1, M2 and D2, and no image size. A key that ends in 1 or 2 is one camera's."""
    if not {"m1", "d1", "m2", "d2"} <= set(fields):
        return {}
    cameras = {}
    for number in "12":
        own = {key[:-1]: value for key, value in fields.items() if key.endswith(number) and key[:-1] != "r"}
        cameras[f"M{number}"] = _camera_fields({**fields, **own, "k": own["m"]}) or {}
    return cameras


def numbers_in(fields: Fields, key: str, count: int | None = None) -> Floats:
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


def _size(fields: Fields) -> ImageSize:
    if ("resolution" in fields and "image_width" not in fields) or "camera_matrix" not in fields:
        sides = numbers_in(fields, "resolution", 2)
    else:
        sides = np.r_[numbers_in(fields, "image_width", 1), numbers_in(fields, "image_height", 1)]
    return checked_image_size([int(side) if side.is_integer() else side for side in sides.tolist()])


def _name(fields: Fields, key: str) -> str:
    name = re.sub(r"[ -]", "_", str(fields.get(key) or "").strip().lower())[:60]
    return _OTHER_NAMES.get(name, name)


def _check_focal(fx: float, fy: float) -> None:
    if not (1e-3 < fx < 1e9 and 1e-3 < fy < 1e9):
        raise InputError(f"the focal lengths are {fx:g} and {fy:g}, so this camera is not calibrated")


def _camera_matrix(fields: Fields, path: PathLike) -> Floats:
    k = numbers_in(fields, "camera_matrix", 9).reshape(3, 3)
    _check_focal(k[0, 0], k[1, 1])
    if k[1, 0] or k[2].tolist() != [0, 0, 1]:
        raise InputError(f"camera_matrix must be fx, 0, cx, 0, fy, cy, 0, 0, 1, row by row, not {k.ravel().tolist()}")
    if k[0, 1]:
        _log.warning("%s: the skew of %g is ignored, as ROS's rectification ignores it", path, k[0, 1])
    return k


def _camera_info(fields: Fields, path: PathLike) -> CameraInfoData:
    k, size, d = _camera_matrix(fields, path), _size(fields), numbers_in(fields, "distortion_coefficients")
    name, d = _distortion(_distortion_model(fields, d, path), d)
    r = numbers_in(fields, "rectification_matrix", 9) if "rectification_matrix" in fields else np.eye(3)
    p = numbers_in(fields, "projection_matrix", 12) if "projection_matrix" in fields else k @ np.eye(3, 4)
    camera_name = "camera" if fields.get("camera_name") is None else str(fields["camera_name"])
    info = CameraInfoData(camera_name, size, name, d, k, r.reshape(3, 3), p.reshape(3, 4))
    info.model()  # refuses absurd numbers
    return info


def _distortion_model(fields: Fields, d: Floats, path: PathLike) -> str:
    """ROS names it. OpenCV's tutorial has a flag for a fisheye, and its other samples say nothing."""
    if "xi" in fields:
        raise InputError("this is an omnidirectional camera, which CameraInfo cannot carry")
    name = _name(fields, "distortion_model").replace("radtan", "plumb_bob")
    if not name and "equidistant" in (_name(fields, "camera_model"), _name(fields, "model")):
        name = "equidistant"
    if "fisheye_model" in fields:
        try:
            is_fisheye = parse_truth(str(fields["fisheye_model"]).removesuffix(".0"))
        except ValueError as error:
            raise InputError(f"fisheye_model: {error}") from None
        if name and is_fisheye != (name == "equidistant"):
            raise InputError(f"fisheye_model is {int(is_fisheye)}, but the model is {name}; remove the wrong one")
        return name or ("equidistant" if is_fisheye else "plumb_bob")
    if not name and len(d) == 4:  # cv::fisheye gives 4, and cv::calibrateCamera at least 5
        doubt = "4 distortion coefficients may be a fisheye's or a pinhole's; add the line"
        doubt += " 'distortion_model: equidistant' or 'distortion_model: plumb_bob'"
        if "projection_matrix" not in fields:
            raise InputError(doubt)
        _log.warning("%s: %s. It is read as plumb_bob, as ROS reads it.", path, doubt)
    return name or "plumb_bob"


def _distortion(name: str, d: Floats) -> tuple[str, Floats]:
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


def _omnidir_model(fields: Fields, path: PathLike) -> ParametricModel:
    """From OpenCV's omnidir module."""
    focal_and_centre = _camera_matrix(fields, path)[[0, 1, 0, 1], [0, 1, 2, 2]]
    terms = np.r_[numbers_in(fields, "xi", 1), numbers_in(fields, "distortion_coefficients", 4)]
    return PARAMETRIC_MODELS["mei"](_size(fields), np.r_[focal_and_centre, terms])


def _kalibr_model(fields: Fields) -> ParametricModel:
    kind = _name(fields, "camera_model"), _name(fields, "distortion_model").replace("plumb_bob", "radtan") or "none"
    terms_key = next(filter(fields.__contains__, _KALIBR_TERM_KEYS), _KALIBR_TERM_KEYS[0])
    if kind not in KALIBR_MODELS:
        known = ", ".join("-".join(pair) for pair in KALIBR_MODELS)
        raise InputError(f"camera_model {kind[0]!r} with distortion_model {kind[1]!r} is not one of {known}")
    name, intrinsics, coefficients = KALIBR_MODELS[kind]
    values = numbers_in(fields, "intrinsics", len(intrinsics.split()))
    if coefficients:
        values = np.r_[values, numbers_in(fields, terms_key, len(coefficients.split()))]
    elif fields.get(terms_key) and numbers_in(fields, terms_key).any():
        raise InputError(f"there are {terms_key}, but no distortion_model that uses them")
    named = dict(zip(f"{intrinsics} {coefficients}".split(), values.tolist(), strict=True))
    _check_focal(named["fx"], named["fy"])
    model = PARAMETRIC_MODELS[name]
    parameters = np.array([named.get(parameter, 0.0) for parameter in model.parameter_names])
    return model(_size(fields), parameters)
