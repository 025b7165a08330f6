"""The result folder. Its files always belong to one calibration, and a failure never costs a usable one."""

from __future__ import annotations

import logging
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np

from hybrid_calib_ros.basics import limits
from hybrid_calib_ros.errors import InputError
from hybrid_calib_ros.formats import calibration_json
from hybrid_calib_ros.formats.atomic import remove_leftovers, write_atomically, write_together
from hybrid_calib_ros.formats.camera_info import CameraInfoData, camera_info_of, camera_info_yaml
from hybrid_calib_ros.formats.corners import corners_text, read_corners
from hybrid_calib_ros.records.camera import CalibrationRecord
from hybrid_calib_ros.records.observations import Observations, View
from hybrid_calib_ros.text.files import PathLike, read_text

CALIBRATION, CAMERA_INFO, CORNERS, REPORT = "calibration.json", "camera_info.yaml", "corners.csv", "report.html"
FILES = (CALIBRATION, CAMERA_INFO, CORNERS, REPORT)
RIG = "rig.json"  # in a rig's folder, above the cameras' own
LAST_ATTEMPT = "last-attempt"

_log = logging.getLogger(__name__)


def check_writable(folder: PathLike) -> None:
    """Find out before the work that the folder cannot be made or written. Leaves nothing behind."""
    folder = Path(folder).absolute()
    try:
        nearest = next(path for path in (folder, *folder.parents) if path.exists() or path.is_symlink())
        with tempfile.TemporaryFile(dir=nearest, buffering=0) as probe:
            probe.write(bytes(4096))
    except (OSError, ValueError) as error:
        raise InputError(f"cannot write to the folder {folder}: {getattr(error, 'strerror', error)}") from None
    for name in FILES:
        if (folder / name).is_dir():
            raise InputError(f"cannot write {folder / name}: a folder has that name")


def keep_corners(observations: Observations, folder: PathLike) -> Path:
    """Save the corners ahead of a solve, replacing nothing of an earlier result, and return their file."""
    folder = Path(folder)
    if _holds(folder / CORNERS, observations):
        return folder / CORNERS
    if any((folder / name).exists() for name in (CALIBRATION, CAMERA_INFO, CORNERS)):
        folder /= LAST_ATTEMPT
        _remove(folder, CALIBRATION, CAMERA_INFO, REPORT)
    write_together(_corner_file(observations, folder))
    return folder / CORNERS


def write_result_folder(record: CalibrationRecord, folder: PathLike, report: Callable[[], str] | None = None) -> Path:
    """Write the result and return its folder: `last-attempt` inside `folder` if a failure would replace a success.

    `report` gives the page, for a caller that has it made elsewhere.
    """
    folder = Path(folder)
    failed = record.verdict.level == "failed"
    if failed and may_hold_usable_result(folder):
        folder /= LAST_ATTEMPT
        _remove(folder, CAMERA_INFO)
    info = None if failed else camera_info_of(record.parametric, record.camera_name, record.lit)
    files = result_files(record, folder, info)
    remove_leftovers(folder)
    write_together(files)
    _remove(folder, REPORT)
    remove_result(folder / LAST_ATTEMPT, *FILES)
    write_report(record, folder, report)
    return folder


def result_files(record: CalibrationRecord, folder: Path, info: CameraInfoData | None) -> dict[Path, str]:
    """What there is to write, but for the report."""
    files = {} if _holds_unstraightened(folder / CORNERS, record) else _corner_file(record.observations, folder)
    if info:
        files[folder / CAMERA_INFO] = camera_info_yaml(info)
    return files | {folder / CALIBRATION: calibration_json.encode(record)}


def remove_result(folder: Path, *names: str) -> None:
    """Delete these files, and the folder if it holds no others."""
    _remove(folder, *names)
    with suppress(OSError):
        folder.rmdir()


def read_result_folder(folder: PathLike) -> CalibrationRecord:
    """`folder` may also be its calibration.json, under any name."""
    path = Path(folder)
    if path.suffix.lower() in (".yaml", ".yml", ".csv", ".html") and path.is_file():
        raise InputError(f"{path} is not a whole calibration; give the folder that `hybrid-calib calibrate` wrote")
    if (path / RIG).is_file() and not (path / CALIBRATION).exists():
        raise InputError(f"{folder} holds a rig; for one of its cameras, give that camera's folder inside it")
    if path.is_dir():
        path /= CALIBRATION
        if not path.exists():
            raise InputError(f"{folder} holds no {CALIBRATION}; give the folder that `hybrid-calib calibrate` wrote")
    return calibration_json.decode(read_text(path, limits.MAX_DATA_FILE_BYTES), str(path))


def may_hold_usable_result(folder: Path) -> bool:
    try:
        return (folder / CAMERA_INFO).exists() or read_result_folder(folder).verdict.level != "failed"
    except InputError:  # perhaps from a newer release
        return (folder / CALIBRATION).exists()


def _corner_file(observations: Observations, folder: Path) -> dict[Path, str]:
    """Nothing, if the corners are there already: that file may be the user's own, with columns and notes of theirs."""
    return {} if _holds(folder / CORNERS, observations) else {folder / CORNERS: corners_text(observations)}


def _views_in(path: Path, observations: Observations) -> tuple[View, ...]:
    try:
        return read_corners(path, observations.image_size).views if path.is_file() else ()
    except InputError:
        return ()


def _holds_unstraightened(path: Path, record: CalibrationRecord) -> bool:
    """Whether these are the corners as seen under a rolling shutter, with the times in their names that undid it."""
    views, undone = record.observations.views, "rolling_shutter_undone" in (r.code for r in record.verdict.reasons)
    if not undone or any(view.neighbours for view in views):
        return False
    return [view.name for view in _views_in(path, record.observations)] == [view.name for view in views]


def _holds(path: Path, observations: Observations) -> bool:
    views = _views_in(path, observations)
    return len(views) == len(observations.views) > 0 and all(
        saved.name == view.name
        and all(np.array_equal(getattr(saved, key), getattr(view, key)) for key in ("ids", "board_points", "pixels"))
        for saved, view in zip(views, observations.views, strict=True)
    )


def _remove(folder: Path, *names: str) -> None:
    for name in names:
        with suppress(FileNotFoundError, NotADirectoryError):
            (folder / name).unlink()


def _report(record: CalibrationRecord) -> str:
    from hybrid_calib_ros.quality.report import render_report  # a program that only reads results need not load it

    return render_report(record)


def write_report(record: CalibrationRecord, folder: Path, report: Callable[[], str] | None = None) -> None:
    write_page(report or partial(_report, record), folder / REPORT)


def write_page(render: Callable[[], str], path: Path) -> None:
    try:
        write_atomically(path, render())
    except ImportError as error:
        _log.warning("%s is not written, because it needs %s", path, error.name or error)
