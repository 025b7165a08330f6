"""The calibration node: the actions `calibrate` and `check_calibration`."""

from __future__ import annotations

import os
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import cv2
from rclpy.action import ActionClient
from rclpy.node import Node

from hybrid_calib_ros.action import Calibrate, CheckCalibration
from hybrid_calib_ros.errors import InputError
from hybrid_calib_ros.formats.result_folder import check_writable
from hybrid_calib_ros.launching.camera_names import camera_name_of
from hybrid_calib_ros.models import CAMERA_INFO_MODELS
from hybrid_calib_ros.nodes.calibration.auto_start import AutoStart
from hybrid_calib_ros.nodes.calibration.calibrate_goal import CalibrateGoal
from hybrid_calib_ros.nodes.calibration.check_goal import CheckGoal
from hybrid_calib_ros.nodes.calibration.goal_runner import Cancelled, GoalRunner, Unavailable
from hybrid_calib_ros.nodes.calibration.peers import CapturePeer, PublisherPeer
from hybrid_calib_ros.nodes.common.diagnostics import ERROR, OK, WARN, Status, every, report_diagnostics
from hybrid_calib_ros.nodes.common.parameters import declare, setting
from hybrid_calib_ros.nodes.common.runner import run_node
from hybrid_calib_ros.recalibration.store import camera_folder


@dataclass(frozen=True)
class Settings:
    camera_name: str = setting("", "Letters, digits and underscores. Empty: named after the namespace.")
    auto_start: bool = setting(True, "Calibrate as soon as capture is ready.")
    model: str = setting("", "The model for CameraInfo. Empty chooses the best.", choices=CAMERA_INFO_MODELS)
    output: str = setting("", "The result folder. Empty: $ROS_HOME/hybrid_calib_ros/<camera_name>/result.")
    threads: int = setting(1, "The most threads that a solve may use.", within=(1, 256))
    service_timeout: float = setting(15.0, "Seconds to wait for capture or the publisher.", within=(0.1, 3600))


class CalibrationNode(Node):
    def __init__(self) -> None:
        super().__init__("calibration")
        settings = declare(self, Settings)
        name = settings.camera_name or camera_name_of(self.get_namespace())
        default_output = camera_folder(name) / "result"
        output = Path(os.path.expanduser(settings.output)).absolute() if settings.output else default_output
        try:
            check_writable(output)
        except InputError as error:
            self.get_logger().warning(f"{error}. Calibrations will still go to the publisher's store")
        cv2.setNumThreads(settings.threads)
        self._capture, self._publisher = CapturePeer(self), PublisherPeer(self)
        self._runner = GoalRunner(self, settings.service_timeout, self._on_end)
        goal = CalibrateGoal(self._capture, self._publisher, name, settings.model, output, settings.threads)
        self._runner.serve(Calibrate, "calibrate", goal)
        self._runner.serve(CheckCalibration, "check_calibration", CheckGoal(self._capture, self._publisher))
        self._auto_start, self._own_goal = AutoStart(), False
        self._last: Status = (
            OK,
            "waiting for capture to be ready" if settings.auto_start else "waiting for a goal",
            {},
        )
        # Through the action, so that an automatic run has feedback and can be cancelled like any other.
        self._own_client = ActionClient(self, Calibrate, "calibrate")
        if settings.auto_start:
            every(self, 0.25, self._start_if_due)
        report_diagnostics(self, name, self._status)
        self.get_logger().info(f"{self._last[1]}; results go to {output}")

    def destroy_node(self) -> None:
        self._runner.close()
        self._own_client.destroy()
        super().destroy_node()

    def _start_if_due(self) -> None:
        coverage = self._capture.coverage
        if self._runner.busy or self._own_goal or not self._own_client.server_is_ready():
            return
        if self._auto_start.is_due(coverage, time.monotonic()):
            self.get_logger().info(f"capture is ready: calibrating from {coverage.view_count} views")
            self._auto_start.started(coverage)
            self._own_goal = True
            self._own_client.send_goal_async(Calibrate.Goal()).add_done_callback(self._on_own_goal_answer)

    def _on_own_goal_answer(self, answer: Any) -> None:
        if not answer.result().accepted:
            self._own_goal = False
            self._auto_start.ended(time.monotonic(), worth_retrying=True)

    def _on_end(self, result: Any, error: Exception | None) -> None:
        if self._own_goal:
            self._own_goal = False
            self._auto_start.ended(time.monotonic(), worth_retrying=isinstance(error, Unavailable))
        if isinstance(result, Calibrate.Result):
            level = OK if result.accepted and result.verdict == "good" else WARN
            values = {
                key: getattr(result, key)
                for key in ("id", "verdict", "decision", "live", "uncertainty_px", "output_folder")
            }
        else:
            level = {"right": OK, "off": ERROR}.get(result.status, WARN)
            values = {key: getattr(result, key) for key in ("id", "status", "error_px")}
        if error is not None:
            level = OK if isinstance(error, Cancelled) else ERROR
        self._last = (level, result.message, values)
        if level == OK:
            self.get_logger().info(result.message)
        elif level == WARN:
            self.get_logger().warning(result.message)
        else:
            self.get_logger().error(result.message)

    def _status(self) -> Status:
        return (OK, f"working: {self._runner.job.stage}", {}) if self._runner.job else self._last


def main() -> int:
    return run_node(CalibrationNode)
