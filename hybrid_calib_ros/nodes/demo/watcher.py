"""The demo's subscriber. It knows only what the nodes publish."""

from __future__ import annotations

import subprocess
import time
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from rclpy.action import ActionClient
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import CameraInfo
from std_msgs.msg import Bool

from hybrid_calib_ros.action import Calibrate
from hybrid_calib_ros.errors import CalibrationError, InputError
from hybrid_calib_ros.models import PARAMETRIC_MODELS
from hybrid_calib_ros.models.generic import GenericModel
from hybrid_calib_ros.msg import CalibrationState, Coverage, LookupTable
from hybrid_calib_ros.nodes.common.qos import LATCHED
from hybrid_calib_ros.nodes.messages.calibration_state import STATE_TOPIC
from hybrid_calib_ros.simulation.lenses import SimulatedLens
from hybrid_calib_ros.simulation.truth import probe_pixels, ray_error_px

_PATIENCE_S = 180.0  # without any sign of progress
_LOOK_PERIOD_S = 0.5


class Watcher:
    def __init__(self, processes: Mapping[str, subprocess.Popen[bytes]]) -> None:
        self._processes, self._node = processes, rclpy.create_node("demo")
        self._newest: dict[str, Any] = {}
        self._outcome: dict[str, str] = {}  # of the goal, from the calibration node's diagnostics
        self._coverage, self._progressed_s = Coverage(), time.monotonic()
        self._listen(CameraInfo, "camera_info", qos_profile_sensor_data)
        self._listen(LookupTable, "lookup_table", LATCHED)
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

    def report(self, truth: SimulatedLens | None) -> str:
        """Wait for both outputs, and describe them."""
        self._wait_until_live(more_may_come=truth is not None)
        self._newest.pop("camera_info", None)
        self._wait("CameraInfo and the table", self._has_both_outputs)
        info, message = self._newest["camera_info"], self._newest["lookup_table"]
        table = GenericModel.from_message(message)
        fx, fy, cx, cy = np.array(info.k)[[0, 4, 2, 5]]
        lines = [
            f"Received calibration {message.calibration_id}, with the verdict {self._outcome['verdict']}.",
            f"  CameraInfo:    {info.width}x{info.height}, {info.distortion_model}, "
            f"fx {fx:.2f}, fy {fy:.2f}, cx {cx:.2f}, cy {cy:.2f}, D {[round(value, 5) for value in info.d]}",
            f"  Lookup table:  {message.columns}x{message.rows} control points",
            f"  Its own estimate of its error: {float(self._outcome['uncertainty_px']):.3f} px",
        ]
        if truth:
            parametric = PARAMETRIC_MODELS[info.distortion_model](table.image_size, np.r_[fx, fy, cx, cy, info.d])
            pixels = probe_pixels(truth)
            errors = [ray_error_px(model, truth, pixels[table.covers(pixels)]) for model in (table, parametric)]
            lines.append("  Error against the true lens:   {:.3f} px (table), {:.3f} px (CameraInfo)".format(*errors))
        return "\n".join(lines + self._folder_lines())

    def _wait_until_live(self, more_may_come: bool) -> None:
        self._wait("a calibration", lambda: self._is_over(more_may_come))
        if self._outcome["live"] != "True":
            raise CalibrationError(f"nothing was published. {self._outcome['message']}")

    def _folder_lines(self) -> list[str]:
        folder = self._outcome["output_folder"]
        return [f"The result folder, with report.html, is {folder}"] if folder else []

    def _is_over(self, more_may_come: bool) -> bool:
        """The simulated user goes on after a weak result for as long as there is advice to follow."""
        state, coverage = self._newest.get(STATE_TOPIC, CalibrationState()), self._coverage
        if not state.summary or state.stage or self._outcome.get("id") != state.id:
            return False
        is_guided = coverage.ready or len(coverage.suggested_view.ids) or coverage.view_count > state.view_count
        return not (more_may_come and state.wants_views and is_guided)

    def _has_both_outputs(self) -> bool:
        if self._newest.get("lookup_table", LookupTable()).calibration_id != self._outcome["id"]:
            self._newest.pop("camera_info", None)  # it is of an earlier result
        return "camera_info" in self._newest

    def _listen(self, kind: Any, topic: str, qos: Any) -> None:
        self._node.create_subscription(kind, topic, lambda message: self._newest.update({topic: message}), qos)

    def _on_coverage(self, coverage: Coverage) -> None:
        self._coverage = coverage
        # A photograph's frame id is its name, so one without a board counts as progress too.
        state = coverage.view_count, coverage.header.frame_id
        if state != self._newest.get("coverage"):
            self._newest["coverage"], self._progressed_s = state, time.monotonic()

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
