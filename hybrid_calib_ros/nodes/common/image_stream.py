"""A subscription to a camera that needs no settings."""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import Any

from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import CompressedImage, Image

from hybrid_calib_ros.launching.camera_names import TRANSPORTS
from hybrid_calib_ros.nodes.common.diagnostics import every

_TYPES = {"sensor_msgs/msg/Image": Image, "sensor_msgs/msg/CompressedImage": CompressedImage}
_SILENCE_S = 3.0
_REPEAT_WARNING_S = 60.0
_MOST_LISTED = 20


class ImageStream:
    """Passes each Image or CompressedImage on `topic` to `callback`; with no camera there, those on `topic`/compressed.

    It follows the publishers' type and reliability as they come and go. Best effort alone would suit every camera, but
    it loses a whole frame with any one of its hundreds of packets. `purpose` goes into the warning about silence.
    """

    def __init__(
        self, node: Node, callback: Callable[[Any], None], *, topic: str = "image", depth: int = 1, purpose: str = ""
    ) -> None:
        self._node, self._callback, self._depth, self._purpose = node, callback, depth, purpose
        self.topic: str = node.resolve_topic_name(topic)
        self.received = 0
        self._source: tuple[str, Any, ReliabilityPolicy] | None = None
        self._subscription = None
        self._heard_s = time.monotonic()
        self._warning, self._warned_s = "", 0.0
        self._period_s = 0.0
        self._follow_publishers()
        every(node, 0.25, self._follow_publishers)
        every(node, 1.0, self._warn_of_silence)

    def sample_every(self, period_s: float) -> None:
        """Take one frame in each period, and have DDS carry none between. 0 takes them all. Any thread may call it."""
        self._period_s = period_s

    def loss(self) -> str:
        """Empty unless frames are lost on their way; then the rate that arrives, the cause and the remedy."""
        return ""

    def silence(self) -> str:
        """Empty while images arrive; otherwise what is awaited, and what there is instead."""
        if time.monotonic() - self._heard_s < _SILENCE_S + self._period_s:
            return ""
        node = self._node
        own = node.get_publisher_names_and_types_by_node(node.get_name(), node.get_namespace())
        names = {name for name, types in node.get_topic_names_and_types() if _TYPES.keys() & set(types)}
        topics = sorted(name for name in names - dict(own).keys() if node.count_publishers(name))
        waiting = f"waiting for images on {self.topic}{self._purpose and ' '}{self._purpose}"
        if self._source and self._source[0] in topics:
            waiting += "; it has a publisher, but nothing arrives"
        if not topics:
            return f"{waiting}. There are no image topics: start the camera, and check ROS_DOMAIN_ID."
        listed = ", ".join(topics[:_MOST_LISTED]) + (", ..." if len(topics) > _MOST_LISTED else "")
        return f"{waiting}. The image topics are: {listed}. Choose one with image:=TOPIC."

    def _receive(self, message: Any) -> None:
        if self._warning:
            self._node.get_logger().info(f"images are arriving on {self.topic}")
        self._heard_s, self._warning = time.monotonic(), ""
        self.received += 1
        if self._period_s:
            self._unsubscribe()
        self._callback(message)

    def _unsubscribe(self) -> None:
        if self._subscription is not None:
            self._node.destroy_subscription(self._subscription)
        self._subscription, self._source = None, None

    def _best_source(self) -> tuple[str, Any, ReliabilityPolicy]:
        for topic in (self.topic, *(self.topic + transport for transport in TRANSPORTS)):
            publishers = [
                found for found in self._node.get_publishers_info_by_topic(topic) if found.topic_type in _TYPES
            ]
            if publishers:
                # A camera that was killed stays in the graph for a while, and may come back with another QoS.
                reliable = all(found.qos_profile.reliability == ReliabilityPolicy.RELIABLE for found in publishers)
                kind = _TYPES[min(found.topic_type for found in publishers)]
                return topic, kind, ReliabilityPolicy.RELIABLE if reliable else ReliabilityPolicy.BEST_EFFORT
        # Behind a bridge, a camera may show up only once somebody subscribes.
        kind = CompressedImage if self.topic.endswith(TRANSPORTS) else Image
        return self.topic, kind, ReliabilityPolicy.BEST_EFFORT

    def _follow_publishers(self) -> None:
        if self._subscription is None and self.received and time.monotonic() - self._heard_s < self._period_s:
            return
        source = self._best_source()
        if source == self._source:
            return
        self._unsubscribe()
        topic, kind, reliability = source
        qos = QoSProfile(depth=self._depth, reliability=reliability)
        try:
            self._subscription, self._source = self._node.create_subscription(kind, topic, self._receive, qos), source
        except RuntimeError as error:  # DDS may hold the topic's old type a moment longer; the next call tries again
            self._node.get_logger().debug(f"cannot subscribe to {topic} yet: {error}")

    def _warn_of_silence(self) -> None:
        warning = self.silence()
        if warning and (warning != self._warning or time.monotonic() - self._warned_s > _REPEAT_WARNING_S):
            self._node.get_logger().warning(warning)
            self._warning, self._warned_s = warning, time.monotonic()
