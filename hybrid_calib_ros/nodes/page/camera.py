"""What the page hears from the nodes of one camera, or of one rig."""

from __future__ import annotations

import re
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from action_msgs.msg import GoalStatus, GoalStatusArray
from diagnostic_msgs.msg import DiagnosticArray
from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import Image

from hybrid_calib_ros.action import CheckCalibration
from hybrid_calib_ros.errors import InputError
from hybrid_calib_ros.launching.camera_names import words
from hybrid_calib_ros.msg import CalibrationState, Coverage, PublisherState
from hybrid_calib_ros.nodes.common.image_stream import ImageStream
from hybrid_calib_ros.nodes.common.qos import LATCHED
from hybrid_calib_ros.nodes.page.calls import Calls

# Best effort would lose most frames of this size. With a queue of one, a slow page skips frames and holds nobody up.
_NEWEST_ONLY = QoSProfile(depth=1, reliability=ReliabilityPolicy.RELIABLE)
_COMPARISON_PERIOD_S = 0.5
_RUNNING = (GoalStatus.STATUS_ACCEPTED, GoalStatus.STATUS_EXECUTING)
_MOST_CAMERAS = 32


@dataclass(frozen=True)
class Report:
    """A node's line on /diagnostics."""

    message: str = ""
    is_trouble: bool = False
    values: dict[str, str] = field(default_factory=dict)
    heard_s: float = 0.0


@dataclass(frozen=True)
class Heard:
    """The newest of everything. `checked_capture_id` is the capture that was running when the last check ended."""

    coverage: Coverage = field(default_factory=Coverage)
    solve: CalibrationState = field(default_factory=CalibrationState)
    publisher: PublisherState = field(default_factory=PublisherState)
    reports: dict[str, Report] = field(default_factory=dict)
    is_checking: bool = False
    check_stage: str = ""
    check_fraction: float = 0.0
    checked_capture_id: str = ""
    services: frozenset[str] = frozenset()  # those of `Calls` that have a server

    def report(self, node: str) -> Report:
        return self.reports.get(node, Report())


class Camera:
    """`follow` is for the executor's thread. Any other may read `heard`, `overlay` and `images`.

    Those are only ever replaced whole, and `on_news` is then called on the executor's thread.
    """

    def __init__(self, node: Node, namespace: str) -> None:
        self._node, self.namespace, self._prefix = node, namespace, namespace.rstrip("/") + "/"
        self.calls = Calls(node, self._prefix)
        self.heard = Heard()
        self.overlay: Image | None = None
        self.images: dict[str, Any] = {}  # by topic, in the cameras' order; None until one has come
        self.on_news: Callable[[], None] = lambda: None
        self._subscriptions: list[Any] = []
        self._overlay_subscription = None
        self._streams: list[ImageStream] = []

    def follow(self, *, state: bool, overlay: bool, images: bool) -> None:
        """Subscribe to just what is wanted. Capture draws no overlay, and may rest, while nobody takes it."""
        if state and not self._subscriptions:
            self._subscribe()
        elif self._subscriptions and not state:
            while self._subscriptions:
                self._node.destroy_subscription(self._subscriptions.pop())
            self.heard = Heard(checked_capture_id=self.heard.checked_capture_id)
        if state:
            self._note(services=self.calls.served())
        self._follow_overlay(overlay)
        self._follow_images(words(self.heard.publisher.image_topic) if images else [])

    def _subscribe(self) -> None:
        feedback = CheckCalibration.Impl.FeedbackMessage
        topics = (
            (Coverage, "capture/coverage", lambda message: self._note(coverage=message), LATCHED),
            (CalibrationState, "calibration/state", lambda message: self._note(solve=message), LATCHED),
            (PublisherState, "publisher/state", lambda message: self._note(publisher=message), LATCHED),
            # By its topics, so that a check shows whoever started it, and also after this node's restart.
            (GoalStatusArray, "check_calibration/_action/status", self._on_check_status, LATCHED),
            (feedback, "check_calibration/_action/feedback", self._on_check_feedback, 1),
        )
        self._subscriptions = [
            self._node.create_subscription(DiagnosticArray, "/diagnostics", self._on_diagnostics, 50),
            *(self._node.create_subscription(kind, self._prefix + topic, *rest) for kind, topic, *rest in topics),
        ]

    def _follow_overlay(self, wanted: bool) -> None:
        if wanted and self._overlay_subscription is None:
            topic = f"{self._prefix}capture/overlay"
            self._overlay_subscription = self._node.create_subscription(Image, topic, self._on_overlay, _NEWEST_ONLY)
        elif self._overlay_subscription is not None and not wanted:
            self._node.destroy_subscription(self._overlay_subscription)
            self._overlay_subscription = self.overlay = None

    def _follow_images(self, topics: list[str]) -> None:
        if topics == list(self.images):
            return
        while self._streams:
            self._streams.pop().close()
        self.images = dict.fromkeys(topics)
        for topic in topics:
            self._streams.append(ImageStream(self._node, partial(self._on_image, topic), topic=topic))
            self._streams[-1].sample_every(_COMPARISON_PERIOD_S)

    def _note(self, **news: Any) -> None:
        self.heard = replace(self.heard, **news)
        self.on_news()

    def _on_overlay(self, message: Image) -> None:
        self.overlay = message
        self.on_news()

    def _on_image(self, topic: str, message: Any) -> None:
        if topic in self.images:
            self.images = {**self.images, topic: message}
            self.on_news()

    def _on_check_status(self, message: GoalStatusArray) -> None:
        is_checking = any(goal.status in _RUNNING for goal in message.status_list)
        if self.heard.is_checking and not is_checking:
            self._note(check_stage="", check_fraction=0.0, checked_capture_id=self.heard.coverage.capture_id)
        self._note(is_checking=is_checking)

    def _on_check_feedback(self, message: Any) -> None:
        self._note(check_stage=message.feedback.stage, check_fraction=message.feedback.fraction)

    def _on_diagnostics(self, array: DiagnosticArray) -> None:
        for status in array.status:
            node = status.name.removeprefix(self._prefix)
            if node not in ("capture", "calibration", "publisher"):
                continue
            values = {entry.key: entry.value for entry in status.values}
            report = Report(status.message, status.level != status.OK, values, time.monotonic())
            self._note(reports={**self.heard.reports, node: report})
            # A node that was killed in mid-check never says that the goal has ended.
            is_idle = node == "calibration" and not status.message.startswith("working")
            if is_idle and self.heard.is_checking and self.heard.check_stage:
                self._on_check_status(GoalStatusArray())


def namespaces_in(text: str) -> list[str]:
    namespaces = list(dict.fromkeys("/" + word.strip("/") for word in words(text)))
    if not 0 < len(namespaces) <= _MOST_CAMERAS:
        raise InputError(f"the parameter cameras must list 1 to {_MOST_CAMERAS} namespaces, not {text!r:.120}")
    for namespace in namespaces:
        if not re.fullmatch(r"/|(/[A-Za-z_]\w{0,100})+", namespace, re.ASCII):
            raise InputError(f"{namespace!r:.120} in cameras is not a namespace, such as /camera/hybrid_calib")
    return namespaces
