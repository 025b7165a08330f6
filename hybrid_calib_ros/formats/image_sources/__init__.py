"""Folders, videos, bags and archives, each as a stream of frames. Start at `open_images` and `base.py`."""

from __future__ import annotations

from pathlib import Path
from typing import Literal

from hybrid_calib_ros.errors import InputError
from hybrid_calib_ros.formats.image_sources.archive import ARCHIVE_SUFFIXES, open_archive
from hybrid_calib_ros.formats.image_sources.bag import BAG_SUFFIXES, Bag, bag_parts
from hybrid_calib_ros.formats.image_sources.base import ImageSource, is_image_name
from hybrid_calib_ros.formats.image_sources.folder import open_files, open_folder
from hybrid_calib_ros.formats.image_sources.video import VIDEO_SUFFIXES, open_video
from hybrid_calib_ros.text.files import PathLike

Kind = Literal["bag", "folder", "archive", "video", "image"]


def open_images(path: PathLike, topic: str | None = None) -> ImageSource:
    """`topic` chooses among a bag's image topics, or is 'left' or 'right' for the photographs of a stereo pair."""
    path = Path(path)
    kind = kind_of(path)
    if kind == "image":
        return open_files({path.name: path}, str(path))
    try:
        if kind == "video":
            return open_video(path)
        if kind == "bag":
            return Bag(path).images(topic)
        return open_folder(path, topic) if kind == "folder" else open_archive(path, topic)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None


def kind_of(path: Path) -> Kind:
    suffix = path.suffix.lower()
    try:
        path.stat()
        if path.is_dir():
            return "bag" if bag_parts(path) else "folder"
        if suffix in BAG_SUFFIXES or (path.name == "metadata.yaml" and bag_parts(path.parent)):
            return "bag"
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if suffix == ".gz" or path.name.lower().endswith(ARCHIVE_SUFFIXES):  # a browser saves 'name.tar (1).gz'
        return "archive"
    if suffix in VIDEO_SUFFIXES:
        return "video"
    if is_image_name(path.name):
        return "image"
    remedy = "; unpack it first" if suffix in (".zip", ".7z", ".rar", ".xz", ".bz2", ".zst", ".zstd") else ""
    raise InputError(
        f"{path} is none of: a folder of images, a video, a bag (.bag, .db3, .mcap), a .tar.gz or a .csv{remedy}"
    )
