"""Tells the other nodes, the log and /diagnostics how a goal is going, and what came of it."""

from __future__ import annotations

import time
from dataclasses import replace
from typing import Any

from rclpy.node import Node

from hybrid_calib_ros.action import CheckCalibration
from hybrid_calib_ros.capture.solving.attempt import ROLLED_BACK, Attempt, SolveState
from hybrid_calib_ros.capture.solving.summary import Surroundings, state_after
from hybrid_calib_ros.launching.camera_names import control_command
from hybrid_calib_ros.msg import CalibrationState, PublisherState
from hybrid_calib_ros.nodes.calibration.goal_runner import Cancelled, Job
from hybrid_calib_ros.nodes.common import diagnostics
from hybrid_calib_ros.nodes.common.diagnostics import ERROR, OK, WARN
from hybrid_calib_ros.nodes.common.qos import LATCHED
from hybrid_calib_ros.nodes.messages.calibration_state import STATE_TOPIC, state_to_message
from hybrid_calib_ros.nodes.messages.reports import Check
from hybrid_calib_ros.nodes.status import Heard, status_of

_LOG_PERIOD_S = 1.0  # of the progress


class Announcer:
    """For the executor's thread. `attempt` is the last one that ended, and follows what the publisher does with it."""

    def __init__(self, node: Node, waiting: str) -> None:
        self._log = node.get_logger()
        self._namespace = node.get_namespace()
        self._states = node.create_publisher(CalibrationState, STATE_TOPIC, LATCHED)
        self.attempt = Attempt()
        self._state = SolveState()
        self._publisher = PublisherState()
        self._check = Check()  # the last one since the live calibration went live
        self._found_off: dict[str, str] = {}  # by calibration: it stays off when a rollback brings it back
        self._last_goal: diagnostics.Status = (OK, waiting, {})
        self._status = status_of(Heard(self._namespace))
        self._logged: list[str] = []
        self._logged_stage = ""
        self._logged_stage_s = 0.0
        self._states.publish(state_to_message(self._state))

    def progress(self, stage: str, fraction: float) -> None:
        """Of a solve. An empty stage says that none is running."""
        self._publish(replace(self._state, stage=stage, fraction=fraction))
        if stage not in ("", "done", self._logged_stage) and time.monotonic() - self._logged_stage_s >= _LOG_PERIOD_S:
            self._logged_stage = stage
            self._logged_stage_s = time.monotonic()
            self._log.info(f"calibrating: {stage}, {fraction:.0%}")

    def solve_cancelled(self, result: Any) -> None:
        self.progress("", 0.0)
        self._last_goal = (OK, result.message, _solve_values(result))
        self._log.info(result.message)

    def solved(self, attempt: Attempt, result: Any, error: Exception | None, *, automatic: bool) -> None:
        self._state = SolveState()
        self._logged = []
        self._announce(attempt)
        values = _solve_values(result)
        if attempt.id != values["id"]:  # more views have only confirmed the result that was reported before
            return
        level = OK if result.accepted and result.verdict == "good" else WARN
        if error is not None:  # too few views so far are no fault of the robot's
            level = WARN if automatic and attempt.wants_views else ERROR
        self._last_goal = (level, result.message, values)

    def checked(self, goal: Any, result: Any, error: Exception | None, capture_id: str) -> None:
        checked_id = result.id or ("" if goal.calibration_file else self._publisher.live_id)
        status = "" if error else result.status
        if checked_id and status in ("right", "off"):
            self._found_off[checked_id] = result.message if status == "off" else ""
        if checked_id == self._publisher.live_id:
            self._check = Check(checked_id, capture_id, status, result.message)
        level = OK if isinstance(error, Cancelled) else {"right": OK, "unknown": WARN}.get(status, ERROR)
        if goal.calibration_file or checked_id == self._publisher.live_id:
            values = {key: getattr(result, key) for key in ("id", "status", "error_px")}
            self._last_goal = (level, result.message, values)
        self._say(level, f"check of {checked_id}: {result.message}" if checked_id else result.message)
        self._announce(self.attempt)

    def follow(self, publisher: PublisherState) -> None:
        is_replaced = self._publisher.live_id not in ("", publisher.live_id)
        self._publisher = publisher
        if is_replaced:
            self._check = Check()
        attempt = self.attempt
        if attempt.live and attempt.id in publisher.rolled_back_ids:
            attempt = replace(attempt, live=False, decision=ROLLED_BACK, why="it was rolled back")
        elif attempt.live and publisher.live_id not in ("", attempt.id):
            attempt = replace(attempt, live=False, why="another has taken its place")
        self._announce(attempt)
        if is_replaced and self._last_goal[2].get("id") != publisher.live_id:  # its words were of another calibration
            self._last_goal = (OK, self._status.live.text, {})
            if attempt.decision == ROLLED_BACK:
                self._last_goal = (WARN, f"calibration {attempt.id} was rolled back", {"id": attempt.id, "live": False})

    def diagnostics(self, job: Job | None) -> diagnostics.Status:
        check = self._live_check()
        level, message, values = self._last_goal
        if self._status.is_off:
            level = ERROR
            message = check.found_off
        if job is None:
            return level, message, {**values, **check.values()}
        if isinstance(job.goal, CheckCalibration.Goal):
            check = replace(check, stage=job.stage, fraction=round(job.fraction, 2))
        return ERROR if self._status.is_off else OK, f"working: {job.stage}", check.values()

    def _live_check(self) -> Check:
        live_id = self._publisher.live_id
        return replace(self._check, id=live_id, found_off=self._found_off.get(live_id, ""))

    def _announce(self, attempt: Attempt) -> None:
        publisher = self._publisher
        is_live = bool(attempt.id) and attempt.id == publisher.live_id
        self.attempt = replace(attempt, live=True) if is_live else attempt
        driver = (publisher.driver_note, publisher.driver_advice) if is_live else ()
        around = Surroundings(control_command("reset", self._namespace), bool(publisher.live_id), *driver)
        state = state_after(self.attempt, around) if attempt.decision else SolveState()
        # Without capture, which logs its own advice, and the watch, since /diagnostics is costly to follow.
        solve = state_to_message(state)
        heard = Heard(self._namespace, calibration=solve, publisher=publisher, check=self._live_check())
        self._status = status_of(heard)
        if self._status.is_off and state.done:  # capture shows this step
            state = replace(state, next_step=self._status.now.text)
        self._publish(replace(state, stage=self._state.stage, fraction=self._state.fraction))
        if not self._state.stage:  # or the running solve is about to say it all anew
            self._log_news()

    def _log_news(self) -> None:
        status = self._status
        solve = status.last_solve
        lines = list(solve.details) if solve else []
        if status.live.calibration_id and not (solve and solve.calibration_id == status.live.calibration_id):
            lines.append(status.live.text)
        if solve or status.is_off:
            lines.append(f"Next: {(solve or status.now).text}")
        is_good = (solve or status.live).tone == "good" and not status.is_off
        for line in lines:
            if line not in self._logged:
                self._say(OK if is_good else WARN, line)
        self._logged = lines

    def _say(self, level: bytes, text: str) -> None:
        """rclpy wants a line of code for each severity."""
        if level == OK:
            self._log.info(text)
        elif level == WARN:
            self._log.warning(text)
        else:
            self._log.error(text)

    def _publish(self, state: SolveState) -> None:
        if state != self._state:
            self._state = state
            self._states.publish(state_to_message(state))


def _solve_values(result: Any) -> dict[str, object]:
    keys = ("verdict", "decision", "live", "uncertainty_px", "output_folder")
    values = {key: getattr(result, key) for key in keys if hasattr(result, key)}
    values["id"] = getattr(result, "rig", result).id
    is_unknown = result.verdict == "failed" and "uncertainty_px" in values
    return values | {"uncertainty_px": float("nan")} if is_unknown else values
