"""A tar archive of photographs, such as camera_calibration's calibrationdata.tar.gz. Nothing is unpacked to disk."""

from __future__ import annotations

import gzip
import tarfile
import zlib
from collections.abc import Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

from hybrid_calib_ros.basics import limits
from hybrid_calib_ros.errors import InputError
from hybrid_calib_ros.formats.image_sources.base import (
    DamagedEnd,
    Frame,
    Frames,
    ImageSource,
    decode_image_file,
    is_image_name,
    one_camera,
)

ARCHIVE_SUFFIXES = (".tar.gz", ".tgz", ".tar")

_MAX_HEADER_BYTES = 2**20  # far more than a long name and its attributes take


def open_archive(path: Path, topic: str | None = None) -> ImageSource:
    return open_archived(path, one_camera(archived_images(path), topic, str(path)))


def archived_images(path: Path) -> list[str]:
    names: dict[str, None] = {}
    try:
        names.update((name, None) for name, _, _ in _images(path))
    except DamagedEnd:
        if not names:
            raise
    if not names:
        raise InputError(f"{path} holds no images")
    return list(names)


def open_archived(path: Path, names: Iterable[str]) -> ImageSource:
    chosen = frozenset(names)
    return ImageSource(str(path), partial(_frames, path, chosen), len(chosen), is_recording=False)


def _frames(path: Path, names: frozenset[str]) -> Frames:
    left = set(names)
    for name, member, stream in _images(path):
        if name in left:
            left.remove(name)
            yield Frame(name, partial(decode_image_file, stream.content(member)))


class _Stream:
    """The unpacked bytes. tarfile reads whatever length a header claims into memory, so its reads are bounded here."""

    def __init__(self, file: Any, path: Path) -> None:
        self._file, self._path = file, path
        self.tell, self.seek = file.tell, file.seek

    def read(self, size: int, limit: int = _MAX_HEADER_BYTES) -> bytes:
        if not 0 <= size <= limit:
            raise InputError(f"{self._path}: an entry of {size} bytes is past the limit of {limit}")
        return self._file.read(size)

    def content(self, member: tarfile.TarInfo) -> bytes:
        """Empty if the archive breaks off here, which the search for the next member then reports."""
        try:
            self.seek(member.offset_data)
            return self.read(member.size, limits.MAX_IMAGE_FILE_BYTES)
        except (OSError, EOFError, zlib.error):
            return b""


def _images(path: Path) -> Iterator[tuple[str, tarfile.TarInfo, _Stream]]:
    """Each image's name, its member and the stream to read it from. Links and devices are passed over."""
    with open(path, "rb") as file:
        stream = _Stream(gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == b"\x1f\x8b" else file, path)
        try:
            with tarfile.TarFile(fileobj=stream) as archive:  # type: ignore[arg-type]
                for count, member in enumerate(iter(archive.next, None), start=1):
                    archive.members.clear()  # type: ignore[attr-defined]
                    _check_limits(path, count, member)
                    if member.isfile() and is_image_name(member.name):
                        yield member.name.removeprefix("./")[-limits.MAX_NAME_CHARACTERS :], member, stream
        except (tarfile.TarError, OSError, EOFError, zlib.error, RecursionError) as error:
            raise DamagedEnd(f"{path}: not a tar archive, or damaged or cut short ({error})") from None


def _check_limits(path: Path, count: int, member: tarfile.TarInfo) -> None:
    if count > limits.MAX_ARCHIVE_MEMBERS or not 0 <= member.size <= limits.MAX_ARCHIVE_BYTES - member.offset_data:
        raise InputError(
            f"{path}: the archive is past the limit of {limits.MAX_ARCHIVE_MEMBERS} members "
            f"or {limits.MAX_ARCHIVE_BYTES // 2**30} GB unpacked"
        )
    if is_image_name(member.name) and member.size > limits.MAX_IMAGE_FILE_BYTES:
        raise InputError(f"{path}: {member.name!r:.80} is past the limit of {limits.MAX_IMAGE_FILE_BYTES // 2**20} MB")
