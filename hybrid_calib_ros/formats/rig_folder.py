"""A rig's folder: rig.json, which alone holds the whole rig, and an ordinary result folder for each camera.

The cameras' old files go before the first new one comes, so no kill leaves one camera new and another old.
"""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable
from contextlib import suppress
from itertools import count
from pathlib import Path

from hybrid_calib_ros.basics import limits
from hybrid_calib_ros.basics.arrays import Photograph
from hybrid_calib_ros.errors import InputError
from hybrid_calib_ros.formats import result_folder, rig_json
from hybrid_calib_ros.formats.atomic import remove_leftovers, write_together
from hybrid_calib_ros.formats.camera_info import rig_camera_infos
from hybrid_calib_ros.formats.result_folder import CALIBRATION, CAMERA_INFO, FILES, LAST_ATTEMPT, REPORT, RIG
from hybrid_calib_ros.records.rig import Result, RigRecord, as_rig, lone_camera
from hybrid_calib_ros.text.files import PathLike, read_text

_LONGEST_FOLDER_NAME = 60  # characters of up to four bytes, where a name may have 255
_WINDOWS_DEVICES = ("con", "prn", "aux", "nul", *(f"{port}{n}" for port in ("com", "lpt") for n in range(10)))
_SNIFFED_BYTES = 4096


def camera_folders(names: Iterable[str]) -> dict[str, str]:
    """Each camera's subfolder: its name, as far as any file system can hold it and tell it from the others."""
    folders, taken = {}, {LAST_ATTEMPT, *_WINDOWS_DEVICES}
    for name in names:
        stem = re.sub(r"[^\w-]+", "_", unicodedata.normalize("NFC", name))[:_LONGEST_FOLDER_NAME].strip("_-")
        candidates = ((stem or "camera") + (f"-{number}" if number > 1 else "") for number in count(1))
        folders[name] = next(candidate for candidate in candidates if candidate.casefold() not in taken)
        taken.add(folders[name].casefold())
    return folders


def is_rig(path: PathLike) -> bool:
    """Whether this is a rig's folder, or its rig.json under any name. It may still be damaged."""
    path = Path(path)
    with suppress(OSError, ValueError):
        if not path.is_file():
            return (path / RIG).is_file()
        with open(path, "rb") as file:
            size = path.stat().st_size if path.suffix.lower() == ".json" else _SNIFFED_BYTES  # keys may be sorted
            text = file.read(min(size, limits.MAX_DATA_FILE_BYTES)).replace(b"\0", b"")  # UTF-16 too
        return re.search(rb'"format"\s*:\s*"hybrid_calib_ros\\?/rig"', text) is not None
    return False


def check_rig_writable(folder: PathLike, names: Iterable[str]) -> None:
    """Find out before the work that the rig cannot be saved here. Leaves nothing behind."""
    folder = Path(folder)
    for each in (folder, *(folder / name for name in camera_folders(names).values())):
        result_folder.check_writable(each)
    if (folder / RIG).is_dir():
        raise InputError(f"cannot write {folder / RIG}: a folder has that name")
    if (folder / CALIBRATION).exists():
        raise InputError(f"{folder} holds one camera's calibration; give the rig a folder of its own")


def write_rig_folder(record: RigRecord, folder: PathLike, photograph: Photograph | None = None) -> Path:
    """Write the rig and return its folder: `last-attempt` inside `folder` if a failure would replace a success.

    `photograph(camera, view)` gives a grey or BGR image or None, for the report's rectified pairs.
    """
    folder, subfolders = Path(folder), camera_folders(record.cameras)
    failed = record.verdict.level == "failed"
    if failed and _may_hold_usable_result(folder, subfolders.values()):
        folder /= LAST_ATTEMPT
    infos = {} if failed else rig_camera_infos(record)
    files = {folder / RIG: rig_json.encode(record)}
    for name, camera in record.cameras.items():
        files |= result_folder.result_files(camera, folder / subfolders[name], infos.get(name))
    cameras = {folder / name for name in (*subfolders.values(), *_subfolders_in(folder))}
    for each in (folder, *cameras):
        remove_leftovers(each)
    outdated = [camera / name for camera in sorted(cameras) for name in (CAMERA_INFO, CALIBRATION, REPORT)]
    write_together(files, withdrawn=[*outdated, folder / REPORT])
    attempt = folder / LAST_ATTEMPT
    for each in (*(camera / LAST_ATTEMPT for camera in cameras), *(attempt / name for name in _subfolders_in(attempt))):
        result_folder.remove_result(each, *FILES)
    result_folder.remove_result(attempt, RIG, REPORT)
    for name, camera in record.cameras.items():
        result_folder.write_report(camera, folder / subfolders[name])
    links = {name: f"{subfolder}/{REPORT}" for name, subfolder in subfolders.items()}
    result_folder.write_page(lambda: _report(record, links, photograph), folder / REPORT)
    return folder


def write_result(result: Result, folder: PathLike) -> Path:
    """A rig's folder, or the result folder of a camera on its own."""
    camera = lone_camera(result)
    return result_folder.write_result_folder(camera, folder) if camera else write_rig_folder(as_rig(result), folder)


def _report(record: RigRecord, links: dict[str, str], photograph: Photograph | None) -> str:
    from hybrid_calib_ros.quality.report import render_rig_report  # a program that only reads rigs need not load it

    return render_rig_report(record, links, photograph)


def read_rig_folder(folder: PathLike) -> RigRecord:
    """`folder` may also be its rig.json, under any name."""
    path = Path(folder)
    if path.is_dir():
        if not (path / RIG).exists():
            holds = "one camera's calibration, not a rig" if (path / CALIBRATION).exists() else f"no {RIG}"
            raise InputError(f"{folder} holds {holds}; give the folder that `hybrid-calib rig` wrote")
        path /= RIG
    return rig_json.decode(read_text(path, limits.MAX_DATA_FILE_BYTES), str(path))


def _subfolders_in(folder: Path) -> list[str]:
    """Those of the rig that is there now."""
    try:
        return list(camera_folders(read_rig_folder(folder).cameras).values())
    except InputError:
        return []


def _may_hold_usable_result(folder: Path, subfolders: Iterable[str]) -> bool:
    if not (folder / RIG).exists():  # the cameras may have been calibrated here one by one
        return any(result_folder.may_hold_usable_result(folder / name) for name in ("", *subfolders))
    try:
        return read_rig_folder(folder).verdict.level != "failed"
    except InputError:  # perhaps from a newer release
        return True
