"""What the calibration nodes of a camera and of a rig share: the actions, the automatic start, and the reports."""

from __future__ import annotations

import os
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import cv2
from rclpy.action import ActionClient
from rclpy.node import Node

from hybrid_calib_ros.action import CheckCalibration
from hybrid_calib_ros.capture.solving.attempt import ROLLED_BACK, Attempt
from hybrid_calib_ros.capture.solving.auto_start import AutoStart
from hybrid_calib_ros.errors import InputError
from hybrid_calib_ros.formats.result_folder import check_writable
from hybrid_calib_ros.models import CAMERA_INFO_MODELS
from hybrid_calib_ros.msg import Coverage, PublisherState
from hybrid_calib_ros.nodes.calibration.announcer import Announcer
from hybrid_calib_ros.nodes.calibration.fresh_views import FreshViews
from hybrid_calib_ros.nodes.calibration.goal_runner import Cancelled, GoalRunner, Job
from hybrid_calib_ros.nodes.calibration.peers import CapturePeer, PublisherPeer
from hybrid_calib_ros.nodes.calibration.solve_goal import SolveGoal, SolveOptions, decision_after
from hybrid_calib_ros.nodes.common.diagnostics import every, report_diagnostics
from hybrid_calib_ros.nodes.common.parameters import setting
from hybrid_calib_ros.nodes.common.result_keeper import ResultKeeper
from hybrid_calib_ros.nodes.messages.coverage import standing_of
from hybrid_calib_ros.recalibration.store import camera_folder
from hybrid_calib_ros.srv import GetCalibration


@dataclass(frozen=True)
class SolveSettings:
    auto_start: bool = setting(True, "Calibrate when capture is ready, or gets no further.")
    model: str = setting("", "The model for CameraInfo. Empty chooses the best.", choices=CAMERA_INFO_MODELS)
    output: str = setting("", "The result folder. Empty: $ROS_HOME/hybrid_calib_ros/<name>/result.")
    working_distance_m: float = setting(
        0.0, "Every model is right at this distance [m]. 0: far away.", within=(1e-3, 1e6)
    )
    threads: int = setting(1, "The most threads that a solve may use.", within=(1, 256))
    service_timeout: float = setting(15.0, "Seconds to wait for capture or the publisher.", within=(0.1, 3600))


class CalibrationBase(Node):
    """A subclass calls `_prepare` with the name of its store, and then `_start` with its actions' work."""

    def _prepare(self, settings: SolveSettings, name: str) -> None:
        default_output = camera_folder(name) / "result"
        output = Path(os.path.expanduser(settings.output)).absolute() if settings.output else default_output
        try:
            check_writable(output)
        except InputError as error:
            self.get_logger().warning(f"{error}. Calibrations will still go to the publisher's store")
        cv2.setNumThreads(settings.threads)
        self._auto_start, self._own_goal, self._used_capture_id = AutoStart(), False, ""
        self._waiting = "waiting for capture to be ready" if settings.auto_start else "waiting for a goal"
        self._announcer = Announcer(self, self._waiting)
        self._result_keeper = ResultKeeper(self, output)
        self._capture, self._publisher = CapturePeer(self, self._on_coverage), PublisherPeer(self, self._on_publisher)
        self._fresh_views = FreshViews(self._capture, lambda: self._used_capture_id)
        self._runner = GoalRunner(self, settings.service_timeout, self._on_progress, self._on_end)
        self._settings, self._name = settings, name
        self._options = SolveOptions(
            settings.model, output, settings.threads, settings.working_distance_m or None, lambda: self._own_goal
        )

    def _start(self, action: Any, action_name: str, work: SolveGoal[Any, Any], check: Callable[[Job], None]) -> None:
        self._action, settings = action, self._settings
        self._runner.serve(action, action_name, work)
        self._runner.serve(CheckCalibration, "check_calibration", check)
        self.create_service(GetCalibration, "calibration/get_result", work.tell_last_result)
        # Through the action, so that an automatic run has feedback and can be cancelled like any other.
        self._own_client = ActionClient(self, action, action_name)
        if settings.auto_start:
            every(self, 1.0, self._start_if_due)
        report_diagnostics(self, self._name, lambda: self._announcer.diagnostics(self._runner.job))
        self.get_logger().info(f"{self._waiting}; results go to {self._options.output}")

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
        automatic, self._own_goal = self._own_goal, False
        if isinstance(result, CheckCalibration.Result):
            self._announcer.checked(job.goal, result, error, self._capture.coverage.capture_id)
        elif isinstance(error, Cancelled):
            self._announcer.solve_cancelled(result)
        else:
            self._on_calibrated(job.attempt, result, error, automatic)

    def _on_calibrated(self, attempt: Attempt, result: Any, error: Exception | None, automatic: bool) -> None:
        if error is not None and not attempt.decision:
            attempt = replace(attempt, decision=decision_after(error), why=result.message)
        self._used_capture_id = attempt.capture_id if attempt.live else self._used_capture_id
        self._auto_start.ended(attempt, time.monotonic(), automatic=automatic)
        self._announcer.solved(attempt, result, error, automatic=automatic)
