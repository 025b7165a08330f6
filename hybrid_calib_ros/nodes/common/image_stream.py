"""A subscription to a camera that needs no settings."""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import Any

from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import CompressedImage, Image

from hybrid_calib_ros.launching.camera_names import TRANSPORTS, is_our_output
from hybrid_calib_ros.nodes.common.diagnostics import every
from hybrid_calib_ros.nodes.common.frame_loss import CAUSE, FrameLoss

IMAGE_TYPES = {"sensor_msgs/msg/Image": Image, "sensor_msgs/msg/CompressedImage": CompressedImage}

_LOOK_PERIOD_S = 0.25
_FOLLOW_PERIOD_S = 1.0  # while images come, asking the graph more often would only cost time
_SILENCE_S = 3.0  # Fast DDS announces a process this often, so a camera may take as long to show up
_REPEAT_WARNING_S = 60.0
_REPEAT_LOSS_S = 120.0
_MOST_LISTED_TOPICS = 20


class ImageStream:
    """Passes each Image or CompressedImage on `topic` to `callback`; with no camera there, those of a transport.

    It follows the publishers' type and reliability as they come and go. Best effort alone would suit every camera, but
    it loses a whole frame with any one of its hundreds of packets. `purpose` goes into the warning about silence.
    """

    def __init__(
        self, node: Node, callback: Callable[[Any], None], *, topic: str = "image", depth: int = 1, purpose: str = ""
    ) -> None:
        self._node = node
        self._callback = callback
        self._depth = depth
        self.purpose = purpose
        self.topic: str = node.resolve_topic_name(topic)
        self.received = 0
        self.has_camera = False
        self._source: tuple[str, Any, ReliabilityPolicy] | None = None
        self._subscription = None
        self._counts_gaps = False
        self._loss = FrameLoss(node, self.topic)
        self._period_s = self._rested_s = 0.0
        self._heard_s = self._followed_s = self._checked_s = time.monotonic()
        self._warned = ""
        self._warned_s = self._loss_warned_s = float("-inf")
        self._follow_publishers()
        self._timer = every(node, _LOOK_PERIOD_S, self._look)

    def close(self) -> None:
        self._node.destroy_timer(self._timer)
        self._unsubscribe()
        self._loss.look(silent=False)  # which ends its own subscription

    def sample_every(self, period_s: float) -> None:
        """Take one frame in each period, and have DDS carry none between. 0 takes them all. Any thread may call it."""
        self._period_s = period_s

    def loss(self) -> str:
        """Empty unless frames are lost on their way; then the rate that arrives, the cause and the remedy."""
        return self._loss.text

    def silence(self) -> str:
        """Empty while images arrive; otherwise what is awaited, and why, or what there is instead."""
        if not self._is_silent():
            return ""
        waiting = f"waiting for images on {self.topic}{self.purpose and ' '}{self.purpose}"
        if self._is_best_effort_camera() and (why := self._loss.why_none_arrives()):
            return f"{waiting}; {why}"
        if self.has_camera:
            return f"{waiting}; it has a publisher, but nothing arrives: is the camera running?"
        node = self._node
        own = dict(node.get_publisher_names_and_types_by_node(node.get_name(), node.get_namespace()))
        names = {name for name, types in node.get_topic_names_and_types() if IMAGE_TYPES.keys() & set(types)}
        topics = sorted(name for name in names - own.keys() if node.count_publishers(name) and not is_our_output(name))
        if not topics:
            return f"{waiting}. There are no image topics: start the camera, and check ROS_DOMAIN_ID."
        listed = ", ".join(topics[:_MOST_LISTED_TOPICS]) + (", ..." if len(topics) > _MOST_LISTED_TOPICS else "")
        return f"{waiting}. The image topics are: {listed}. Choose one with image:=TOPIC."

    def _is_best_effort_camera(self) -> bool:
        return self.has_camera and self._source is not None and self._source[2] == ReliabilityPolicy.BEST_EFFORT

    def _is_silent(self) -> bool:
        """A rest between two samples is no silence, even if the period has been shortened since."""
        quiet_s = time.monotonic() - self._heard_s
        return quiet_s >= _SILENCE_S + max(self._rested_s, self._period_s)

    def _receive(self, message: Any) -> None:
        if self._warned:
            self._node.get_logger().info(f"images are arriving on {self.topic}")
            self._warned = ""
        self._heard_s = time.monotonic()
        self._rested_s = self._period_s
        self.received += 1
        self._loss.note_frame(len(message.data))
        if self._period_s:
            self._unsubscribe()
        self._callback(message)

    def _look(self) -> None:
        now_s = time.monotonic()
        if self._subscription is None:
            if now_s - self._heard_s >= self._period_s - _LOOK_PERIOD_S / 2:
                self._follow_publishers()
        elif now_s - self._heard_s > _LOOK_PERIOD_S or now_s - self._followed_s > _FOLLOW_PERIOD_S:
            self._follow_publishers()
        self._loss.look(silent=self._is_best_effort_camera() and self._is_silent())
        self._warn()

    def _best_source(self) -> tuple[str, Any, ReliabilityPolicy]:
        for topic in (self.topic, *(self.topic + transport for transport in TRANSPORTS)):
            publishers = [
                end for end in self._node.get_publishers_info_by_topic(topic) if end.topic_type in IMAGE_TYPES
            ]
            self.has_camera = bool(publishers)
            if publishers:
                # A camera that was killed stays in the graph for a while, and may come back with another QoS.
                reliable = all(end.qos_profile.reliability == ReliabilityPolicy.RELIABLE for end in publishers)
                kind = IMAGE_TYPES[min(end.topic_type for end in publishers)]
                return topic, kind, ReliabilityPolicy.RELIABLE if reliable else ReliabilityPolicy.BEST_EFFORT
        # Behind a bridge, a camera may show up only once somebody subscribes.
        kind = CompressedImage if self.topic.endswith(TRANSPORTS) else Image
        return self.topic, kind, ReliabilityPolicy.BEST_EFFORT

    def _follow_publishers(self) -> None:
        source = self._best_source()
        self._followed_s = time.monotonic()
        # Each gap wakes the executor, and between samples nothing is counted anyway.
        counts_gaps = source[2] == ReliabilityPolicy.BEST_EFFORT and not self._period_s
        if source == self._source and self._subscription is not None and (self._counts_gaps or not counts_gaps):
            return
        self._unsubscribe()
        if source != self._source:
            self._loss.forget()
        topic, kind, reliability = self._source = source
        qos = QoSProfile(depth=self._depth, reliability=reliability)
        subscribe = self._loss.subscribe if counts_gaps else self._node.create_subscription
        try:
            self._subscription = subscribe(kind, topic, self._receive, qos)
            self._counts_gaps = counts_gaps
        except RuntimeError as error:  # DDS may hold the topic's old type a moment longer; the next call tries again
            self._node.get_logger().debug(f"cannot subscribe to {topic} yet: {error}")

    def _unsubscribe(self) -> None:
        if self._subscription is not None:
            self._node.destroy_subscription(self._subscription)
        self._subscription = None
        self._loss.stop_counting()

    def _warn(self) -> None:
        """At once when the trouble is new or another, and otherwise once a minute. Lost frames are one trouble."""
        now_s = time.monotonic()
        if now_s - self._checked_s < _FOLLOW_PERIOD_S or self._loss.is_measuring:
            return
        self._checked_s = now_s
        warning = self.silence() or ("" if self._period_s else self.loss())
        if CAUSE in warning:  # frames then come and go, and the news of each would flood the log
            if now_s - self._loss_warned_s > _REPEAT_LOSS_S:
                self._node.get_logger().warning(warning)
                self._loss_warned_s = now_s
        elif warning and (warning != self._warned or now_s - self._warned_s > _REPEAT_WARNING_S):
            self._node.get_logger().warning(warning)
            self._warned = warning
            self._warned_s = now_s
