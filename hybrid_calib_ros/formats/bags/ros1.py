"""ROS 1's bag, version 2.0: records of named fields and data. A chunk's data is more records, perhaps compressed."""

from __future__ import annotations

import io
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import suppress
from typing import IO

from hybrid_calib_ros.basics import limits
from hybrid_calib_ros.errors import InputError
from hybrid_calib_ros.formats.bags.base import (
    CUT_SHORT,
    Message,
    Storage,
    Topic,
    length_of,
    read_counted,
    read_numbers,
    read_up_to,
)
from hybrid_calib_ros.formats.compression import DamagedData, unpack

MAGIC = b"#ROSBAG V2.0\n"
_MESSAGE, _CHUNK, _CHUNK_INFO, _CONNECTION = 2, 5, 6, 7


class _Fields:
    """A record's header, or a connection's data."""

    def __init__(self, data: bytes) -> None:
        file, self._values = io.BytesIO(data), {}
        while file.tell() < len(data):
            name, _, value = read_counted(file).partition(b"=")
            self._values[name] = value

    def number(self, name: bytes) -> int:
        return int.from_bytes(self._values.get(name, b""), "little")

    def text(self, name: bytes) -> str:
        return self._values.get(name, b"").decode(errors="replace")


class Ros1Bag(Storage):
    def counts(self) -> Counter[Topic]:
        with open(self.path, "rb") as file, suppress(DamagedData, KeyError):
            header = _bag_header(file)
            if 0 < header.number(b"index_pos") < length_of(file):
                file.seek(header.number(b"index_pos"))
                topics, chunks = {}, 0
                counts: Counter[Topic] = Counter()
                for fields, data in _records(file):
                    if fields.number(b"op") == _CONNECTION:
                        topics[fields.number(b"conn")] = _topic(fields, data)
                    elif fields.number(b"op") == _CHUNK_INFO:
                        chunks, entries = chunks + 1, io.BytesIO(data)
                        for connection, count in (read_numbers(entries, "II") for _ in range(len(data) // 8)):
                            counts[topics[connection]] += count
                if chunks == header.number(b"chunk_count"):
                    return counts
        return super().counts()

    def messages(self, topics: Collection[Topic] | None = None) -> Iterator[Message]:
        connections: dict[int, Topic] = {}
        with open(self.path, "rb") as file:
            file.seek(len(MAGIC))
            for fields, data in self._data_records(file):
                kind, key = fields.number(b"op"), fields.number(b"conn")
                if kind == _CONNECTION:
                    with suppress(DamagedData):
                        connections[key] = _topic(fields, data)
                elif kind == _MESSAGE and key in connections and (topics is None or connections[key] in topics):
                    nanoseconds, seconds = divmod(fields.number(b"time"), 2**32)
                    yield Message(connections[key], seconds * 10**9 + nanoseconds, data)

    def _data_records(self, file: IO[bytes]) -> Iterator[tuple[_Fields, bytes]]:
        try:
            for fields, data in _records(file):
                if fields.number(b"op") != _CHUNK or isinstance(file, io.BytesIO):
                    yield fields, data
                    continue
                # The chunk that a killed recorder was writing has no length yet, and runs to the end of the file.
                data = data or read_up_to(file, limits.MAX_IMAGE_FILE_BYTES)
                if (codec := fields.text(b"compression")) != "none":
                    data = unpack(codec, data, salvage=True)
                if len(data) < fields.number(b"size"):
                    self.damage = CUT_SHORT
                yield from self._data_records(io.BytesIO(data))
        except DamagedData as error:
            self.damage = str(error)


def _bag_header(file: IO[bytes]) -> _Fields:
    file.seek(len(MAGIC))
    header = _Fields(read_counted(file))
    if header.text(b"encryptor") not in ("", "rosbag/NoEncryptor"):
        raise InputError("it is encrypted; decrypt it with rosbag decrypt")
    return header


def _records(file: IO[bytes]) -> Iterator[tuple[_Fields, bytes]]:
    """Only a chunk is given when it is cut short, since its first records are sound."""
    length = length_of(file)
    while file.tell() < length:
        fields, (size,) = _Fields(read_counted(file)), read_numbers(file, "I")
        data = read_up_to(file, size)
        if not fields.number(b"op") or (len(data) < size and fields.number(b"op") != _CHUNK):
            raise DamagedData(CUT_SHORT)
        yield fields, data


def _topic(fields: _Fields, data: bytes) -> Topic:
    name = fields.text(b"topic")
    return Topic(name if name.startswith("/") else f"/{name}", _Fields(data).text(b"type"), "ros1")
