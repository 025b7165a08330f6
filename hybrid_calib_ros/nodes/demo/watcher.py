"""The demo's subscriber. It knows only what the nodes publish."""

from __future__ import annotations

import subprocess
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from rclpy.action import ActionClient
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import CameraInfo
from std_msgs.msg import Bool

from hybrid_calib_ros.action import Calibrate
from hybrid_calib_ros.errors import CalibrationError, InputError
from hybrid_calib_ros.msg import CalibrationState, Coverage, LookupTable, Rig
from hybrid_calib_ros.nodes.common.qos import LATCHED
from hybrid_calib_ros.nodes.messages.calibration_state import STATE_TOPIC

_PATIENCE_S = 180.0  # without any sign of progress
_LOOK_PERIOD_S = 0.5


@dataclass(frozen=True)
class Published:
    """One live calibration, by camera. `outcome` is the goal's, and `rig` is None for a single camera."""

    outcome: Mapping[str, str]
    infos: Mapping[str, CameraInfo]
    tables: Mapping[str, LookupTable]
    rig: Rig | None


class Watcher:
    """`prefixes` go before each camera's topics."""

    def __init__(self, processes: Mapping[str, subprocess.Popen[bytes]], prefixes: Mapping[str, str]) -> None:
        self._processes = processes
        self._node = rclpy.create_node("demo")
        self._newest: dict[str, Any] = {}  # by topic
        self._outcome: dict[str, str] = {}  # of the goal, from the calibration node's diagnostics
        self._coverage = Coverage()
        self._progressed_s = time.monotonic()
        self._info_topics = {name: f"{prefix}camera_info" for name, prefix in prefixes.items()}
        self._table_topics = {name: f"{prefix}lookup_table" for name, prefix in prefixes.items()}
        for name in prefixes:
            self._listen(CameraInfo, self._info_topics[name], qos_profile_sensor_data)
            self._listen(LookupTable, self._table_topics[name], LATCHED)
        self._listen(Rig, "rig", LATCHED)
        self._listen(Bool, "simulated_camera/finished", LATCHED)
        self._listen(CalibrationState, STATE_TOPIC, LATCHED)
        self._node.create_subscription(Coverage, "capture/coverage", self._on_coverage, LATCHED)
        self._node.create_subscription(DiagnosticArray, "/diagnostics", self._on_diagnostics, 20)
        self._action = ActionClient(self._node, Calibrate, "calibrate")

    def close(self) -> None:
        self._action.destroy()
        self._node.destroy_node()

    def calibrate_when_the_photographs_run_out(self) -> None:
        self._wait("the last photograph", lambda: self._newest.get("simulated_camera/finished", Bool()).data)
        self._wait("the calibration node", self._action.server_is_ready)
        self._action.send_goal_async(Calibrate.Goal())

    def wait_for_ever(self) -> None:
        """Until Ctrl-C, or until a node ends."""
        while True:
            time.sleep(_LOOK_PERIOD_S)
            self._require_running()

    def wait_until_published(self, more_may_come: bool) -> Published:
        self._wait("a calibration", lambda: self._is_over(more_may_come))
        if self._outcome["live"] != "True":
            raise CalibrationError(f"nothing was published. {self._outcome['message']}")
        self._wait("the lookup tables", self._has_the_tables)
        for topic in self._info_topics.values():  # it may be of an earlier result
            self._newest.pop(topic, None)
        self._wait("CameraInfo", lambda: all(topic in self._newest for topic in self._info_topics.values()))
        infos = {name: self._newest[topic] for name, topic in self._info_topics.items()}
        tables = {name: self._newest[topic] for name, topic in self._table_topics.items()}
        return Published(self._outcome, infos, tables, self._newest.get("rig"))

    def _is_over(self, more_may_come: bool) -> bool:
        """The simulated user goes on after a weak result for as long as there is advice to follow."""
        state = self._newest.get(STATE_TOPIC, CalibrationState())
        coverage = self._coverage
        if not state.summary or state.stage or self._outcome.get("id") != state.id:
            return False
        is_guided = coverage.ready or len(coverage.suggested_view.ids) or coverage.view_count > state.view_count
        return not (more_may_come and state.wants_views and is_guided)

    def _has_the_tables(self) -> bool:
        ids = [self._newest.get(topic, LookupTable()).calibration_id for topic in self._table_topics.values()]
        if rig := self._newest.get("rig"):
            return rig.id == self._outcome["id"] and ids == [mount.calibration_id for mount in rig.mounts]
        return ids == [self._outcome["id"]]

    def _listen(self, kind: Any, topic: str, qos: Any) -> None:
        self._node.create_subscription(kind, topic, lambda message: self._newest.update({topic: message}), qos)

    def _on_coverage(self, coverage: Coverage) -> None:
        # A photograph's frame id is its name, so one without a board counts as progress too.
        if (
            coverage.view_count != self._coverage.view_count
            or coverage.header.frame_id != self._coverage.header.frame_id
        ):
            self._progressed_s = time.monotonic()
        self._coverage = coverage

    def _on_diagnostics(self, array: DiagnosticArray) -> None:
        for status in array.status:
            values = {entry.key: entry.value for entry in status.values}
            if status.name == "/calibration" and "live" in values:
                self._outcome = {**values, "message": status.message}
            elif status.name == "/calibration" and status.message.startswith("working"):
                self._progressed_s = time.monotonic()

    def _wait(self, what: str, condition: Callable[[], object]) -> None:
        while not condition():
            rclpy.spin_once(self._node, timeout_sec=0.1)
            self._require_running()
            if time.monotonic() - self._progressed_s > _PATIENCE_S:
                raise CalibrationError(f"gave up waiting for {what}: nothing has changed for {_PATIENCE_S:g} s")

    def _require_running(self) -> None:
        for name, process in self._processes.items():
            if (status := process.poll()) is not None:
                kind = InputError if status == 2 else CalibrationError
                raise kind(f"the node {name} ended with the status {status}")
