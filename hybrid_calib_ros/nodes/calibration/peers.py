"""Capture and the publisher, as the calibration node sees them. They may be on another machine."""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Callable, Mapping

from rclpy.node import Node
from std_srvs.srv import Trigger

from hybrid_calib_ros.capture.solving.attempt import LOCKED, ROLLED_BACK
from hybrid_calib_ros.errors import CalibrationError
from hybrid_calib_ros.formats import result_json
from hybrid_calib_ros.msg import Coverage, PublisherState
from hybrid_calib_ros.msg import Observations as ObservationsMessage
from hybrid_calib_ros.nodes.calibration.goal_runner import Job, Unavailable
from hybrid_calib_ros.nodes.calibration.views import Views, views_in
from hybrid_calib_ros.nodes.common.qos import LATCHED
from hybrid_calib_ros.nodes.messages import publisher_state
from hybrid_calib_ros.recalibration.gate import admission
from hybrid_calib_ros.records.rig import Result
from hybrid_calib_ros.srv import GetCalibration, GetObservations, SetCalibration

_FETCHES = 3  # tries to get all cameras' views of one moment; capture keeps an instant a second at most
_STATE_LAG_S = 2.0  # the longest wait for the publisher's state to show what it has just answered


class Refused(CalibrationError):
    """The publisher will not take the result, however often it is asked. `decision` says why."""

    def __init__(self, message: str, decision: str) -> None:
        super().__init__(message)
        self.decision = decision


class CapturePeer:
    def __init__(self, node: Node, services: Mapping[str, str], on_coverage: Callable[[Coverage], None]) -> None:
        self.cameras = list(services)
        self.coverage = Coverage()
        self._on_change = on_coverage
        self._growth: deque[tuple[float, int]] = deque(maxlen=1000)  # when the capture grew, and from how many views
        self._getters = {name: node.create_client(GetObservations, service) for name, service in services.items()}
        self.finish = node.create_client(Trigger, "capture/finish")
        self.reset = node.create_client(Trigger, "capture/reset")
        node.create_subscription(Coverage, "capture/coverage", self._on_coverage, LATCHED)

    def views(self, job: Job) -> tuple[Views, str]:
        """With the capture's id. Asking until nothing changes keeps a new instant from coming with half its views."""
        messages = self._ask(job)
        for _ in range(_FETCHES if len(messages) > 1 else 0):
            before = _extent(messages)
            messages = self._ask(job)
            if _extent(messages) == before:
                break
        views = views_in(messages)
        capture_id, *others = {message.capture_id for message in messages.values()}
        if others:
            raise Unavailable("capture started again while its views were fetched")
        return views, capture_id

    def views_before(self, moment: float) -> int:
        """How many of the capture's views are older than a moment of time.monotonic(), or of unknown age."""
        return next((count for grew, count in tuple(self._growth) if grew >= moment), self.coverage.view_count)

    def _ask(self, job: Job) -> dict[str, ObservationsMessage]:
        return {name: job.call(get).observations for name, get in self._getters.items()}

    def _on_coverage(self, coverage: Coverage) -> None:
        before = self.coverage
        self.coverage = coverage
        if coverage.capture_id != before.capture_id:
            self._growth.clear()
            if before.capture_id:  # otherwise we have just started, and the views may be from last week
                self._growth.append((time.monotonic(), 0))
        elif coverage.view_count > before.view_count:
            self._growth.append((time.monotonic(), before.view_count))
        self._on_change(coverage)


class PublisherPeer:
    def __init__(self, node: Node, on_state: Callable[[PublisherState], None]) -> None:
        self.state = PublisherState()
        self._on_change = on_state
        node.create_subscription(PublisherState, "publisher/state", self._on_state, LATCHED)
        self._get = node.create_client(GetCalibration, "publisher/get_calibration")
        self._set = node.create_client(SetCalibration, "publisher/set_calibration")

    def live(self, job: Job) -> tuple[Result | None, bool]:
        """The live calibration, and whether there was one before it."""
        answer = job.call(self._get)
        text = answer.calibration_json
        return result_json.decode(text, "the publisher's calibration") if text else None, bool(answer.earlier_ids)

    def make_live(self, job: Job, record: Result, replaces_id: str) -> None:
        text = result_json.encode(record)
        try:
            answer = job.call(self._set, calibration_json=text, replaces_id=replaces_id, force=job.goal.force)
        except Unavailable as error:
            raise Unavailable(f"{error} If the request got through, {record.id} is live all the same") from None
        if not answer.success:
            message = f"the publisher keeps what it has: {answer.message}"
            for words, decision in ((publisher_state.LOCKED, LOCKED), (admission.ROLLED_BACK, ROLLED_BACK)):
                if answer.message.endswith(words):
                    raise Refused(message, decision)
            raise Unavailable(message)
        deadline = time.monotonic() + _STATE_LAG_S
        while self.state.live_id != record.id and time.monotonic() < deadline:
            job.pause(0.02)

    def _on_state(self, state: PublisherState) -> None:
        self.state = state
        self._on_change(state)


def _extent(messages: Mapping[str, ObservationsMessage]) -> list[tuple[str, int]]:
    return [(message.capture_id, len(message.views)) for message in messages.values()]
