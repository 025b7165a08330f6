"""A change of calibration must not fall between the two images of one instant."""

from __future__ import annotations

import threading
from collections import OrderedDict
from typing import Generic, TypeVar

Value = TypeVar("Value")

_REMEMBERED_STAMPS = 32  # a second of them; no consumer waits longer for the other camera


class SameForStamp(Generic[Value]):
    """The first camera to ask about a stamp decides for the others. Any thread may call it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._chosen: OrderedDict[int, tuple[Value, set[str]]] = OrderedDict()  # with the cameras that have asked

    def choose(self, camera: str, stamp_ns: int, newest: Value) -> Value:
        with self._lock:
            # A stamp that comes again, as from a driver that sets none, is a new instant.
            if stamp_ns not in self._chosen or camera in self._chosen[stamp_ns][1]:
                self._chosen[stamp_ns] = newest, set()
            value, cameras = self._chosen[stamp_ns]
            cameras.add(camera)
            if len(self._chosen) > _REMEMBERED_STAMPS:
                self._chosen.popitem(last=False)
            return value
