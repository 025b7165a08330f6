"""The capture node's overlay, as a topic and in the optional window."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any, Generic, Protocol, TypeVar

from rclpy.node import Node
from sensor_msgs.msg import Image as ImageMessage

from hybrid_calib_ros.basics.arrays import Image
from hybrid_calib_ros.capture.display.window import Window, can_open_window
from hybrid_calib_ros.capture.guide import Guidance
from hybrid_calib_ros.capture.session import Examined
from hybrid_calib_ros.capture.solving.attempt import SolveState
from hybrid_calib_ros.capture.workers import NewestWorker
from hybrid_calib_ros.errors import InputError
from hybrid_calib_ros.nodes.common.diagnostics import every
from hybrid_calib_ros.nodes.common.qos import STREAM
from hybrid_calib_ros.nodes.messages.images import grey_from_message, image_to_message, stamp_s_of

_STOPPED_AFTER_S = 1.5


class _Shot(Protocol):
    """What is examined at once: a `Frame`, or one from each camera of a rig."""

    number: int
    header: Any
    stamp_s: float
    before: Any


Shot = TypeVar("Shot", bound=_Shot)


class Frame:
    """An image message, numbered as it arrived, and decoded when first needed.

    `before` is the frame that came just before it, which has no `before` of its own.
    """

    def __init__(self, number: int, message: Any) -> None:
        self.number, self.header, self._message = number, message.header, message
        self.stamp_s = stamp_s_of(self.header)
        self.before: Frame | None = None
        self._grey: Image | None = None

    def grey(self) -> Image:
        if self._grey is None:
            self._grey = grey_from_message(self._message)
        return self._grey


class OverlayOutput(Generic[Shot]):
    """Where detection is slower than the camera, the frames between are shown with the last corners that it found."""

    def __init__(
        self,
        node: Node,
        guidance: Callable[[], Guidance],
        draw: Callable[[Shot, Examined, Guidance], Image],
        window_title: str | None,
    ) -> None:
        self._guidance, self._draw = guidance, draw
        self._publisher = node.create_publisher(ImageMessage, "capture/overlay", STREAM)
        self._window = _open_window(node, window_title) if window_title else None
        self._examined, self._shown_number = Examined("no_board"), 0
        self._last: tuple[Shot, float] | None = None  # that was examined, and when
        self._shown_solve = SolveState()
        self._showing = threading.Lock()
        self._previewer = NewestWorker("The overlay", self._show)

    @property
    def is_watched(self) -> bool:
        return bool(self._window or self._publisher.get_subscription_count())

    def preview(self, frame: Shot) -> None:
        """Show a frame that detection has no time for yet."""
        if self.is_watched:
            self._previewer.submit(frame)

    def show(self, frame: Shot, examined: Examined) -> None:
        self._examined, self._last = examined, (frame, time.monotonic())
        if self.is_watched:
            self._show(frame)

    def keep_fresh(self) -> None:
        """Draw the last frame again if the camera has stopped, as at a bag's end, or the outcome would never show."""
        if not (self._last and self.is_watched) or time.monotonic() - self._last[1] < _STOPPED_AFTER_S:
            return
        if (solve := self._guidance().solve) != self._shown_solve:
            self._shown_number, self._shown_solve = min(self._shown_number, self._last[0].number - 1), solve
            self._previewer.submit(self._last[0])

    def close(self) -> None:
        self._previewer.stop()
        if self._window:
            self._window.close()

    def _show(self, frame: Shot) -> None:
        with self._showing, suppress(InputError):  # detection reports the frames that cannot be read
            if frame.number <= self._shown_number:
                return
            guidance, self._shown_number = self._guidance(), frame.number
            picture = self._draw(frame, self._examined, guidance)
            self._publisher.publish(image_to_message(picture, frame.header))
            if self._window:
                self._window.picture = picture


def _open_window(node: Node, title: str) -> Window | None:
    if not can_open_window():
        topic = node.resolve_topic_name("capture/overlay")
        node.get_logger().warning(
            f"no window: there is no display, or this OpenCV has no GUI. The overlay is on {topic}"
        )
        return None
    window = Window(title)
    every(node, 0.03, window.refresh)
    return window
