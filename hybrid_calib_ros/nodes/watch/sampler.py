"""One instant of a rig's cameras now and then. Between two, DDS carries no frames."""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Callable
from functools import partial
from itertools import combinations
from typing import Any

from rclpy.node import Node

from hybrid_calib_ros.basics.stamps import match_stamps, nearest_gap_s
from hybrid_calib_ros.launching.rig_names import RigNames
from hybrid_calib_ros.nodes.common.image_stream import ImageStream
from hybrid_calib_ros.nodes.messages.images import stamp_s_of

_WAITING_FRAMES = 8  # of a camera whose images arrive before the others'
_PATIENCE_S = 2.0  # from the first frame; then two cameras that agree will do, or none
_LONGER_REST_S = 1.0  # so that the streams are woken by `start`, and together


class Sampler:
    """After `start`, `on_sample` is called once, with the messages whose stamps agree. They may be none."""

    def __init__(
        self, node: Node, names: RigNames, max_skew_s: float, on_sample: Callable[[dict[str, Any]], None]
    ) -> None:
        self._max_skew_s, self._on_sample = max_skew_s, on_sample
        self.is_sampling, self.rest_s, self._unpaired = False, 0.0, ""
        self._first_s: float | None = None
        self._nearest_s = float("inf")
        self._best: dict[str, Any] = {}
        self._waiting: dict[str, deque[Any]] = {name: deque(maxlen=_WAITING_FRAMES) for name in names.camera_names}
        self._streams = [
            ImageStream(node, partial(self._on_image, name), topic=topic, depth=2, purpose="to watch")
            for name, topic in zip(names.camera_names, names.images, strict=True)
        ]
        self._rest()

    def start(self) -> None:
        self.is_sampling, self._first_s, self._nearest_s = True, None, float("inf")
        for stream in self._streams:
            stream.sample_every(0)

    def problem(self) -> str:
        return next(filter(None, (stream.silence() for stream in self._streams)), self._unpaired)

    def _rest(self) -> None:
        self.is_sampling, self._best = False, {}
        for stream, waiting in zip(self._streams, self._waiting.values(), strict=True):
            stream.sample_every(self.rest_s + _LONGER_REST_S)
            waiting.clear()

    def _on_image(self, camera: str, message: Any) -> None:
        if not self.is_sampling:
            return
        self._first_s = self._first_s or time.monotonic()
        self._waiting[camera].append(message)
        stamps_s = {name: [stamp_s_of(each.header) for each in waiting] for name, waiting in self._waiting.items()}
        self._nearest_s = min(self._nearest_s, *(nearest_gap_s(*two) for two in combinations(stamps_s.values(), 2)))
        fullest = max(match_stamps(stamps_s, self._max_skew_s / self._spans), key=lambda match: len(match.indices))
        instant = {name: self._waiting[name][index] for name, index in fullest.indices.items()}
        self._best = max(instant, self._best, key=len)
        if len(self._best) == len(self._waiting) or time.monotonic() - self._first_s > _PATIENCE_S:
            self._finish(self._best if len(self._best) > 1 else {})

    @property
    def _spans(self) -> int:
        """Two other cameras may lie on either side of the one that they are compared with."""
        return min(len(self._waiting) - 1, 2)

    def _finish(self, instant: dict[str, Any]) -> None:
        self._unpaired = ""
        if not instant and self._nearest_s < float("inf"):
            self._unpaired = (
                f"the cameras' stamps are {self._nearest_s * 1e3:.1f} ms apart at the least, and max_skew is "
                f"{self._max_skew_s * 1e3:g} ms: trigger the cameras together, or raise it if they are"
            )
        self._rest()
        self._on_sample(instant)
