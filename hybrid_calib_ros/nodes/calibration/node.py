"""The calibration node: its two actions, and the automatic start."""

from __future__ import annotations

import os
import time
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import cv2
from rclpy.action import ActionClient
from rclpy.node import Node

from hybrid_calib_ros.action import Calibrate, CheckCalibration
from hybrid_calib_ros.capture.solving.attempt import ROLLED_BACK, Attempt
from hybrid_calib_ros.capture.solving.auto_start import AutoStart
from hybrid_calib_ros.errors import InputError
from hybrid_calib_ros.formats.result_folder import check_writable
from hybrid_calib_ros.launching.camera_names import camera_name_of
from hybrid_calib_ros.msg import Coverage, PublisherState
from hybrid_calib_ros.nodes.calibration.announcer import Announcer
from hybrid_calib_ros.nodes.calibration.calibrate_goal import CalibrateGoal, decision_after
from hybrid_calib_ros.nodes.calibration.check_goal import CheckGoal
from hybrid_calib_ros.nodes.calibration.goal_runner import Cancelled, GoalRunner, Job
from hybrid_calib_ros.nodes.calibration.peers import CapturePeer, PublisherPeer
from hybrid_calib_ros.nodes.calibration.result_keeper import ResultKeeper
from hybrid_calib_ros.nodes.calibration.settings import SolveSettings, Subject
from hybrid_calib_ros.nodes.common.diagnostics import every, report_diagnostics
from hybrid_calib_ros.nodes.common.parameters import declare, setting
from hybrid_calib_ros.nodes.common.runner import run_node
from hybrid_calib_ros.nodes.messages.calibrations import fill_result
from hybrid_calib_ros.nodes.messages.coverage import standing_of
from hybrid_calib_ros.recalibration.store import camera_folder
from hybrid_calib_ros.srv import GetCalibration


@dataclass(frozen=True)
class Settings(SolveSettings):
    camera_name: str = setting("", "Letters, digits and underscores. Empty: named after the namespace.")

    def subject(self, node: Node) -> Subject:
        name = self.camera_name or camera_name_of(node.get_namespace())
        return Subject(name, {name: "capture/get_observations"}, Calibrate, "calibrate", fill_result)


class CalibrationNode(Node):
    def __init__(self, parameters: type[SolveSettings]) -> None:
        super().__init__("calibration")
        settings = declare(self, parameters)
        subject = settings.subject(self)
        default_output = camera_folder(subject.store_name) / "result"  # this refuses a bad name, so it comes first
        output = Path(os.path.expanduser(settings.output) or default_output).absolute()
        try:
            check_writable(output)
        except InputError as error:
            self.get_logger().warning(f"{error}. Calibrations will still go to the publisher's store")
        cv2.setNumThreads(settings.threads)
        waiting = "waiting for capture to be ready" if settings.auto_start else "waiting for a goal"
        self._action = subject.action
        self._auto_start = AutoStart()
        self._own_goal = False
        self._announcer = Announcer(self, waiting)
        self._result_keeper = ResultKeeper(self, output)
        self._capture = CapturePeer(self, subject.views_services, self._on_coverage)
        publisher = PublisherPeer(self, self._on_publisher)

        calibrate = CalibrateGoal(subject, settings, output, self._capture, publisher, lambda: self._own_goal)
        self._check = CheckGoal(self._capture, publisher)
        self._runner = GoalRunner(self, settings.service_timeout, self._on_progress, self._on_end)
        self._runner.serve(subject.action, subject.action_name, calibrate)
        self._runner.serve(CheckCalibration, "check_calibration", self._check)
        self.create_service(GetCalibration, "calibration/get_result", calibrate.tell_last_result)
        # Through the action, so that an automatic run has feedback and can be cancelled like any other.
        self._own_client = ActionClient(self, subject.action, subject.action_name)
        if settings.auto_start:
            every(self, 1.0, self._start_if_due)
        report_diagnostics(self, subject.store_name, lambda: self._announcer.diagnostics(self._runner.job))
        self.get_logger().info(f"{waiting}; results go to {output}")

    def destroy_node(self) -> None:
        self._runner.close()
        self._result_keeper.close()
        self._own_client.destroy()
        super().destroy_node()

    def _on_coverage(self, coverage: Coverage) -> None:
        self._auto_start.follow(standing_of(coverage), time.monotonic())

    def _on_publisher(self, state: PublisherState) -> None:
        was_live = self._announcer.attempt.live
        self._announcer.follow(state)
        if was_live and (attempt := self._announcer.attempt).decision == ROLLED_BACK:
            self._auto_start.ended(attempt, time.monotonic(), automatic=False)
        if not state.locked:
            self._auto_start.unlocked(time.monotonic())
        self._result_keeper.follow(state)

    def _start_if_due(self) -> None:
        cause = self._auto_start.cause(time.monotonic())
        if cause and not self._runner.busy and not self._own_goal and self._own_client.server_is_ready():
            self.get_logger().info(f"{cause}: calibrating from {self._capture.coverage.view_count} views")
            self._auto_start.started(time.monotonic())
            self._own_goal = True
            self._own_client.send_goal_async(self._action.Goal()).add_done_callback(self._on_own_goal_answer)

    def _on_own_goal_answer(self, answer: Any) -> None:
        if not answer.result().accepted:
            self._own_goal = False
            self._auto_start.retry_later(time.monotonic())

    def _on_progress(self, job: Job) -> None:
        if isinstance(job.goal, self._action.Goal):
            self._announcer.progress(job.stage, job.fraction)

    def _on_end(self, job: Job, result: Any, error: Exception | None) -> None:
        automatic = self._own_goal
        self._own_goal = False
        if isinstance(result, CheckCalibration.Result):
            self._announcer.checked(job.goal, result, error, self._capture.coverage.capture_id)
        elif isinstance(error, Cancelled):
            self._announcer.solve_cancelled(result)
        else:
            self._on_calibrated(job.attempt, result, error, automatic)

    def _on_calibrated(self, attempt: Attempt, result: Any, error: Exception | None, automatic: bool) -> None:
        if error is not None and not attempt.decision:
            attempt = replace(attempt, decision=decision_after(error), why=result.message)
        if attempt.live:
            self._check.used_capture_id = attempt.capture_id
        self._auto_start.ended(attempt, time.monotonic(), automatic=automatic)
        self._announcer.solved(attempt, result, error, automatic=automatic)


def main() -> int:
    return run_node(lambda: CalibrationNode(Settings))
