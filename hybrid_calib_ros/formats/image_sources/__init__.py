"""Folders, videos, bags and archives, each as a stream of frames. Start at `open_images` and `base.py`."""

from __future__ import annotations

from pathlib import Path

from hybrid_calib_ros.errors import InputError
from hybrid_calib_ros.formats.image_sources.archive import ARCHIVE_SUFFIXES, open_archive
from hybrid_calib_ros.formats.image_sources.bag import BAG_SUFFIXES, bag_parts, open_bag
from hybrid_calib_ros.formats.image_sources.base import ImageSource, is_image_name
from hybrid_calib_ros.formats.image_sources.folder import open_files, open_folder
from hybrid_calib_ros.formats.image_sources.video import VIDEO_SUFFIXES, open_video
from hybrid_calib_ros.text.files import PathLike


def open_images(path: PathLike, topic: str | None = None) -> ImageSource:
    """`topic` chooses among a bag's image topics, or is 'left' or 'right' for the photographs of a stereo pair."""
    path = Path(path)
    suffix = path.suffix.lower()
    try:
        path.stat()
        if path.name == "metadata.yaml" and bag_parts(path.parent):
            return open_bag(path.parent, topic)
        if path.is_dir():
            return open_bag(path, topic) if bag_parts(path) else open_folder(path, topic)
        if suffix in BAG_SUFFIXES:
            return open_bag(path, topic)
        if suffix == ".gz" or path.name.lower().endswith(ARCHIVE_SUFFIXES):  # a browser saves 'name.tar (1).gz'
            return open_archive(path, topic)
        if suffix in VIDEO_SUFFIXES:
            return open_video(path)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if is_image_name(path.name):
        return open_files([path], str(path))
    remedy = "; unpack it first" if suffix in (".zip", ".7z", ".rar", ".xz", ".bz2", ".zst", ".zstd") else ""
    raise InputError(
        f"{path} is none of: a folder of images, a video, a bag (.bag, .db3, .mcap), a .tar.gz or a .csv{remedy}"
    )
