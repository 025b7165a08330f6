"""Finds one camera's or rig's nodes on the ROS graph, and asks them things."""

from __future__ import annotations

import os
import re
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import rclpy
from rclpy.action import ActionClient
from rclpy.executors import SingleThreadedExecutor
from std_srvs.srv import Trigger

from hybrid_calib_ros.errors import CalibrationError, InputError
from hybrid_calib_ros.launching.camera_names import RIG_NAMESPACE, camera_name_of, namespace_of, short_name

# One service of each node, whose name gives away the namespace.
_SERVICE = re.compile(
    r"(.*)/(?:capture/get_observations(?:/\w+)?|calibrate(?:_rig)?/_action/send_goal|publisher/get_calibration)"
)
# Discovery has no end. Fast DDS announces a process every 3 s, and a loaded machine needs a while to list its services.
# After that, a graph counts as whole once it stands still.
_DISCOVERY_S = 4.5
_SETTLED_S = 0.5
_MATCHED_S = 0.5  # a server that we see may not see us yet, and drops its answers until it does
_ANSWER_S = 60.0  # a rollback waits for the driver and writes a report


class Unreachable(Exception):
    """A node is not there, or does not answer."""


class Connection:
    """`signals` grows with each Ctrl-C, which the waiting methods turn into KeyboardInterrupt."""

    def __init__(self, wait_s: float, signals: list[int]) -> None:
        self.node = rclpy.create_node(f"_hybrid_calib_control_{os.getpid()}", start_parameter_services=False)
        self.namespace = ""
        self.wait_s = wait_s
        self._signals = signals
        self._started_s = time.monotonic()
        self._executor = SingleThreadedExecutor()
        self._executor.add_node(self.node)

    def choose(self, camera: str) -> None:
        """`camera` is a namespace, a camera's name or its image topic. Empty: the only one that there is."""
        seen = self._namespaces()
        seen_s = time.monotonic()
        while True:
            self.wait(lambda: False, 0.1)
            now_s = time.monotonic()
            if (cameras := self._namespaces()) != seen:
                seen = cameras
                seen_s = now_s
            matches = [namespace for namespace in cameras if not camera or _is_called(namespace, camera)]
            patience_s = max(0.0 if matches else self.wait_s, 0.0 if camera else _DISCOVERY_S)
            if now_s - seen_s >= _SETTLED_S and now_s - self._started_s >= patience_s:
                break
        names = ", ".join(short_name(namespace) for namespace in matches or cameras)
        if len(matches) > 1:
            raise InputError(f"there are several cameras or rigs, so name one after the verb: {names}")
        if not matches:
            there = f"There is only {names}" if cameras else "Start one of our launch files, and check ROS_DOMAIN_ID"
            raise Unreachable(f"no node of ours runs{camera and f' for {camera!r:.120}'}. {there}")
        self.namespace = matches[0].rstrip("/")

    def node_names(self) -> set[str]:
        """Of all nodes in the namespace, once discovery has had its time: a node that is missed may have bad news."""
        self.wait(lambda: False, self._started_s + _DISCOVERY_S - time.monotonic())
        nodes = self.node.get_node_names_and_namespaces()
        return {name for name, namespace in nodes if namespace.rstrip("/") == self.namespace}

    def offers(self, action: str) -> bool:
        return any(service == f"{self.namespace}/{action}/_action/send_goal" for service in self._our_services())

    def wait(self, condition: Callable[[], object], timeout_s: float) -> bool:
        deadline = time.monotonic() + timeout_s
        while not condition():
            if self._signals:
                self._signals.clear()
                raise KeyboardInterrupt
            if time.monotonic() > deadline:
                return False
            self._executor.spin_once(timeout_sec=0.05)
        return True

    def trigger(self, service: str) -> str:
        """The answer's message. A refusal raises it."""
        client = self.node.create_client(Trigger, f"{self.namespace}/{service}")
        self._reach(client.service_is_ready, service.partition("/")[0])
        answer = self._answer(client.call_async(Trigger.Request()), service)
        if not answer.success:
            raise CalibrationError(answer.message)
        return answer.message

    def run_goal(self, kind: Any, action: str, goal: Any, on_stage: Callable[[str], None]) -> Any:
        """The goal's status and result. Ctrl-C cancels it."""
        client = ActionClient(self.node, kind, f"{self.namespace}/{action}")
        try:
            self._reach(client.server_is_ready, "calibration")
            handle = self._answer(client.send_goal_async(goal, lambda news: on_stage(news.feedback.stage)), action)
            if not handle.accepted:
                raise CalibrationError("the calibration node is busy with another goal; `status` shows how far it is")
            result = handle.get_result_async()
            try:
                while not self.wait(result.done, 1.0):
                    if not self.wait(client.server_is_ready, self.wait_s):
                        raise Unreachable("the calibration node has stopped before the goal ended")
            except KeyboardInterrupt:
                self.wait(handle.cancel_goal_async().done, self.wait_s)
                raise
            return result.result()
        finally:
            client.destroy()

    def _reach(self, is_ready: Callable[[], bool], node: str) -> None:
        if not self.wait(is_ready, self.wait_s):
            launch = "publish.launch.py" if node == "publisher" else "calibrate.launch.py"
            raise Unreachable(f"no {node} node runs in {self.namespace or '/'}: start {launch}")
        self.wait(lambda: False, _MATCHED_S)

    def _answer(self, future: Any, name: str) -> Any:
        if not self.wait(future.done, _ANSWER_S):
            raise Unreachable(f"{name} gave no answer within {_ANSWER_S:g} s; `status` shows whether it was done")
        return future.result()

    def _namespaces(self) -> list[str]:
        return sorted({match[1] or "/" for service in self._our_services() if (match := _SERVICE.fullmatch(service))})

    def _our_services(self) -> list[str]:
        """By node, since the graph's own list counts clients too."""
        services = []
        for name, namespace in self.node.get_node_names_and_namespaces():
            with suppress(RuntimeError):  # the node has just left
                offered = self.node.get_service_names_and_types_by_node(name, namespace)
                services += [each for each, types in offered if any(t.startswith("hybrid_calib_ros/") for t in types)]
        return services


def _is_called(namespace: str, camera: str) -> bool:
    path = "/" + camera.strip().strip("/")
    with suppress(InputError):
        if namespace_of(path) == namespace:
            return True
    return (
        namespace in (path, f"{path}/{RIG_NAMESPACE}")
        or path == short_name(namespace)
        or camera.strip() == camera_name_of(namespace)
    )
