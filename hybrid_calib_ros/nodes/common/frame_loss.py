"""Best-effort frames that DDS loses on their way: how many, why, and what cures it."""

from __future__ import annotations

import os
import shlex
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from ament_index_python.packages import get_package_share_directory
from rclpy.node import Node
from rclpy.qos import QoSProfile, qos_profile_sensor_data
from rclpy.utilities import get_rmw_implementation_identifier
from sensor_msgs.msg import CameraInfo

from hybrid_calib_ros.errors import InputError
from hybrid_calib_ros.launching.camera_names import camera_info_topic
from hybrid_calib_ros.nodes.common.dds_profile import profile_variable

try:
    from rclpy.event_handler import SubscriptionEventCallbacks, UnsupportedEventTypeError
except ImportError:  # Humble
    from rclpy.qos_event import SubscriptionEventCallbacks, UnsupportedEventTypeError

_WINDOW_S = 4.0  # over which frames are counted
# Shares of the frames. They are apart so that the warning does not come and go.
_LOSSY = 0.2
_CURED = 0.05
_FEWEST_LOST = 5  # in a window. A new subscription may well miss a frame or two
_ONE_PACKET_BYTES = 65_500  # the most that a UDP datagram, and so one fragment of a frame, holds
CAUSE = "DDS loses large best-effort frames that overflow its buffers."


class FrameLoss:
    """DDS reports the gaps between the frames that it delivers. If none comes, the driver's CameraInfo tells of them.

    A frame that arrives and is pushed out of the queue by a newer one is no gap, so a slow node is not taken for loss.
    """

    def __init__(self, node: Node, topic: str) -> None:
        self._node = node
        self._topic = topic
        self.text = ""
        self._counts_since_s: float | None = None
        self._arrived = self._lost = self._frame_bytes = 0
        self._infos: Any = None
        self._info_count = 0
        self._infos_since_s = 0.0
        self._sent_hz: float | None = None

    def subscribe(self, kind: Any, topic: str, callback: Callable[[Any], None], qos: QoSProfile) -> Any:
        """A subscription whose gaps are counted, if the middleware reports them."""
        with suppress(UnsupportedEventTypeError):
            events = SubscriptionEventCallbacks(message_lost=self.note_gap)
            return self._node.create_subscription(kind, topic, callback, qos, event_callbacks=events)
        return self._node.create_subscription(kind, topic, callback, qos)

    def note_frame(self, size_bytes: int) -> None:
        now_s = time.monotonic()
        self._frame_bytes = size_bytes
        self._arrived += 1
        if self._counts_since_s is not None:
            if (seconds := now_s - self._counts_since_s) < _WINDOW_S:
                return
            self._judge(seconds)
        self._counts_since_s = now_s
        self._arrived = self._lost = 0

    def stop_counting(self) -> None:
        self._counts_since_s = None

    def forget(self) -> None:
        self.text = ""

    def look(self, *, silent: bool) -> None:
        """Call it a few times a second. The driver's CameraInfo is counted only while no image arrives."""
        now_s = time.monotonic()
        if silent and self._infos is None:
            with suppress(InputError, RuntimeError):
                self._infos = self._node.create_subscription(
                    CameraInfo, camera_info_topic(self._topic), self._note_info, qos_profile_sensor_data, raw=True
                )
            self._count_infos_from(now_s)
        elif silent and now_s - self._infos_since_s >= _WINDOW_S / 2:
            self._sent_hz = self._info_count / (now_s - self._infos_since_s)
            self._count_infos_from(now_s)
        elif not silent and self._infos is not None:
            self._node.destroy_subscription(self._infos)
            self._infos = self._sent_hz = None

    @property
    def is_measuring(self) -> bool:
        """No image arrives, and it is too early to say why."""
        return self._infos is not None and self._sent_hz is None

    def why_none_arrives(self) -> str:
        """Empty if the driver has stopped its CameraInfo too, so that nothing is being lost."""
        if self._sent_hz is None and self.text:
            return self.text
        if self._sent_hz:
            return f"0 of the driver's {self._sent_hz:.0f} frames a second arrive. {CAUSE} {_remedy()}"
        if (
            self._infos is not None
            and self._sent_hz is not None
            and self._node.count_publishers(self._infos.topic_name)
        ):
            return ""
        return f"it has a publisher, but nothing arrives. Either the camera has stopped, or this: {CAUSE} {_remedy()}"

    def note_gap(self, event: Any) -> None:
        self._lost += event.total_count_change

    def _count_infos_from(self, now_s: float) -> None:
        self._info_count = 0
        self._infos_since_s = now_s

    def _note_info(self, _: bytes) -> None:
        self._info_count += 1

    def _judge(self, seconds: float) -> None:
        sent = self._arrived + self._lost
        if self._lost < _CURED * sent or self._frame_bytes <= _ONE_PACKET_BYTES:
            self.text = ""
        elif self.text or (self._lost >= _LOSSY * sent and self._lost >= _FEWEST_LOST):
            self.text = (
                f"only {self._arrived / seconds:.1f} of {sent / seconds:.0f} frames a second arrive on {self._topic} "
                f"({self._frame_bytes / 1e6:.1f} MB each). {CAUSE} {_remedy()}"
            )


def _remedy() -> str:
    remedy = "Have the driver publish reliably"
    if "fastrtps" in get_rmw_implementation_identifier():
        with suppress(LookupError, OSError):
            profile = os.path.join(get_package_share_directory("hybrid_calib_ros"), "config", "large_images.xml")
            return f"{remedy}, or start it with {profile_variable()}={shlex.quote(profile)}"
    return f"{remedy}, or use its compressed images."
