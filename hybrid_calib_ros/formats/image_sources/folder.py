"""A folder of photographs."""

from __future__ import annotations

import logging
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path

from hybrid_calib_ros.basics import limits
from hybrid_calib_ros.basics.arrays import Image
from hybrid_calib_ros.errors import InputError
from hybrid_calib_ros.formats.image_sources.base import (
    Frame,
    Frames,
    ImageSource,
    decode_image_file,
    is_image_name,
    one_camera,
    visible_entries,
)
from hybrid_calib_ros.text.files import read_bytes

_log = logging.getLogger(__name__)
_UNREADABLE_SUFFIXES = (".heic", ".heif", ".dng", ".cr2", ".cr3", ".nef", ".arw", ".raf", ".orf", ".rw2", ".raw")
_MOST_NAMES = 5
_SEARCH_DEPTH = 3  # EuRoC's layout is mav0/cam0/data


def open_folder(folder: Path, topic: str | None = None) -> ImageSource:
    """The folder's images. If it has none of its own, those of the one folder below it that has."""
    entries = _entries(folder)
    names = [path.name for path in entries if is_image_name(path.name) and path.is_file()]
    stems = {Path(name).stem for name in names}
    unreadable = [path for path in entries if path.suffix.lower() in _UNREADABLE_SUFFIXES and path.stem not in stems]
    if unreadable:
        cause = f"OpenCV cannot read {unreadable[0].suffix} files ({len(unreadable)} here); convert them to PNG or JPEG"
        if not names:
            raise InputError(f"{folder}: {cause}")
        _log.warning("%s: %s", folder, cause)
    if not names:
        return open_folder(_image_folder_below(folder, entries), topic)
    return open_files({name: folder / name for name in one_camera(names, topic, str(folder))}, str(folder))


def load_image(path: Path) -> Image:
    return decode_image_file(read_bytes(path, limits.MAX_IMAGE_FILE_BYTES))


def open_files(named: Mapping[str, Path], description: str, load: Callable[[Path], Image] = load_image) -> ImageSource:
    def frames() -> Frames:
        return (Frame(name, partial(load, path)) for name, path in named.items())

    return ImageSource(description, frames, len(named), is_recording=False)


def _entries(folder: Path) -> list[Path]:
    try:
        return visible_entries(folder)
    except OSError as error:
        raise InputError(f"cannot read {folder}: {error.strerror}") from None


def _image_folder_below(folder: Path, entries: list[Path]) -> Path:
    level = entries
    for _ in range(_SEARCH_DEPTH):
        level = [path for child in level if child.is_dir() for path in _entries(child)]
        found = list(dict.fromkeys(path.parent for path in level if is_image_name(path.name) and path.is_file()))
        if len(found) == 1:
            return found[0]
        if found:
            raise InputError(f"{folder} has images in {len(found)} folders; give one of them: {_some(found)}")
    holds = f"only {_some([Path(path.name) for path in entries])}" if entries else "nor anything else"
    raise InputError(f"{folder} holds no images (PNG, JPEG, TIFF, BMP, PGM and the like), {holds}")


def _some(paths: Sequence[Path]) -> str:
    return ", ".join(map(str, paths[:_MOST_NAMES])) + (", ..." if len(paths) > _MOST_NAMES else "")
