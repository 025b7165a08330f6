"""Finding a driver's SetCameraInfo service, and calling it. Both are for a thread other than the executor's."""

from __future__ import annotations

import posixpath
import time
from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import dataclass
from pathlib import PurePosixPath

from rclpy.node import Node
from sensor_msgs.msg import CameraInfo
from sensor_msgs.srv import SetCameraInfo

from hybrid_calib_ros.errors import CalibrationError
from hybrid_calib_ros.launching.camera_names import raw_topic
from hybrid_calib_ros.nodes.common.background import call_on_executor
from hybrid_calib_ros.nodes.common.image_stream import IMAGE_TYPES

ANSWER_TIMEOUT_S = 5.0  # a driver only writes one small file, so this leaves room for a loaded machine
_DISCOVERY_S = 2.0  # for a new client to match a server that the graph shows already
_POLL_S = 0.01


class Refused(CalibrationError):
    """The driver has answered, with a failure."""


@dataclass(frozen=True)
class Server:
    """A node that offers SetCameraInfo, and the topics that it publishes."""

    services: set[str]
    images: set[str]
    infos: set[str]


def servers(node: Node) -> list[Server]:
    found = []
    for name in node.get_node_names_and_namespaces():
        with suppress(RuntimeError):  # it has just left
            if services := _of_type(node.get_service_names_and_types_by_node(*name), ["sensor_msgs/srv/SetCameraInfo"]):
                topics = node.get_publisher_names_and_types_by_node(*name)
                found.append(Server(services, _images(topics), _of_type(topics, ["sensor_msgs/msg/CameraInfo"])))
    return found


def find_service(node: Node, image_topic: str) -> str:
    """By type, since drivers name it as they like. Another camera's service is never taken."""
    images = raw_topic(image_topic)
    camera_namespaces = {posixpath.dirname(topic) for topic in _images(node.get_topic_names_and_types())}
    ranks: dict[str, tuple[bool, int]] = {}
    of_other_cameras = []
    for server in servers(node):
        is_its_driver = images in server.images
        for name in server.services:
            namespace = posixpath.dirname(name)
            is_of_a_camera = namespace in camera_namespaces or (server.images and not is_its_driver)
            if is_of_a_camera and namespace != posixpath.dirname(images):
                of_other_cameras.append(name)
            else:
                shared_depth = len(PurePosixPath(posixpath.commonpath([name, images])).parts)
                ranks[name] = (is_its_driver, shared_depth)
    best = [name for name, rank in ranks.items() if rank == max(ranks.values())]
    if len(best) == 1:
        return best[0]
    if best or of_other_cameras:
        raise CalibrationError(
            f"cannot tell that any of {', '.join(sorted(best or of_other_cameras))} belongs to {images}: "
            "name the right one in the parameter driver_service"
        )
    raise CalibrationError("no node offers a SetCameraInfo service")


def set_camera_info(node: Node, service: str, info: CameraInfo) -> None:
    client = call_on_executor(node, node.create_client, SetCameraInfo, service)
    try:
        if not wait_until(client.service_is_ready, _DISCOVERY_S):
            raise CalibrationError(f"nothing serves {service}")
        answer = call_on_executor(node, client.call_async, SetCameraInfo.Request(camera_info=info))
        if not wait_until(answer.done, ANSWER_TIMEOUT_S):
            raise CalibrationError(f"{service} gave no answer within {ANSWER_TIMEOUT_S:g} s")
    finally:
        call_on_executor(node, node.destroy_client, client)
    if not answer.result().success:
        raise Refused(
            f"{service} answered {answer.result().status_message!r:.300}; the driver may be using the new values "
            "without having saved them"
        )


def wait_until(condition: Callable[[], bool], timeout_s: float) -> bool:
    deadline = time.monotonic() + timeout_s
    while not condition():
        if time.monotonic() > deadline:
            return False
        time.sleep(_POLL_S)
    return True


def _of_type(listing: list[tuple[str, list[str]]], wanted: Collection[str]) -> set[str]:
    return {name for name, types in listing if any(each in wanted for each in types)}


def _images(topics: list[tuple[str, list[str]]]) -> set[str]:
    return {raw_topic(name) for name in _of_type(topics, IMAGE_TYPES)}
