"""rosbag2's SQLite storage. The columns that are read here are the same in every version of its schema."""

from __future__ import annotations

import os
import shutil
import sqlite3
from collections import Counter
from collections.abc import Callable, Collection, Iterator
from contextlib import closing
from operator import itemgetter
from pathlib import Path

from hybrid_calib_ros.formats.bags.base import Message, Storage, Topic

MAGIC = b"SQLite format 3\0"


def readable_copy(path: Path, scratch: Callable[[], Path]) -> Path:
    """`path` itself, or a copy in the folder `scratch()` where SQLite would write beside it or misread it.

    It writes even to read a write-ahead log, and it fills a page that is cut short with zeros.
    """
    with open(path, "rb") as file:
        file.seek(len(MAGIC))
        page_bytes = int.from_bytes(file.read(2), "big")
    size, log = path.stat().st_size, _log_of(path)
    partial_bytes = size % (page_bytes if page_bytes > 1 else 2**16)
    if not (partial_bytes or log.exists()):
        return path
    copy = scratch() / "copy.db3"
    shutil.copyfile(path, copy)
    os.truncate(copy, size - partial_bytes)
    if log.exists():
        shutil.copyfile(log, _log_of(copy))
    return copy


def _log_of(path: Path) -> Path:
    return path.with_name(path.name + "-wal")


class Sqlite(Storage):
    def counts(self) -> Counter[Topic]:
        with closing(self._connect()) as database:
            return Counter(topic for _, _, topic in self._rows(database))

    def messages(self, topics: Collection[Topic] | None = None) -> Iterator[Message]:
        with closing(self._connect()) as database:
            rows = [row for row in self._rows(database) if topics is None or row[2] in topics]
            for received_ns, key, topic in sorted(rows, key=itemgetter(0, 1)):
                for (data,) in self._select(database, "SELECT CAST(data AS BLOB) FROM messages WHERE id = ?", key):
                    yield Message(topic, received_ns, data or b"")

    def _connect(self) -> sqlite3.Connection:
        # Immutable needs no right to write, and leaves no file behind, but it ignores a write-ahead log.
        mode = "mode=ro" if _log_of(self.path).exists() else "immutable=1"
        database = sqlite3.connect(f"{self.path.absolute().as_uri()}?{mode}", uri=True, check_same_thread=False)
        database.text_factory = lambda text: text.decode(errors="replace")
        list(self._select(database, "PRAGMA writable_schema = ON"))  # else a file that is cut short is refused whole
        return database

    def _rows(self, database: sqlite3.Connection) -> Iterator[tuple[int, int, Topic]]:
        """Each message's time, id and topic."""
        named = self._select(database, "SELECT id, name, type, serialization_format FROM topics")
        topics = {key: Topic(*map(str, fields)) for key, *fields in named}
        if not topics:
            self.damage = self.damage or "it lists no topics"
        for received_ns, key, topic in self._select(database, "SELECT timestamp, id, topic_id FROM messages"):
            if topic in topics and isinstance(received_ns, int):
                yield received_ns, key, topics[topic]

    def _select(self, database: sqlite3.Connection, query: str, *values: int) -> Iterator[tuple]:
        try:
            yield from database.execute(query, values)
        except (sqlite3.Error, UnicodeDecodeError) as error:
            self.damage = str(error)
