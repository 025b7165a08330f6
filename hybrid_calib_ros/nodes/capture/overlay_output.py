"""The capture node's overlay, as a topic and in the optional window."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress

from rclpy.node import Node
from sensor_msgs.msg import Image as ImageMessage

from hybrid_calib_ros.capture.display.overlay import draw_overlay
from hybrid_calib_ros.capture.display.window import Window, can_open_window
from hybrid_calib_ros.capture.guide import Guidance
from hybrid_calib_ros.capture.solving.attempt import SolveState
from hybrid_calib_ros.capture.state import Examined
from hybrid_calib_ros.capture.workers import NewestWorker
from hybrid_calib_ros.errors import InputError
from hybrid_calib_ros.nodes.capture.cameras import Instant
from hybrid_calib_ros.nodes.common.diagnostics import every
from hybrid_calib_ros.nodes.common.qos import STREAM
from hybrid_calib_ros.nodes.messages.images import image_to_message

_STOPPED_AFTER_S = 1.5  # with no frame examined


class OverlayOutput:
    """Where detection is slower than the camera, the frames between are shown with the last corners that it found."""

    def __init__(
        self, node: Node, cameras: Sequence[str], guidance: Callable[[], Guidance], window_title: str | None
    ) -> None:
        self._cameras = cameras
        self._guidance = guidance
        self._publisher = node.create_publisher(ImageMessage, "capture/overlay", STREAM)
        self._window = _open_window(node, window_title) if window_title else None
        self._examined = Examined("no_board")
        self._last: Instant | None = None  # that was examined
        self._last_s = 0.0
        self._shown_number = 0
        self._shown_solve = SolveState()
        self._showing = threading.Lock()
        self._previewer = NewestWorker("The overlay", self._show)

    @property
    def is_watched(self) -> bool:
        return bool(self._window or self._publisher.get_subscription_count())

    def preview(self, instant: Instant) -> None:
        """Show frames that detection has no time for yet."""
        if self.is_watched:
            self._previewer.submit(instant)

    def show(self, instant: Instant, examined: Examined) -> None:
        self._examined = examined
        self._last_s = time.monotonic()
        self._last = instant
        if self.is_watched:
            self._show(instant)

    def keep_fresh(self) -> None:
        """Draw the last frame again if the camera has stopped, as at a bag's end, or the outcome would never show."""
        if not (self._last and self.is_watched) or time.monotonic() - self._last_s < _STOPPED_AFTER_S:
            return
        if (solve := self._guidance().solve) != self._shown_solve:
            self._shown_solve = solve
            self._shown_number = min(self._shown_number, self._last.number - 1)
            self._previewer.submit(self._last)

    def close(self) -> None:
        self._previewer.stop()
        if self._window:
            self._window.close()

    def _show(self, instant: Instant) -> None:
        with self._showing, suppress(InputError):  # detection reports the frames that cannot be read
            if instant.number <= self._shown_number:
                return
            self._shown_number = instant.number
            images = dict.fromkeys(self._cameras) | {name: frame.grey() for name, frame in instant.frames.items()}
            picture = draw_overlay(images, self._examined, self._guidance())
            self._publisher.publish(image_to_message(picture, instant.first.header))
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
