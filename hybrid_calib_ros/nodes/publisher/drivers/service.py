"""Finding a driver's SetCameraInfo service, and calling it. All of it is for a thread other than the executor's."""

from __future__ import annotations

import posixpath
import time
from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import dataclass
from pathlib import PurePosixPath
from typing import Any

from rcl_interfaces.srv import GetParameters
from rclpy.node import Node
from sensor_msgs.msg import CameraInfo
from sensor_msgs.srv import SetCameraInfo

from hybrid_calib_ros.errors import CalibrationError
from hybrid_calib_ros.launching.camera_names import raw_topic
from hybrid_calib_ros.nodes.common.background import call_on_executor
from hybrid_calib_ros.nodes.common.image_stream import IMAGE_TYPES
from hybrid_calib_ros.nodes.publisher.cameras.driver_info import node_of

ANSWER_TIMEOUT_S = 5.0  # a driver only writes one small file, so this leaves room for a loaded machine
_DISCOVERY_S = 2.0  # for a new client to match a server that the graph shows already
_POLL_S = 0.01


class Refused(CalibrationError):
    """The driver has answered, with a failure."""


@dataclass(frozen=True)
class _Server:
    """A node that offers SetCameraInfo, and the image topics that it publishes."""

    name: str
    services: set[str]
    images: set[str]


def _servers(node: Node) -> list[_Server]:
    found = []
    for name, namespace in node.get_node_names_and_namespaces():
        with suppress(RuntimeError):  # it has just left
            offered = node.get_service_names_and_types_by_node(name, namespace)
            if services := _of_type(offered, ["sensor_msgs/srv/SetCameraInfo"]):
                images = _images(node.get_publisher_names_and_types_by_node(name, namespace))
                found.append(_Server(posixpath.join(namespace, name), services, images))
    return found


def info_topics_behind(node: Node, service: str) -> list[str]:
    """The CameraInfo topics of the nodes that offer `service`. Raises CalibrationError if it serves several cameras.

    Two drivers in one namespace share a service on Humble, and depthai-ros has one name for all its streams. Every
    one of them would take the values.
    """
    serving = [server for server in _servers(node) if service in server.services]
    names = {server.name for server in serving}
    # By topic, since the graph's listing by node shows only one of two nodes with the same name.
    topics = sorted(
        topic
        for topic in _of_type(node.get_topic_names_and_types(), ["sensor_msgs/msg/CameraInfo"])
        if any(node_of(end) in names for end in node.get_publishers_info_by_topic(topic))
    )
    if len(serving) == 1:
        cameras = {posixpath.dirname(topic) for topic in topics}
        is_shared = len(cameras) > len(serving[0].services) and posixpath.dirname(service) not in cameras
    else:
        is_shared = len(topics) > 1  # with one, they are a crashed driver and its successor
    if is_shared:
        raise CalibrationError(f"{service} serves {' and '.join(topics)} alike, and would overwrite them all")
    return topics


def find_service(node: Node, image_topic: str) -> str:
    """By type, since drivers name it as they like. Another camera's service is never taken."""
    images = raw_topic(image_topic)
    camera_namespaces = {posixpath.dirname(topic) for topic in _images(node.get_topic_names_and_types())}
    ranks: dict[str, tuple[bool, int]] = {}
    of_other_cameras = []
    for server in _servers(node):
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
    answer = _call(node, SetCameraInfo, service, camera_info=info)
    if not answer.success:
        raise Refused(
            f"{service} answered {answer.status_message!r:.300}; the driver may be using the new values without "
            "having saved them"
        )


def camera_info_url(node: Node, service: str) -> str:
    """That parameter of the node that offers `service`. Empty if it has none, or does not answer."""
    with suppress(CalibrationError, StopIteration):
        server = next(each for each in _servers(node) if service in each.services)
        answer = _call(node, GetParameters, f"{server.name}/get_parameters", names=["camera_info_url"])
        return next(iter(answer.values)).string_value
    return ""


def _call(node: Node, kind: Any, service: str, **fields: object) -> Any:
    client = call_on_executor(node, node.create_client, kind, service)
    try:
        if not wait_until(client.service_is_ready, _DISCOVERY_S):
            raise CalibrationError(f"nothing serves {service}")
        answer = call_on_executor(node, client.call_async, kind.Request(**fields))
        if not wait_until(answer.done, ANSWER_TIMEOUT_S):
            raise CalibrationError(f"{service} gave no answer within {ANSWER_TIMEOUT_S:g} s")
    finally:
        call_on_executor(node, node.destroy_client, client)
    return answer.result()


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
