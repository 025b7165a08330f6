"""A rig's photographs: all cameras' under one folder or in one archive, or each camera's as an input of its own."""

from __future__ import annotations

import os
from collections.abc import Collection, Sequence
from pathlib import Path

from hybrid_calib_ros.basics import limits
from hybrid_calib_ros.errors import InputError
from hybrid_calib_ros.formats.image_sources.archive import archived_images, open_archived
from hybrid_calib_ros.formats.image_sources.base import ImageSource, is_image_name, natural_order, visible_entries
from hybrid_calib_ros.formats.image_sources.folder import load_image, open_files
from hybrid_calib_ros.formats.images.colour import read_unchanged

Photographs = tuple[ImageSource, list[str]]  # and the names of its frames

_SEARCH_DEPTH = 4  # EuRoC's layout is mav0/cam0/data, and a download adds a folder
_MOST_FILES = limits.MAX_ARCHIVE_MEMBERS
_STRAYS = 3  # images, such as the board's print, beside the cameras' folders


def images_under(folder: Path) -> list[Path]:
    """Its own images, or else all that lie in the folders below it. A few strays do not hide those."""
    level = [folder]
    found: list[list[Path]] = []
    for _ in range(_SEARCH_DEPTH + 1):
        entries = [path for parent in level for path in visible_entries(parent)]
        images = [path for path in entries if is_image_name(path.name) and path.is_file()]
        if not found and len(images) > _STRAYS:
            return _in_order(images)
        found.append(images)
        if sum(map(len, found)) > _MOST_FILES:
            raise InputError(f"{folder} holds more than {_MOST_FILES} images")
        level = [path for path in entries if path.is_dir()]
    return _in_order([path for images in found[1:] for path in images] or found[0])


def _in_order(paths: list[Path]) -> list[Path]:
    return sorted(paths, key=lambda path: natural_order(str(path)))


def open_paths(paths: Sequence[Path], description: str, colour: bool) -> Photographs:
    """Each is named by its path from the folder that holds them all."""
    whole = list(dict.fromkeys(Path(os.path.abspath(path)) for path in paths))
    root = os.path.commonpath([path.parent for path in whole])
    named = {path.relative_to(root).as_posix(): path for path in whole}
    return open_files(named, description, read_unchanged if colour else load_image), list(named)


def open_whole_archive(path: Path) -> Photographs:
    names = archived_images(path)
    return open_archived(path, names), sorted(names, key=natural_order)


def only(source: ImageSource, names: Collection[str]) -> ImageSource:
    return source.mapped(lambda frame: frame if frame.name in names else None, count=len(names))
