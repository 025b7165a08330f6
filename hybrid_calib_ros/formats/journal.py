"""The views of an unfinished capture, on disk, so that a restart loses none.

A journal is text. Each line is the CRC-32 of a JSON object in hex, a space, and the object: first a header, then one
view a line. A kill or a full disk can only tear the last line, which no one has been told about yet.
"""

from __future__ import annotations

import errno
import fcntl
import hashlib
import json
import logging
import os
import re
import zlib
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from hybrid_calib_ros.basics import limits
from hybrid_calib_ros.basics.arrays import Bools, ImageSize
from hybrid_calib_ros.basics.image_grid import checked_image_size
from hybrid_calib_ros.errors import InputError
from hybrid_calib_ros.formats.atomic import remove_leftovers, sync_folder, write_atomically
from hybrid_calib_ros.records.observations import Observations, View
from hybrid_calib_ros.text.files import PathLike, read_bytes

FORMAT = "hybrid_calib_ros/journal"
FORMAT_VERSION = 1
_MAX_FILES = 4  # of one camera: a mistyped board or another resolution must not cost the capture before it
_MALFORMED = (KeyError, TypeError, ValueError, OverflowError)

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Setup:
    """What must stay the same for two views to belong together. `target` is the board's flags."""

    frame_id: str
    image_size: ImageSize
    target: str


@dataclass(frozen=True)
class Journalled:
    """A capture as its journal holds it. `last_view_time_s` is Unix time."""

    capture_id: str
    setup: Setup
    observations: Observations
    last_view_time_s: float


def _line(entry: dict[str, Any]) -> bytes:
    text = json.dumps(entry, separators=(",", ":"), allow_nan=False).encode()
    return b"%08x %s\n" % (zlib.crc32(text), text)


def _view_line(view: View, lit: Bools | None, time_s: float) -> bytes:
    return _line(
        {
            "name": view.name,
            "time_s": time_s,
            "ids": view.ids.tolist(),
            "board_points": view.board_points.ravel().tolist(),
            "pixels": view.pixels.ravel().tolist(),
            "lit": None if lit is None else ["".join("01"[cell] for cell in row) for row in lit.tolist()],
        }
    )


def _entries(content: bytes) -> Iterator[Any]:
    for line in content.split(b"\n"):
        checksum, _, text = line.partition(b" ")
        if text and checksum == b"%08x" % zlib.crc32(text):
            with suppress(ValueError, RecursionError):
                yield json.loads(text)


def read_journal(path: PathLike) -> Journalled:
    """Every whole view of a journal. A damaged line costs only its own view."""
    entries = _entries(read_bytes(path, limits.MAX_DATA_FILE_BYTES))
    header = next(entries, None)
    if not isinstance(header, dict) or header.get("format") != FORMAT:
        raise InputError(f"{path} is not a capture journal, or its first line is damaged")
    if header.get("format_version") != FORMAT_VERSION:
        raise InputError(f"{path} has format version {header.get('format_version')}; this release reads up to 1")
    views, lit, time_s = {}, None, 0.0
    try:
        setup = Setup(str(header["frame_id"]), checked_image_size(header["image_size"]), str(header["target"]))
        for entry in entries:
            points, pixels = (np.reshape(entry[key], (-1, 2)) for key in ("board_points", "pixels"))
            views[entry["name"]] = View(entry["name"], entry["ids"], points, pixels)
            lit, time_s = entry["lit"], float(entry["time_s"])
        grid = None if lit is None else np.array([[cell == "1" for cell in row] for row in lit])
        observations = Observations(setup.image_size, tuple(views.values()), grid)
        return Journalled(str(header["capture_id"]), setup, observations, time_s)
    except _MALFORMED as error:
        raise InputError(f"{path} holds a malformed entry: {error}") from None


def _digest(*parts: object) -> str:
    return hashlib.sha256(json.dumps(parts).encode()).hexdigest()[:12]


class Journal:
    """The journals of one camera, one for each `Setup`, in a folder of their own under `root`.

    `camera` is any text that tells this camera from the others. Raises OSError when the folder cannot be written,
    or when another process is using it.
    """

    def __init__(self, root: PathLike, camera: str) -> None:
        readable = re.sub(r"[^A-Za-z0-9]+", "_", camera).strip("_")[:64]
        self.folder = Path(root) / f"{readable or 'camera'}-{_digest(camera)}"
        self._camera = camera
        self._open_capture: str | None = None
        self._lock: int | None = None
        try:
            self._claim_folder()
        except OSError as error:
            if error.errno not in (errno.ENOSPC, errno.EDQUOT):  # a full disk may have room again by the first view
                raise

    def _claim_folder(self) -> None:
        self.folder.mkdir(parents=True, exist_ok=True)
        if not os.access(self.folder, os.W_OK):
            raise PermissionError(errno.EACCES, os.strerror(errno.EACCES), str(self.folder))
        sync_folder(self.folder.parent)
        self._lock = os.open(self.folder, os.O_RDONLY)
        try:
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            self.close()
            raise OSError(errno.EBUSY, "another capture node is using it", str(self.folder)) from None
        except OSError:
            pass  # a file system without locks
        remove_leftovers(self.folder, older_than_s=0)

    def close(self) -> None:
        if self._lock is not None:
            os.close(self._lock)
            self._lock = None

    def resume(self, setup: Setup) -> Journalled | None:
        """The unfinished capture with this setup, to which `append` then adds."""
        path = self._path(setup)
        found = self._read(path) if path.exists() else None
        self._open_capture = found.capture_id if found else None
        return found

    def newest_setup(self, target: str) -> Setup | None:
        """Of the last capture with this board, for as long as no image tells the real one."""
        captures = (self._read(path) for path in self._newest_first())
        return next((found.setup for found in captures if found and found.setup.target == target), None)

    def append(self, capture_id: str, setup: Setup, observations: Observations, time_s: float) -> None:
        """Return once the last of the views is on the disk. After an OSError, the journal holds what it held before."""
        path = self._path(setup)
        if capture_id == self._open_capture and path.exists():
            _append_durably(path, _view_line(observations.views[-1], observations.lit, time_s))
            return
        if self._lock is None:
            self._claim_folder()
        header = {"format": FORMAT, "format_version": FORMAT_VERSION, "capture_id": capture_id, "camera": self._camera}
        lines = [_view_line(view, observations.lit, time_s) for view in observations.views]
        write_atomically(path, _line(header | vars(setup)) + b"".join(lines))
        self._open_capture = capture_id
        with suppress(OSError):
            for old in [other for other in self._newest_first() if other != path][_MAX_FILES - 1 :]:
                old.unlink()

    def clear(self) -> None:
        """Forget every capture of this camera. It needs no free space."""
        for path in self._newest_first():
            path.unlink()
        self._open_capture = None
        sync_folder(self.folder)

    def _path(self, setup: Setup) -> Path:
        return self.folder / f"{_digest(setup.frame_id, setup.image_size, setup.target)}.journal"

    def _newest_first(self) -> list[Path]:
        return sorted(self.folder.glob("*.journal"), key=lambda path: -path.stat().st_mtime_ns)

    @staticmethod
    def _read(path: Path) -> Journalled | None:
        try:
            return read_journal(path)
        except (InputError, OSError) as error:
            _log.warning("A journal cannot be resumed: %s", error)
            return None


def _append_durably(path: Path, line: bytes) -> None:
    with open(path, "r+b", buffering=0) as file:
        end = file.seek(0, os.SEEK_END)
        if end and os.pread(file.fileno(), 1, end - 1) != b"\n":
            line = b"\n" + line  # close a torn line, or it would take this one with it
        try:
            while line:
                line = line[file.write(line) :]
            os.fsync(file.fileno())
        except OSError as error:
            with suppress(OSError):
                file.truncate(end)
            raise OSError(error.errno, error.strerror, str(path)) from None
