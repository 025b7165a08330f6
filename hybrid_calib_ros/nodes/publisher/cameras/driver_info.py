"""The CameraInfo that the camera's driver publishes."""

from __future__ import annotations

import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.serialization import deserialize_message
from sensor_msgs.msg import CameraInfo

from hybrid_calib_ros.errors import InputError
from hybrid_calib_ros.launching.camera_names import camera_info_topic
from hybrid_calib_ros.nodes.messages.calibrations import readout_of
from hybrid_calib_ros.nodes.publisher.cameras.fast_path import RawSubscription, split_stamp
from hybrid_calib_ros.readout import WHOLE_FRAME, Readout

INFO_QUEUE = 30  # a second of them, so that none is lost while the node is held up

_ASK_PERIOD_S = 3.0  # listing a topic's publishers costs far more than counting them
_SUITS_ANY = QoSProfile(depth=INFO_QUEUE, reliability=ReliabilityPolicy.BEST_EFFORT)
_RELIABLE = QoSProfile(depth=INFO_QUEUE)
_LATCHED = QoSProfile(depth=INFO_QUEUE, durability=DurabilityPolicy.TRANSIENT_LOCAL)
_UNKNOWN_NODE = "_NODE_NAME_UNKNOWN_"  # what the graph calls a node for a moment, as it comes or goes


class DriverInfo:
    """Call `look` a few times a second. `on_info` gets each stamp in nanoseconds and `held`, on a thread of its own."""

    def __init__(self, node: Node, topic: str, on_info: Callable[[int, CameraInfo], None]) -> None:
        self.topic: str = topic or camera_info_topic(node.resolve_topic_name("image"))
        self.held: CameraInfo | None = None  # the newest, but for its stamp
        self.rivalry = ""  # names the other nodes that publish on our own CameraInfo topic
        self.received = 0
        self._node = node
        self._on_each_info = on_info
        self._our_topic = node.resolve_topic_name("camera_info")
        self._held_bytes = b""
        self._counts: tuple[int, ...] = ()
        self._asked_s = 0.0
        self._qos: QoSProfile | None = None
        self._subscription: RawSubscription | None = None

    @property
    def readout(self) -> Readout:
        with suppress(InputError):
            return readout_of(held) if (held := self.held) else WHOLE_FRAME
        return WHOLE_FRAME

    @property
    def is_published(self) -> bool:
        return bool(self._others_on(self.topic))

    def look(self) -> None:
        driver_count = self._node.count_publishers(self.topic)
        counts = (driver_count, self._node.count_publishers(self._our_topic))
        if counts != self._counts:
            self._counts = counts
            self._asked_s = 0.0  # so the next look asks again, for names that the graph learns late
        elif time.monotonic() - self._asked_s > _ASK_PERIOD_S:
            self._asked_s = time.monotonic()
        else:
            return
        self._look_for_rivals()
        qos = self._suitable_qos()
        if qos is not self._qos:
            self.close()
            if qos:
                self._subscription = RawSubscription(self._node, CameraInfo, self.topic, self._on_info, qos)
            self._qos = qos
        if not driver_count or not qos:
            self.held = None

    def close(self) -> None:
        if self._subscription:
            self._subscription.close()
        self._subscription = None

    def _others_on(self, topic: str) -> list[Any]:
        """One of our own name is ourselves before a restart."""
        return [
            end
            for end in self._node.get_publishers_info_by_topic(topic)
            if end.node_name != _UNKNOWN_NODE and node_of(end) != self._node.get_fully_qualified_name()
        ]

    def _look_for_rivals(self) -> None:
        rivals = ", ".join(sorted({node_of(end) for end in self._others_on(self._our_topic)}))
        rivalry = rivals and (
            f"{rivals} publishes on {self._our_topic}, so we keep silent. "
            "Remap camera_info, or give the driver the calibration with hand_over:=true"
        )
        if rivalry and not self.rivalry:
            self._node.get_logger().warning(rivalry)
        self.rivalry = rivalry

    def _suitable_qos(self) -> QoSProfile | None:
        if self.topic == self._our_topic:  # what we publish there must not pass for the driver's
            return _SUITS_ANY if self.rivalry else None
        offers = [end.qos_profile for end in self._others_on(self.topic)]
        if not offers or any(offer.reliability != ReliabilityPolicy.RELIABLE for offer in offers):
            return _SUITS_ANY
        return _LATCHED if all(offer.durability == DurabilityPolicy.TRANSIENT_LOCAL for offer in offers) else _RELIABLE

    def _on_info(self, data: bytes) -> None:
        stamp_ns, rest = split_stamp(data)
        held = self.held
        if held is None or rest != self._held_bytes:
            held = self.held = deserialize_message(data, CameraInfo)
            self._held_bytes = rest
        self.received += 1
        self._on_each_info(stamp_ns, held)


def node_of(endpoint: Any) -> str:
    return f"{endpoint.node_namespace.rstrip('/')}/{endpoint.node_name}"
