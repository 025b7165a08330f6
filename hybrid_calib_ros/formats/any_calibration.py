"""A calibration from wherever a team keeps it: our result folder, or another tool's file."""

from __future__ import annotations

import logging
import re
from pathlib import Path

from hybrid_calib_ros.basics import limits
from hybrid_calib_ros.errors import InputError
from hybrid_calib_ros.formats.foreign_calibration import read_camera
from hybrid_calib_ros.formats.result_folder import read_result_folder
from hybrid_calib_ros.formats.rig_folder import is_rig, read_rig_folder
from hybrid_calib_ros.quality.comparison import Camera
from hybrid_calib_ros.records.camera import CalibrationRecord
from hybrid_calib_ros.text.files import PathLike, read_text

_log = logging.getLogger(__name__)
_FOREIGN_KEY = re.compile(r'"(camera_?matrix|K)"\s*:', re.IGNORECASE)


def read_calibration(path: PathLike, camera: str | None = None) -> Camera:
    """`camera` chooses from a file that holds several."""
    path = Path(path)
    if not is_our_result(path):
        return read_camera(path, camera)
    record = _camera_of_rig(path, camera) if camera and is_rig(path) else read_result_folder(path)
    if record.verdict.level == "failed":
        _log.warning("%s has the verdict failed, and is not fit for use", path)
    return record


def is_our_result(path: Path) -> bool:
    return path.is_dir() or is_rig(path) or (path.suffix.lower() == ".json" and not _is_foreign_json(path))


def _camera_of_rig(path: Path, camera: str) -> CalibrationRecord:
    if camera not in (cameras := read_rig_folder(path).cameras):
        raise InputError(f"{path} has no camera {camera!r}, only {', '.join(cameras)}")
    return cameras[camera]


def _is_foreign_json(path: Path) -> bool:
    """OpenCV's FileStorage writes JSON too."""
    return path.is_file() and bool(_FOREIGN_KEY.search(read_text(path, limits.MAX_DATA_FILE_BYTES)))
