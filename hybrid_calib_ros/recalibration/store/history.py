"""A camera's or a rig's calibrations on disk: a bounded history, whose newest whole entry is the live one.

An entry is a calibration.json or a rig.json, named `<number>_<id>_<CRC-32>.json`. Each change is a single rename, so a
crash leaves the state before it or the state after it, and never one camera of a rig new and another old.
"""

from __future__ import annotations

import itertools
import os
import re
import zlib
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from hybrid_calib_ros.basics import limits
from hybrid_calib_ros.errors import InputError
from hybrid_calib_ros.formats import result_json
from hybrid_calib_ros.formats.atomic import remove_leftovers, sync_folder, write_atomically
from hybrid_calib_ros.records.rig import Result, as_rig, view_keys
from hybrid_calib_ros.text.files import read_bytes

RIG_HISTORY = "rig-history"  # in the rig's folder, where a camera has "history"
_CAMERA_NAME = re.compile(r"[A-Za-z0-9_]{1,100}")
_ENTRY = re.compile(r"(\d{6,})_([0-9a-f]{32})_([0-9a-f]{8})(\.mended)?(\.rolled-back)?\.json")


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
class Stored:
    """`record` is None for an empty store. `problems` names each newer entry that had to be passed over."""

    record: Result | None = None
    text: str = ""
    earlier_ids: tuple[str, ...] = ()
    problems: tuple[str, ...] = ()


class Store:
    """Its writing methods raise OSError, and have then changed nothing."""

    def __init__(self, folder: Path, capacity: int = 10) -> None:
        self.folder = folder
        self._capacity = capacity

    def load(self) -> Stored:
        try:
            return self._newest_whole(self._entries(rolled_back=False))
        except OSError as error:
            return Stored(problems=(f"cannot read {self.folder}: {error.strerror}",))

    def add(self, record: Result) -> Stored:
        """Make `record` the newest entry, and drop the oldest ones past the capacity."""
        text = result_json.encode(record)
        data = text.encode("utf-8", "backslashreplace")
        number = max((entry.number for entry in self._entries()), default=0) + 1
        kind = ".mended" if as_rig(record).mended_from else ""
        name = f"{number:06d}_{record.id}_{_checksum(data)}{kind}.json"
        if not _ENTRY.fullmatch(name):
            raise InputError(f"a calibration's id must be 32 hex digits, not {record.id!r:.60}")
        remove_leftovers(self.folder, older_than_s=0)
        write_atomically(self.folder / name, data)
        self._prune()
        return Stored(record, text, tuple(entry.id for entry in self._entries(rolled_back=False)[1:]))

    def add_or_extend(self, record: Result) -> Stored:
        """Like `add`, but a calibration from the live one's views and more takes that one's place.

        A capture that goes live again as it grows thus makes one entry, and a rollback returns to the capture before.
        """
        live = self.load().record
        stored = self.add(record)
        if live is None or not _evidence_of(live) < _evidence_of(record):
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

    def records(self, *, rolled_back: bool | None = None) -> Iterator[Result]:
        """Each whole entry, newest first. By default, rolled back or not."""
        return (record for entry in self._entries(rolled_back) if (record := self._newest_whole([entry]).record))

    def board_calibration(self, live: Result) -> Stored:
        """The entry that `live` is, or that it was mended from. It may be missing if `live` came from elsewhere."""
        board_id = as_rig(live).mended_from or live.id
        return self._newest_whole([entry for entry in self._entries(rolled_back=False) if entry.id == board_id])

    def roll_back(self, live_id: str) -> Stored:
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

    def was_rolled_back(self, record: Result) -> bool:
        """By its views, not its id: solving the same views again can differ in the last digit."""
        return _evidence_of(record) in map(_evidence_of, self.records(rolled_back=True))

    def extends_rolled_back(self, record: Result) -> bool:
        """It rests on views that were withdrawn, so one more view must not bring it back."""
        return any(_evidence_of(record) & _evidence_of(each) for each in self.records(rolled_back=True))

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

    def _newest_whole(self, entries: list[_Entry]) -> Stored:
        problems = []
        for index, entry in enumerate(entries):
            try:
                record = result_json.decode(text := entry.read(), str(entry.path))
            except (InputError, OSError) as error:
                problems.append(str(error))
            else:
                return Stored(record, text, tuple(older.id for older in entries[index + 1 :]), tuple(problems))
        return Stored(problems=tuple(problems))


def _evidence_of(record: Result) -> set[bytes]:
    """A mend rests on scenes. To withdraw it bars further mends of its board calibration, but not that one's views."""
    mended_from = as_rig(record).mended_from
    return {mended_from.encode()} if mended_from else view_keys(record)


def _checksum(data: bytes) -> str:
    return f"{zlib.crc32(data):08x}"
