"""The cameras' image streams, whose frames are handed on as instants."""

from __future__ import annotations

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

from rclpy.node import Node

from hybrid_calib_ros.basics.arrays import Image
from hybrid_calib_ros.basics.stamps import StampPairer
from hybrid_calib_ros.capture.idling import Pace
from hybrid_calib_ros.errors import InputError
from hybrid_calib_ros.nodes.common.image_stream import ImageStream
from hybrid_calib_ros.nodes.messages.images import grey_from_message, stamp_s_of

_RIG_QUEUE = 3  # frames of each camera, so that a busy moment does not cost an instant one of its frames


class Frame:
    """An image message, decoded when first needed. `label` begins the error if it cannot be."""

    def __init__(self, message: Any, label: str) -> None:
        self.header = message.header
        self.stamp_s = stamp_s_of(message.header) or time.time()  # for a driver that stamps nothing
        self._message = message
        self._label = label
        self._grey: Image | None = None

    def grey(self) -> Image:
        if self._grey is None:
            try:
                self._grey = grey_from_message(self._message)
            except InputError as error:
                raise InputError(f"{self._label}{error}") from None
        return self._grey


@dataclass(frozen=True, eq=False)
class Instant:
    """Frames that are examined at once, and those just `before`. Unless `together`, they are only looked at."""

    number: int
    frames: Mapping[str, Frame]
    together: bool
    before: Mapping[str, Frame]

    @property
    def first(self) -> Frame:
        return next(iter(self.frames.values()))


class Cameras:
    """It runs on the executor. Any thread may call `keep_pace`, and read `why_unpaired`."""

    def __init__(
        self, node: Node, topics: Mapping[str, str], purpose: str, pace: Pace, on_instant: Callable[[Instant], None]
    ) -> None:
        self._pace = pace
        self._on_instant = on_instant
        self._newest = Instant(0, {}, False, {})
        self._silent_cameras = ""
        self.pairer: StampPairer[Frame] = StampPairer(list(topics))
        depth = _RIG_QUEUE if len(topics) > 1 else 1
        self.streams = {
            name: ImageStream(node, partial(self._receive, name), topic=topic, depth=depth, purpose=purpose)
            for name, topic in topics.items()
        }
        self.topics = ",".join(stream.topic for stream in self.streams.values())

    @property
    def why_unpaired(self) -> str:
        if self._silent_cameras:
            return f"No images arrive from {self._silent_cameras}, so no view can be kept."
        return self.pairer.problem

    def note_silent_cameras(self) -> bool:
        """Returns whether there are any."""
        silent = [f"{name} on {stream.topic}" for name, stream in self.streams.items() if stream.silence()]
        self._silent_cameras = " or ".join(silent)
        return bool(silent)

    def silence(self) -> str:
        return next(filter(None, (stream.silence() for stream in self.streams.values())), "")

    def loss(self) -> str:
        return next(filter(None, (stream.loss() for stream in self.streams.values())), "")

    def keep_pace(self) -> None:
        for stream in self.streams.values():
            stream.sample_every(self._pace.period_s)

    def _receive(self, camera: str, message: Any) -> None:
        frame = Frame(message, f"from {camera}, " if len(self.streams) > 1 else "")
        if paired := self.pairer.add(camera, frame.stamp_s, frame, sampled=self._pace.is_idle):
            self._newest = Instant(self._newest.number + 1, paired.frames, paired.together, self._newest.frames)
            self._on_instant(self._newest)
