"""Tells capture and the log how a solve is going, and how it ended."""

from __future__ import annotations

import time
from dataclasses import replace

from rclpy.node import Node

from hybrid_calib_ros.capture.solving.attempt import ROLLED_BACK, Attempt, SolveState
from hybrid_calib_ros.capture.solving.summary import Surroundings, state_after
from hybrid_calib_ros.launching.camera_names import control_command
from hybrid_calib_ros.msg import CalibrationState, PublisherState
from hybrid_calib_ros.nodes.common.qos import LATCHED
from hybrid_calib_ros.nodes.messages.calibration_state import STATE_TOPIC, state_to_message

_LOG_PERIOD_S = 1.0  # of the progress


class Announcer:
    """For the executor's thread. `attempt` is the last one that ended, and follows what the publisher does with it."""

    def __init__(self, node: Node) -> None:
        self._log = node.get_logger()
        self._publisher = node.create_publisher(CalibrationState, STATE_TOPIC, LATCHED)
        self._start_again = control_command("reset", node.get_namespace())
        self.attempt = Attempt()
        self._state, self._robot = SolveState(), PublisherState()
        self._logged_stage, self._logged_s = "", 0.0
        self._publisher.publish(state_to_message(self._state))

    def progress(self, stage: str, fraction: float) -> None:
        """An empty stage says that no solve is running."""
        self._publish(replace(self._state, stage=stage, fraction=fraction))
        if stage not in ("", "done", self._logged_stage) and time.monotonic() - self._logged_s >= _LOG_PERIOD_S:
            self._logged_stage, self._logged_s = stage, time.monotonic()
            self._log.info(f"calibrating: {stage}, {fraction:.0%}")

    def ended(self, attempt: Attempt) -> None:
        self._state = SolveState()
        self._announce(attempt)

    def follow(self, robot: PublisherState) -> None:
        self._robot, attempt = robot, self.attempt
        if not attempt.id:
            return
        if attempt.id == robot.live_id:
            attempt = replace(attempt, live=True)
        elif attempt.live and attempt.id in robot.rolled_back_ids:
            attempt = replace(attempt, live=False, decision=ROLLED_BACK, why="it was rolled back")
        elif attempt.live and robot.live_id:
            attempt = replace(attempt, live=False, why="another has taken its place")
        self._announce(attempt)

    def _announce(self, attempt: Attempt) -> None:
        self.attempt, before, robot = attempt, self._state, self._robot
        driver = (robot.driver_note, robot.driver_advice) if robot.live_id == attempt.id else ()
        state = state_after(attempt, Surroundings(self._start_again, bool(robot.live_id), *driver))
        self._publish(replace(state, stage=before.stage, fraction=before.fraction))
        lines = [line for line in state.summary if line not in before.summary]
        if before.stage:  # the running solve is about to say it all anew
            return
        for line in lines + [f"Next: {state.next_step}"] * (state.next_step != before.next_step):
            if attempt.live and attempt.verdict == "good":
                self._log.info(line)
            else:
                self._log.warning(line)

    def _publish(self, state: SolveState) -> None:
        if state != self._state:
            self._state = state
            self._publisher.publish(state_to_message(state))
