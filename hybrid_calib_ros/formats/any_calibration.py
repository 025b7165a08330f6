"""A calibration from wherever a team keeps it: our result folder, or another tool's file."""

from __future__ import annotations

import logging
from pathlib import Path

from hybrid_calib_ros.formats.foreign_calibration import read_camera
from hybrid_calib_ros.formats.result_folder import read_result_folder
from hybrid_calib_ros.quality.comparison import Camera
from hybrid_calib_ros.text.files import PathLike

_log = logging.getLogger(__name__)


def read_calibration(path: PathLike, camera: str | None = None) -> Camera:
    """`camera` chooses from a file that holds several."""
    path = Path(path)
    if not (path.is_dir() or path.suffix.lower() == ".json"):
        return read_camera(path, camera)
    record = read_result_folder(path)
    if record.verdict.level == "failed":
        _log.warning("%s has the verdict failed, and is not fit for use", path)
    return record
