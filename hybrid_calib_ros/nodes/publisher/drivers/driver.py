"""The camera's driver, as far as the ROS graph shows it: its CameraInfo, and its SetCameraInfo service."""

from __future__ import annotations

import posixpath
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import PurePosixPath
from typing import Any

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.serialization import deserialize_message
from sensor_msgs.msg import CameraInfo
from sensor_msgs.srv import SetCameraInfo

from hybrid_calib_ros.errors import CalibrationError, InputError
from hybrid_calib_ros.launching.camera_names import camera_info_topic, raw_topic
from hybrid_calib_ros.nodes.common.image_stream import IMAGE_TYPES
from hybrid_calib_ros.nodes.messages.calibrations import readout_of
from hybrid_calib_ros.nodes.publisher.fast_path import RawSubscription, split_stamp
from hybrid_calib_ros.readout import WHOLE_FRAME, Readout

INFO_QUEUE = 30  # a second of them, so that none is lost while the node is held up

_SERVICE_TYPE = "sensor_msgs/srv/SetCameraInfo"
_INFO_TYPE = "sensor_msgs/msg/CameraInfo"
_DISCOVERY_S, _ANSWER_TIMEOUT_S = 2.0, 5.0
_ASK_PERIOD_S = 3.0  # listing a topic's publishers costs far more than counting them
_Policies = tuple[ReliabilityPolicy, DurabilityPolicy]
_SUITS_ANY = (ReliabilityPolicy.BEST_EFFORT, DurabilityPolicy.VOLATILE)
_UNKNOWN_NODE = "_NODE_NAME_UNKNOWN_"  # what the graph calls a node for a moment, as it comes or goes


class Driver:
    """`held` is its newest CameraInfo, but for the stamp. Call `look` a few times a second.

    `on_info` gets the stamp of each in nanoseconds, on another thread than the executor's.
    """

    def __init__(self, node: Node, topic: str, on_info: Callable[[int], None]) -> None:
        self._node, self._on_each_info = node, on_info
        self._images = raw_topic(node.resolve_topic_name("image"))
        self._our_topic = node.resolve_topic_name("camera_info")
        self.topic: str = topic or camera_info_topic(self._images)
        self.held: CameraInfo | None = None
        self.rivals: list[str] = []  # other nodes that publish on our CameraInfo topic
        self._held_bytes = b""
        self._counts: tuple[int, ...] = ()
        self._asked_s = 0.0
        self._policies: _Policies | None = None
        self._subscription: RawSubscription | None = None

    @property
    def readout(self) -> Readout:
        with suppress(InputError):
            return readout_of(held) if (held := self.held) else WHOLE_FRAME
        return WHOLE_FRAME

    def look(self) -> None:
        counts = self._node.count_publishers(self._our_topic), self._node.count_publishers(self.topic)
        if counts != self._counts:
            self._counts, self._asked_s = counts, 0.0  # and once more, for names that the graph learns late
        elif time.monotonic() - self._asked_s > _ASK_PERIOD_S:
            self._asked_s = time.monotonic()
        else:
            return
        self.rivals = sorted({_node_of(end) for end in self._others_on(self._our_topic)})
        if (policies := self._suitable_policies()) != self._policies:
            self.close()
            if policies:
                qos = QoSProfile(depth=INFO_QUEUE, reliability=policies[0], durability=policies[1])
                self._subscription = RawSubscription(self._node, CameraInfo, self.topic, self._on_info, qos)
            self._policies = policies
        if not counts[1] or not policies:
            self.held = None

    def close(self) -> None:
        if self._subscription:
            self._subscription.close()
        self._subscription = None

    def read(self) -> CameraInfo | None:
        """What it holds, or None if it publishes no CameraInfo. It waits, so call it off the executor's thread."""
        deadline = time.monotonic() + _ANSWER_TIMEOUT_S
        while self.held is None and self._others_on(self.topic):
            if time.monotonic() > deadline:
                raise CalibrationError(f"nothing arrives on {self.topic}, so no copy of its values can be kept")
            time.sleep(0.05)
        return self.held

    def service(self, named: str) -> str:
        """The one that is `named`, or else the one that is found."""
        name = named or self._find_service()
        if self.held is None and (unread := self._info_topics_of_server(name)):
            raise CalibrationError(
                f"it publishes nothing on {self.topic}, so no copy of its values can be kept: if they are on "
                f"{' or '.join(unread)}, say so in the parameter driver_topic"
            )
        return name

    def give(self, name: str, info: CameraInfo) -> None:
        """Through the service `name`. It waits, so call it off the executor's thread."""
        client = self._node.create_client(SetCameraInfo, name)
        try:
            if not client.wait_for_service(_DISCOVERY_S):
                raise CalibrationError(f"nothing serves {name}")
            answered, future = threading.Event(), client.call_async(SetCameraInfo.Request(camera_info=info))
            future.add_done_callback(lambda _: answered.set())
            if not answered.wait(_ANSWER_TIMEOUT_S):
                raise CalibrationError(f"{name} gave no answer within {_ANSWER_TIMEOUT_S:g} s")
        finally:
            self._node.destroy_client(client)
        if not future.result().success:
            raise CalibrationError(
                f"{name} answered {future.result().status_message!r:.300}; the driver may be using the new values "
                "without having saved them"
            )

    def _others_on(self, topic: str) -> list[Any]:
        """One of our own name is ourselves before a restart."""
        return [
            end
            for end in self._node.get_publishers_info_by_topic(topic)
            if end.node_name != _UNKNOWN_NODE and _node_of(end) != self._node.get_fully_qualified_name()
        ]

    def _suitable_policies(self) -> _Policies | None:
        if self.topic == self._our_topic:  # what we publish there must not pass for the driver's
            return _SUITS_ANY if self.rivals else None
        offers = [end.qos_profile for end in self._others_on(self.topic)]
        if not offers or any(offer.reliability != ReliabilityPolicy.RELIABLE for offer in offers):
            return _SUITS_ANY
        latched = all(offer.durability == DurabilityPolicy.TRANSIENT_LOCAL for offer in offers)
        return ReliabilityPolicy.RELIABLE, DurabilityPolicy.TRANSIENT_LOCAL if latched else DurabilityPolicy.VOLATILE

    def _on_info(self, data: bytes) -> None:
        stamp_ns, rest = split_stamp(data)
        if rest != self._held_bytes or self.held is None:
            self.held, self._held_bytes = deserialize_message(data, CameraInfo), rest
        self._on_each_info(stamp_ns)

    def _info_topics_of_server(self, service: str) -> list[str]:
        topics = []
        for node in self._node.get_node_names_and_namespaces():
            with suppress(RuntimeError):  # the node has just left
                if service in dict(self._node.get_service_names_and_types_by_node(*node)):
                    published = self._node.get_publisher_names_and_types_by_node(*node)
                    topics += [name for name, types in published if _INFO_TYPE in types]
        return sorted(topics)

    def _find_service(self) -> str:
        """By type, since drivers name it as they like. Another camera's service is never taken."""
        ranks: dict[str, tuple[bool, int]] = {}
        others = []
        cameras = {_parent(raw_topic(topic)) for topic in _images_among(self._node.get_topic_names_and_types())}
        for node in self._node.get_node_names_and_namespaces():
            with suppress(RuntimeError):  # the node has just left
                images = {raw_topic(t) for t in _images_among(self._node.get_publisher_names_and_types_by_node(*node))}
                for name, types in self._node.get_service_names_and_types_by_node(*node):
                    if _SERVICE_TYPE not in types:
                        continue
                    beside_ours, its_driver = _parent(name) == _parent(self._images), self._images in images
                    if not beside_ours and (_parent(name) in cameras or (images and not its_driver)):
                        others.append(name)
                    else:
                        ranks[name] = (
                            its_driver,
                            _shared_depth(name, self._images),
                        )
        best = sorted(name for name, rank in ranks.items() if rank == max(ranks.values()))
        if len(best) == 1:
            return best[0]
        if best or others:
            raise CalibrationError(
                f"cannot tell that any of {', '.join(best or sorted(others))} belongs to {self._images}: "
                "name the right one in the parameter driver_service"
            )
        raise CalibrationError("no node offers a SetCameraInfo service")


def _node_of(endpoint: Any) -> str:
    return f"{endpoint.node_namespace.rstrip('/')}/{endpoint.node_name}"


def _images_among(topics: list[tuple[str, list[str]]]) -> list[str]:
    return [name for name, types in topics if IMAGE_TYPES.keys() & set(types)]


def _shared_depth(name: str, other: str) -> int:
    return len(PurePosixPath(posixpath.commonpath([name, other])).parts)


def _parent(name: str) -> str:
    return name.rpartition("/")[0]
