"""Our transforms on /tf_static, and those of others."""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
from geometry_msgs.msg import TransformStamped
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from std_msgs.msg import Header
from tf2_msgs.msg import TFMessage

from hybrid_calib_ros.errors import InputError
from hybrid_calib_ros.nodes.common.qos import LATCHED
from hybrid_calib_ros.nodes.messages.rigs import matrix_of, transform_message
from hybrid_calib_ros.nodes.publisher.tf.frames import Link

_ALL_STATIC = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)  # as tf2's own listener has it
_SOME_MOVING = QoSProfile(depth=100, reliability=ReliabilityPolicy.BEST_EFFORT)
_LISTEN_S = 3.5  # before our first transform, which cannot be taken back. Fast DDS announces a process every 3 s
_MOVING_PERIOD_S = 60.0  # /tf can carry thousands of messages a second, so it is only sampled
_MOST_FRAMES = 2000  # a bound on memory, since some nodes invent a frame for each object that they see


class TfStatic:
    """`foreign` has the others' links by child frame, and `version` counts its changes. Call `look` now and then."""

    def __init__(self, node: Node) -> None:
        self._node = node
        self._started_s = time.monotonic()
        self.foreign: dict[str, Link] = {}
        self.version = 0
        self._links: Mapping[str, Link] = {}
        self._sent: deque[TFMessage] = deque(maxlen=8)  # we hear these too
        self._publisher = node.create_publisher(TFMessage, "/tf_static", LATCHED)
        node.create_subscription(TFMessage, "/tf_static", self._on_static, _ALL_STATIC)
        self._moving: Any = None
        self.look()

    @property
    def has_listened(self) -> bool:
        return time.monotonic() - self._started_s >= _LISTEN_S

    def look(self) -> None:
        samples = (time.monotonic() - self._started_s) % _MOVING_PERIOD_S < _LISTEN_S
        if samples and self._moving is None:
            self._moving = self._node.create_subscription(TFMessage, "/tf", self._on_moving, _SOME_MOVING)
        elif not samples and self._moving is not None:
            self._node.destroy_subscription(self._moving)
            self._moving = None

    def publish(self, links: Mapping[str, Link]) -> None:
        """All in one message, since a listener that starts late gets only the last."""
        if links.keys() == self._links.keys() and all(_same(link, self._links[key]) for key, link in links.items()):
            return
        self._links = links
        message = TFMessage()
        stamp = self._node.get_clock().now().to_msg()
        for child, link in links.items():
            assert link.parent_from_child is not None
            header = Header(stamp=stamp, frame_id=link.parent)
            transform = transform_message(link.parent_from_child)
            message.transforms.append(TransformStamped(header=header, child_frame_id=child, transform=transform))
        self._sent.append(message)
        self._publisher.publish(message)
        listed = ", ".join(f"{child} on {link.parent}" for child, link in links.items())
        self._node.get_logger().info(f"on /tf_static: {listed or 'nothing'}")

    def _on_static(self, message: TFMessage) -> None:
        for each in () if message in self._sent else message.transforms:
            with suppress(InputError):  # tf2 drops it too
                self._note(each, matrix_of(each.transform))

    def _on_moving(self, message: TFMessage) -> None:
        for each in message.transforms:
            self._note(each, None)

    def _note(self, transform: TransformStamped, parent_from_child: Any) -> None:
        child = transform.child_frame_id.lstrip("/")
        link = Link(transform.header.frame_id.lstrip("/"), parent_from_child)
        known = self.foreign.get(child)
        is_news = not _same(link, known) if known else len(self.foreign) < _MOST_FRAMES
        if child and link.parent and is_news:
            self.foreign[child] = link
            self.version += 1


def _same(one: Link, other: Link) -> bool:
    return one.parent == other.parent and np.array_equal(one.parent_from_child, other.parent_from_child)  # type: ignore[arg-type]
