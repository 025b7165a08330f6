"""MCAP: records of an opcode, a 64-bit length and a body. A chunk holds more records, perhaps compressed."""

from __future__ import annotations

import io
import os
import zlib
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from typing import IO

from hybrid_calib_ros.formats.bags.base import (
    CUT_SHORT,
    Message,
    Storage,
    Topic,
    length_of,
    read_counted,
    read_exactly,
    read_numbers,
    read_string,
    read_up_to,
)
from hybrid_calib_ros.formats.compression import DamagedData, unpack

MAGIC = b"\x89MCAP0\r\n"
_FOOTER, _SCHEMA, _CHANNEL, _MESSAGE, _CHUNK, _CHUNK_INDEX, _STATISTICS, _DATA_END = 2, 3, 4, 5, 6, 8, 11, 15
_FOOTER_BYTES = 20  # its body, which starts with the summary's offset


@dataclass
class _Contents:
    """What the records so far have said. Schemas and channels go by their ids, and chunks by their offsets."""

    schemas: dict[int, str] = field(default_factory=dict)
    channels: dict[int, Topic] = field(default_factory=dict)
    counts: dict[int, int] = field(default_factory=dict)
    chunk_channels: dict[int, Collection[int]] = field(default_factory=dict)

    def note(self, opcode: int, body: IO[bytes]) -> None:
        if opcode == _SCHEMA:
            (schema,) = read_numbers(body, "H")
            self.schemas[schema] = read_string(body)
        elif opcode == _CHANNEL:
            channel, schema = read_numbers(body, "HH")
            self.channels[channel] = Topic(read_string(body), self.schemas.get(schema, ""), read_string(body))
        elif opcode == _STATISTICS:
            read_numbers(body, "QHIIIIQQ")
            self.counts = _by_channel(body)
        elif opcode == _CHUNK_INDEX:
            _, _, offset, _ = read_numbers(body, "QQQQ")
            self.chunk_channels[offset] = _by_channel(body)


class Mcap(Storage):
    def counts(self) -> Counter[Topic]:
        summary = self._summary()
        if not summary.counts or not summary.schemas or summary.counts.keys() - summary.channels.keys():
            return super().counts()
        counts: Counter[Topic] = Counter()
        for channel, topic in summary.channels.items():
            counts[topic] += summary.counts.get(channel, 0)
        return counts

    def messages(self, topics: Collection[Topic] | None = None) -> Iterator[Message]:
        contents = self._summary()
        unwanted = {key for key, topic in contents.channels.items() if topics is not None and topic not in topics}
        needless = {at for at, held in contents.chunk_channels.items() if held and unwanted.issuperset(held)}
        with open(self.path, "rb") as file:
            file.seek(len(MAGIC))
            for opcode, body in self._data_records(file, needless if contents.schemas else ()):
                try:
                    if opcode != _MESSAGE:
                        contents.note(opcode, body)
                        continue
                    channel, _, received_ns, _ = read_numbers(body, "HIQQ")
                except DamagedData:
                    self.damage = "a record is garbled"
                    continue
                if (topic := contents.channels.get(channel)) and (topics is None or topic in topics):
                    yield Message(topic, received_ns, body.read())

    def _summary(self) -> _Contents:
        """Empty where the recorder did not get to write one."""
        with open(self.path, "rb") as file, suppress(DamagedData):
            file.seek(max(0, (length := length_of(file)) - _FOOTER_BYTES - len(MAGIC)))
            start, _, _, magic = read_numbers(file, "QQI8s")
            if magic == MAGIC and 0 < start < length:
                summary = _Contents()
                file.seek(start)
                for opcode, size in _records(file):
                    summary.note(opcode, io.BytesIO(read_exactly(file, size)))
                return summary
        return _Contents()

    def _data_records(self, file: IO[bytes], needless: Collection[int] = ()) -> Iterator[tuple[int, IO[bytes]]]:
        """With the chunks opened, but for those at the offsets `needless`. A damaged chunk costs only itself."""
        try:
            offset = file.tell()
            for opcode, size in _records(file):
                if opcode in (_SCHEMA, _CHANNEL, _MESSAGE):
                    yield opcode, io.BytesIO(read_exactly(file, size))
                elif opcode == _CHUNK and offset not in needless and not isinstance(file, io.BytesIO):
                    yield from self._data_records(io.BytesIO(self._unpacked(read_up_to(file, size), size)))
                else:
                    file.seek(min(size, length_of(file)), os.SEEK_CUR)
                offset = file.tell()
        except DamagedData as error:
            self.damage = str(error)

    def _unpacked(self, chunk: bytes, stated_size: int) -> bytes:
        body = io.BytesIO(chunk)
        _, _, _, checksum = read_numbers(body, "QQQI")
        codec, records = read_string(body), read_up_to(body, *read_numbers(body, "Q"))
        records = unpack(codec, records, salvage=True) if codec else records
        if len(chunk) < stated_size:
            self.damage = CUT_SHORT
        elif checksum and zlib.crc32(records) != checksum:
            self.damage = "a chunk fails its checksum"
            return b""
        return records


def _records(file: IO[bytes]) -> Iterator[tuple[int, int]]:
    """Each record's opcode and size, up to the end of the section. The caller reads or skips the body."""
    length = length_of(file)
    while file.tell() != length:
        opcode, size = read_numbers(file, "BQ")
        if opcode in (_DATA_END, _FOOTER):
            return
        if not opcode:  # a power cut leaves zeros
            raise DamagedData(CUT_SHORT)
        yield opcode, size


def _by_channel(body: IO[bytes]) -> dict[int, int]:
    entries = io.BytesIO(read_counted(body))
    return dict(read_numbers(entries, "HQ") for _ in range(length_of(entries) // 10))
