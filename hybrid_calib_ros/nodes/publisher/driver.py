"""The camera's driver, as far as the ROS graph shows it: its binning and crop, and its SetCameraInfo service."""

from __future__ import annotations

import posixpath
import threading
from contextlib import suppress
from pathlib import PurePosixPath

from rclpy.node import Node
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import CameraInfo
from sensor_msgs.srv import SetCameraInfo

from hybrid_calib_ros.errors import CalibrationError, InputError
from hybrid_calib_ros.launching.camera_names import camera_info_topic, raw_topic
from hybrid_calib_ros.nodes.messages.calibrations import readout_of
from hybrid_calib_ros.readout import WHOLE_FRAME

_SERVICE_TYPE = "sensor_msgs/srv/SetCameraInfo"
_IMAGE_TYPES = {"sensor_msgs/msg/Image", "sensor_msgs/msg/CompressedImage"}
_ANSWER_TIMEOUT_S = 5.0
_UNKNOWN_NODE = "_NODE_NAME_UNKNOWN_"  # what the graph calls a node for a moment, as it comes or goes


class Driver:
    def __init__(self, node: Node, service: str) -> None:
        self._node, self._service = node, service
        self._images = raw_topic(node.resolve_topic_name("image"))
        self._our_topic = node.resolve_topic_name("camera_info")
        self.readout = WHOLE_FRAME
        if camera_info_topic(self._images) != self._our_topic:
            node.create_subscription(
                CameraInfo, camera_info_topic(self._images), self._on_info, qos_profile_sensor_data
            )

    def rivals(self) -> list[str]:
        """Other nodes that publish on our CameraInfo topic. One of our own name is ourselves before a restart."""
        endpoints = self._node.get_publishers_info_by_topic(self._our_topic)
        names = {
            f"{end.node_namespace.rstrip('/')}/{end.node_name}" for end in endpoints if end.node_name != _UNKNOWN_NODE
        }
        return sorted(names - {self._node.get_fully_qualified_name()})

    def hand_over(self, info: CameraInfo) -> str:
        """Give the driver `info` and return the service's name. It waits, so call it off the executor's thread."""
        name = self._service or self._find_service()
        client = self._node.create_client(SetCameraInfo, name)
        try:
            if not client.wait_for_service(2.0):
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
        return name

    def _on_info(self, message: CameraInfo) -> None:
        with suppress(InputError):
            self.readout = readout_of(message)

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


def _images_among(topics: list[tuple[str, list[str]]]) -> list[str]:
    return [name for name, types in topics if _IMAGE_TYPES.intersection(types)]


def _shared_depth(name: str, other: str) -> int:
    return len(PurePosixPath(posixpath.commonpath([name, other])).parts)


def _parent(name: str) -> str:
    return name.rpartition("/")[0]
