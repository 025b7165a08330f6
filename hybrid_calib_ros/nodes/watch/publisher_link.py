"""The rig's publisher, as the watch sees it. It may be on another machine, and may come and go."""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import Any

from rclpy.node import Node

from hybrid_calib_ros.msg import PublisherState
from hybrid_calib_ros.nodes.common.qos import LATCHED
from hybrid_calib_ros.srv import GetCalibration, SetCalibration

_ASK_AGAIN_S = 5.0  # a server drops its answers until it has discovered the client


class PublisherLink:
    def __init__(self, node: Node) -> None:
        self.state = PublisherState()
        self._getters = [
            node.create_client(GetCalibration, f"publisher/{name}")
            for name in ("get_board_calibration", "get_calibration")
        ]
        self._setter = node.create_client(SetCalibration, "publisher/set_calibration")
        self._answers: list[Any] = []
        self._asked_s = 0.0
        node.create_subscription(PublisherState, "publisher/state", self._on_state, LATCHED)

    def fetch(self) -> tuple[str, str] | None:
        """The texts of the board calibration and of the live rig. Call it until they have come."""
        if self._answers and all(answer.done() for answer in self._answers):
            (board, live), self._answers = (answer.result().calibration_json for answer in self._answers), []
            return board, live
        if self._answers and time.monotonic() - self._asked_s > _ASK_AGAIN_S:
            for getter, answer in zip(self._getters, self._answers, strict=True):
                if not answer.done():
                    getter.remove_pending_request(answer)
            self._answers = []
        if not self._answers and all(getter.service_is_ready() for getter in self._getters):
            self._answers = [getter.call_async(GetCalibration.Request()) for getter in self._getters]
            self._asked_s = time.monotonic()
        return None

    def offer(self, text: str, replaces_id: str, on_answer: Callable[[bool, str], None]) -> None:
        if not self._setter.service_is_ready():
            on_answer(False, "the publisher does not answer")
            return
        asked = self._setter.call_async(SetCalibration.Request(calibration_json=text, replaces_id=replaces_id))
        asked.add_done_callback(lambda done: on_answer(done.result().success, done.result().message))

    def _on_state(self, state: PublisherState) -> None:
        self.state = state
