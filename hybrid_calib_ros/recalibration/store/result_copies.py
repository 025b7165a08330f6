"""Result folders after a rollback: none may go on passing for the live calibration, and nothing in them is lost."""

from __future__ import annotations

import fcntl
import hashlib
import itertools
import os
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from hybrid_calib_ros.errors import InputError
from hybrid_calib_ros.formats.atomic import sync_folder, write_atomically
from hybrid_calib_ros.formats.result_folder import (
    CALIBRATION,
    CAMERA_INFO,
    CORNERS,
    LAST_ATTEMPT,
    REPORT,
    RIG,
    read_result_folder,
)
from hybrid_calib_ros.formats.rig_folder import camera_folders, read_rig_folder, write_result
from hybrid_calib_ros.recalibration.store import home_folder
from hybrid_calib_ros.records.rig import Result

_ROLLED_BACK = "rolled-back"
_NOTES = "result-folders"  # no camera's name has a hyphen


def note_result_folder(folder: Path) -> None:
    """Leave its path where a publisher on this machine finds it, also when no calibration node runs."""
    path = os.fsencode(folder.absolute())
    note = home_folder() / _NOTES / f"{hashlib.sha256(path).hexdigest()[:16]}.txt"
    if not note.is_file():
        write_atomically(note, path)


def noted_result_folders() -> list[Path]:
    folders = []
    for note in sorted((home_folder() / _NOTES).glob("*.txt")):
        with suppress(OSError):
            folders.append(Path(os.fsdecode(note.read_bytes())))
    return folders


def main_file(folder: Path) -> Path:
    """The one that holds the whole result, if there is any."""
    return folder / RIG if (folder / RIG).exists() else folder / CALIBRATION


def withdrawn_id_in(folder: Path, rolled_back_ids: Collection[str]) -> str:
    """The id of the folder's calibration or rig if that was rolled back, and otherwise empty."""
    with suppress(InputError, OSError, ValueError):
        if rolled_back_ids and (path := main_file(folder)).is_file():
            held = (read_rig_folder if path.name == RIG else read_result_folder)(folder).id
            return held if held in rolled_back_ids else ""
    return ""


def replace_withdrawn_result(folder: Path, rolled_back_ids: Collection[str], live: Result) -> str:
    """Move a rolled-back result into a subfolder, and write `live` in its place. Returns what was done, if anything."""
    if not withdrawn_id_in(folder, rolled_back_ids):
        return ""
    try:
        with _one_at_a_time(folder):
            if withdrawn := withdrawn_id_in(folder, rolled_back_ids):
                _move_aside(folder, withdrawn)
                write_result(live, folder)
    except OSError as error:
        state = "still holds the withdrawn calibration" if main_file(folder).exists() else "holds no calibration"
        raise InputError(f"the result folder {folder} cannot be written ({error.strerror}), so it {state}") from None
    return f"the result folder {folder} holds the live calibration, and {_ROLLED_BACK}/ in it the withdrawn one"


def _move_aside(folder: Path, calibration_id: str) -> None:
    names = itertools.chain([calibration_id], (f"{calibration_id}-{number}" for number in itertools.count(2)))
    aside = next(path for name in names if not (path := folder / _ROLLED_BACK / name).exists())
    aside.mkdir(parents=True)
    main = main_file(folder).name
    parts = camera_folders(read_rig_folder(folder).cameras).values() if main == RIG else (CAMERA_INFO, CORNERS)
    # The main file last: as long as it stands, a move that was cut short is taken up again.
    for name in (*parts, REPORT, LAST_ATTEMPT, main):
        with suppress(FileNotFoundError):
            (folder / name).rename(aside / name)
    sync_folder(aside)


@contextmanager
def _one_at_a_time(folder: Path) -> Iterator[None]:
    """The publisher and the calibration node may both see to a folder."""
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        with suppress(OSError):  # some network file systems have no locks
            fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield
    finally:
        os.close(descriptor)
