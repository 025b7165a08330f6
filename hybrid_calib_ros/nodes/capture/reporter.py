"""What the capture node says as it goes: capture/coverage, and the log."""

from __future__ import annotations

import threading
import time
from collections import deque
from collections.abc import Callable

from rclpy.node import Node
from std_msgs.msg import Header

from hybrid_calib_ros.capture.guide import Guidance
from hybrid_calib_ros.capture.state import CaptureState
from hybrid_calib_ros.msg import Coverage
from hybrid_calib_ros.nodes.capture.cameras import Instant
from hybrid_calib_ros.nodes.common.qos import LATCHED
from hybrid_calib_ros.nodes.messages.coverage import coverage_message

_COVERAGE_PERIOD_S = 0.2  # while nothing changes but the image's stamp
_REMEMBERED_WARNINGS = 64


class Reporter:
    """Every thread calls it. `moment` gives the capture's present state, and the guidance for it."""

    def __init__(self, node: Node, moment: Callable[[], tuple[CaptureState, Guidance]], every_frame: bool) -> None:
        self._logger = node.get_logger()
        self._publisher = node.create_publisher(Coverage, "capture/coverage", LATCHED)
        self._moment = moment
        self._every_frame = every_frame
        self._lock = threading.Lock()
        self._headers = {"": Header()}  # by camera, of the newest instant that was dealt with
        self.outcome = ""  # of that instant
        self._published_s = 0.0
        self._said: deque[str] = deque(maxlen=_REMEMBERED_WARNINGS)
        self._logged_advice = ""
        self._logged_capture = ""

    def is_news(self, text: str) -> bool:
        if not text or text in self._said:
            return False
        self._said.append(text)
        return True

    def forget_what_was_said(self) -> None:
        self._said.clear()

    def dealt_with(self, instant: Instant, outcome: str) -> None:
        changed = outcome != self.outcome or outcome == "kept" or self._every_frame
        with self._lock:
            self._headers = {name: frame.header for name, frame in instant.frames.items()}
            self.outcome = outcome
        if changed or time.monotonic() - self._published_s >= _COVERAGE_PERIOD_S:
            self.report()

    def report(self) -> None:
        """Publish the coverage, and log the advice if it has changed."""
        with self._lock:
            state, guidance = self._moment()
            message = coverage_message(state, guidance)
            message.header = self._headers[guidance.advised_camera(self._headers)]
            message.image_outcome = self.outcome
            self._publisher.publish(message)
            self._published_s = time.monotonic()
            if state.capture_id != self._logged_capture and state.resumed:
                self._logger.info(f"resumed {state.view_count} views from the journal; capture/reset drops them")
            self._logged_capture = state.capture_id
            if self.is_news(guidance.problem):
                self._logger.warning(guidance.problem)
            if guidance.assessment and not guidance.problem and guidance.advice != self._logged_advice:
                self._logged_advice = guidance.advice
                if guidance.advice != guidance.solve.next_step:  # which the calibration node has logged
                    self._logger.info(f"{_summary(message, guidance)}. {guidance.advice}")


def _summary(coverage: Coverage, guidance: Guidance) -> str:
    summary = f"views: {coverage.assessed_view_count}, covered: {coverage.covered_fraction:.0%}"
    error_px = guidance.predicted_error_px
    return summary if error_px is None else f"{summary}, predicted error: {error_px:.2f} px"
