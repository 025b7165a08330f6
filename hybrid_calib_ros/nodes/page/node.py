"""The page node: a web server that shows the other nodes' topics, and calls their services and actions."""

from __future__ import annotations

import time
from dataclasses import dataclass

import cv2
from rclpy.node import Node

from hybrid_calib_ros.errors import InputError
from hybrid_calib_ros.nodes.common.diagnostics import OK, Status, every, report_diagnostics
from hybrid_calib_ros.nodes.common.parameters import declare, setting
from hybrid_calib_ros.nodes.common.runner import run_node
from hybrid_calib_ros.nodes.page.access import Door
from hybrid_calib_ros.nodes.page.camera import Camera, namespaces_in

_LOOK_PERIOD_S = 1.0
_LINGER_S = 5.0  # after the last browser has left, so that a reload finds everything as it was


@dataclass(frozen=True)
class Settings:
    cameras: str = setting("", "The namespace of each camera or rig, with commas between them. Empty: the node's own.")
    host: str = setting("127.0.0.1", "The address to listen on. 0.0.0.0 opens the page to the network.")
    port: int = setting(0, "The port to listen on. 0 takes the first free one from 8642 on.", within=(1, 65535))


class PageNode(Node):
    """It subscribes only while a browser is open. The server has a thread of its own, which reads what was heard."""

    def __init__(self) -> None:
        super().__init__("page", enable_rosout=False)  # the log holds the token
        settings = declare(self, Settings)
        try:
            from hybrid_calib_ros.nodes.page.server.thread import Server
        except ModuleNotFoundError as error:
            raise InputError(f"the page needs Tornado ({error}): sudo apt install python3-tornado") from None
        self._cameras = [Camera(self, name) for name in namespaces_in(settings.cameras or self.get_namespace())]
        self._door, self._visited_s = Door(settings.host, settings.port), float("-inf")
        wake = self.create_guard_condition(self._look)
        self._server = Server(self._door, self._cameras, on_demand=wake.trigger)
        every(self, _LOOK_PERIOD_S, self._look)
        report_diagnostics(self, self.get_namespace(), self._status)
        for text in self._door.announcement():
            self.get_logger().info(text)

    def destroy_node(self) -> None:
        self._server.close()
        super().destroy_node()

    def _look(self) -> None:
        demand = self._server.site.demand
        now_s = time.monotonic()
        if demand:
            self._visited_s = now_s
        for camera in self._cameras:
            camera.follow(
                state=now_s - self._visited_s < _LINGER_S,
                overlay=(camera, "overlay") in demand,
                images=(camera, "comparison") in demand,
            )
        self._door.keep_token()

    def _status(self) -> Status:
        return OK, f"serving on port {self._door.port}", {"browsers": len(self._server.site.demand)}


def main() -> int:
    cv2.setNumThreads(1)
    # Over UDP, since a process that follows a killed one may get no data through Fast DDS's shared memory.
    return run_node(PageNode, whole_frames=True)
