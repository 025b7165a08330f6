"""A camera's or a rig's calibrations on disk: a bounded history, whose newest whole entry is the live one.

An entry is a calibration.json or a rig.json, named `<number>_<id>_<CRC-32>.json`. Each change is a single rename, so a
crash leaves the state before it or the state after it.
"""

from __future__ import annotations

import itertools
import os
import re
import zlib
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Generic, TypeVar

from hybrid_calib_ros.basics import limits
from hybrid_calib_ros.errors import InputError
from hybrid_calib_ros.formats import calibration_json
from hybrid_calib_ros.formats.atomic import remove_leftovers, sync_folder, write_atomically
from hybrid_calib_ros.records.camera import CalibrationRecord
from hybrid_calib_ros.records.rig import RigRecord
from hybrid_calib_ros.text.files import read_bytes

_CAMERA_NAME = re.compile(r"[A-Za-z0-9_]{1,100}")
_ENTRY = re.compile(r"(\d{6,})_([0-9a-f]{32})_([0-9a-f]{8})(\.mended)?(\.rolled-back)?\.json")

Record = TypeVar("Record", bound=CalibrationRecord | RigRecord)


def home_folder() -> Path:
    """All that the nodes keep on this machine."""
    return Path(os.path.expanduser(os.environ.get("ROS_HOME") or "~/.ros"), "hybrid_calib_ros").absolute()


def camera_folder(camera_name: str) -> Path:
    """The camera's own folder under $ROS_HOME. No name that passes can lead out of it."""
    if not _CAMERA_NAME.fullmatch(camera_name):
        raise InputError(f"the camera name {camera_name!r:.120} must be 1 to 100 letters, digits and underscores")
    return home_folder() / camera_name


@dataclass(frozen=True, order=True)
class _Entry:
    number: int
    id: str
    checksum: str
    mended: bool
    rolled_back: bool
    path: Path

    def read(self) -> str:
        data = read_bytes(self.path, limits.MAX_DATA_FILE_BYTES)
        if _checksum(data) != self.checksum:
            raise InputError(f"{self.path} is damaged: its checksum is not the one in its name")
        return data.decode(errors="replace")


@dataclass(frozen=True)
class Stored(Generic[Record]):
    """`record` is None for an empty store. `problems` names each newer entry that had to be passed over."""

    record: Record | None = None
    text: str = ""
    earlier_ids: tuple[str, ...] = ()
    problems: tuple[str, ...] = ()


class History(ABC, Generic[Record]):
    """Its writing methods raise OSError, and have then changed nothing."""

    def __init__(self, folder: Path, capacity: int = 10) -> None:
        self.folder, self._capacity = folder, capacity

    @abstractmethod
    def encode(self, record: Record) -> str: ...

    @abstractmethod
    def decode(self, text: str, source: str) -> Record: ...

    @abstractmethod
    def _views(self, record: Record) -> set[bytes]:
        """What it rests on."""

    def _is_mend(self, record: Record) -> bool:
        return False

    def load(self) -> Stored[Record]:
        try:
            return self._newest_whole(self._entries(rolled_back=False))
        except OSError as error:
            return Stored(problems=(f"cannot read {self.folder}: {error.strerror}",))

    def add(self, record: Record) -> Stored[Record]:
        """Make `record` the newest entry, and drop the oldest ones past the capacity."""
        text = self.encode(record)
        data = text.encode("utf-8", "backslashreplace")
        number = max((entry.number for entry in self._entries()), default=0) + 1
        name = f"{number:06d}_{record.id}_{_checksum(data)}{'.mended' * self._is_mend(record)}.json"
        if not _ENTRY.fullmatch(name):
            raise InputError(f"a calibration's id must be 32 hex digits, not {record.id!r:.60}")
        remove_leftovers(self.folder, older_than_s=0)
        write_atomically(self.folder / name, data)
        self._prune()
        return Stored(record, text, tuple(entry.id for entry in self._entries(rolled_back=False)[1:]))

    def add_or_extend(self, record: Record) -> Stored[Record]:
        """Like `add`, but a calibration from the live one's views and more takes that one's place.

        A capture that goes live again as it grows thus makes one entry, and a rollback returns to the capture before.
        """
        live = self.load().record
        stored = self.add(record)
        if live is None or not self._views(live) < self._views(record):
            return stored
        with suppress(OSError, StopIteration):
            next(entry for entry in self._entries(rolled_back=False)[1:] if entry.id == live.id).path.unlink()
            return replace(stored, earlier_ids=self.ids()[0][1:])
        return stored

    def ids(self) -> tuple[tuple[str, ...], tuple[str, ...]]:
        """Those that are kept and those that were rolled back, each newest first. It reads only the files' names."""
        entries = self._entries()
        kept = tuple(entry.id for entry in entries if not entry.rolled_back)
        return kept, tuple(dict.fromkeys(entry.id for entry in entries if entry.id not in kept))

    def records(self) -> Iterator[Record]:
        """Each whole entry, newest first, rolled back or not."""
        return (record for entry in self._entries() if (record := self._newest_whole([entry]).record))

    def roll_back(self, live_id: str) -> Stored[Record]:
        """Withdraw the live calibration in favour of the newest whole one before it."""
        entries = self._entries(rolled_back=False)
        # By id, because the live entry may have been damaged since it was read.
        newer = next((index + 1 for index, entry in enumerate(entries) if entry.id == live_id), 0)
        earlier = self._newest_whole(entries[newer:])
        if earlier.record is None:
            raise InputError("; ".join(("there is no earlier calibration to go back to", *earlier.problems)))
        # Oldest first: the state changes only with the rename of the live entry, and damaged ones never count.
        for entry in reversed(entries[: newer + len(earlier.problems)]):
            entry.path.rename(entry.path.with_suffix(".rolled-back.json"))
        sync_folder(self.folder)
        self._prune()
        return Stored(earlier.record, earlier.text, earlier.earlier_ids)

    def was_rolled_back(self, record: Record) -> bool:
        """By its views, not its id: solving the same views again can differ in the last digit."""
        return self._views(record) in self._rolled_back_views()

    def extends_rolled_back(self, record: Record) -> bool:
        """It rests on views that were withdrawn, so one more view must not bring it back."""
        return any(self._views(record) & views for views in self._rolled_back_views())

    def adopt(self, record: Record) -> bool:
        """Add a calibration from elsewhere, but only once: at the next start it must not undo a later change."""
        marker = self.folder / "adopted"
        live = self.load().record
        adopted = marker.is_file() and marker.read_bytes() == record.id.encode()
        if live is not None and (adopted or self.was_rolled_back(record)):
            return False
        if live is None or live.id != record.id:
            self.add(record)
        write_atomically(marker, record.id)
        return True

    def _rolled_back_views(self) -> Iterator[set[bytes]]:
        records = (self._newest_whole([entry]).record for entry in self._entries(rolled_back=True))
        return (self._views(record) for record in records if record is not None)

    def _entries(self, rolled_back: bool | None = None) -> list[_Entry]:
        """Newest first."""
        try:
            matches = [match for name in os.listdir(self.folder) if (match := _ENTRY.fullmatch(name))]
        except FileNotFoundError:
            return []
        entries = (_Entry(int(m[1]), m[2], m[3], bool(m[4]), bool(m[5]), self.folder / m[0]) for m in matches)
        return sorted((entry for entry in entries if rolled_back in (None, entry.rolled_back)), reverse=True)

    def _prune(self) -> None:
        """Mends are counted apart, so that no number of them pushes out a calibration from a board."""
        for rolled_back, mended in itertools.product((False, True), repeat=2):
            for entry in [entry for entry in self._entries(rolled_back) if entry.mended == mended][self._capacity :]:
                with suppress(OSError):
                    entry.path.unlink()

    def _newest_whole(self, entries: list[_Entry]) -> Stored[Record]:
        problems = []
        for index, entry in enumerate(entries):
            try:
                record = self.decode(text := entry.read(), str(entry.path))
            except (InputError, OSError) as error:
                problems.append(str(error))
            else:
                return Stored(record, text, tuple(older.id for older in entries[index + 1 :]), tuple(problems))
        return Stored(problems=tuple(problems))


class Store(History[CalibrationRecord]):
    """One camera's."""

    def encode(self, record: CalibrationRecord) -> str:
        return calibration_json.encode(record)

    def decode(self, text: str, source: str) -> CalibrationRecord:
        return calibration_json.decode(text, source)

    def _views(self, record: CalibrationRecord) -> set[bytes]:
        return views_of(record)


def views_of(record: CalibrationRecord) -> set[bytes]:
    return {view.pixels.tobytes() for view in record.observations.views}


def _checksum(data: bytes) -> str:
    return f"{zlib.crc32(data):08x}"
