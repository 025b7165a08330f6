"""What every storage format gives, and the reading of little-endian fields."""

from __future__ import annotations

import os
import struct
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

from hybrid_calib_ros.basics import limits
from hybrid_calib_ros.formats.compression import DamagedData

CUT_SHORT = "it is cut short"


@dataclass(frozen=True)
class Topic:
    """`serialisation` is cdr for ROS 2, and ros1."""

    name: str
    type_name: str
    serialisation: str


@dataclass(frozen=True)
class Message:
    topic: Topic
    received_ns: int
    data: bytes


class Storage(ABC):
    """One file of a bag. Both methods go as far as the file does, and note in `damage` what they could not read."""

    def __init__(self, path: Path) -> None:
        self.path, self.damage = path, ""

    @abstractmethod
    def messages(self, topics: Collection[Topic] | None = None) -> Iterator[Message]:
        """Those on `topics`, or all, in the order of recording."""

    def counts(self) -> Counter[Topic]:
        """Each topic's number of messages. Formats that have an index look there first."""
        return Counter(message.topic for message in self.messages())


def read_up_to(file: IO[bytes], size: int) -> bytes:
    """Fewer bytes than `size` where the file ends."""
    if size > limits.MAX_IMAGE_FILE_BYTES:
        raise DamagedData("a record's length is garbled")
    return file.read(size)


def read_exactly(file: IO[bytes], size: int) -> bytes:
    if len(data := read_up_to(file, size)) < size:
        raise DamagedData(CUT_SHORT)
    return data


def read_numbers(file: IO[bytes], layout: str) -> tuple[Any, ...]:
    return struct.unpack("<" + layout, read_exactly(file, struct.calcsize("<" + layout)))


def read_counted(file: IO[bytes]) -> bytes:
    """Bytes that follow their 32-bit count."""
    return read_exactly(file, *read_numbers(file, "I"))


def read_string(file: IO[bytes]) -> str:
    return read_counted(file).decode(errors="replace")


def length_of(file: IO[bytes]) -> int:
    here, length = file.tell(), file.seek(0, os.SEEK_END)
    file.seek(here)
    return length
