"""One camera's or rig's status: what is live, what was found about it, what is going on, and what to do next.

The log, diagnostics, `control status` and the page all show what `status_of` returns. Whatever is said of a calibration
or a capture comes with its id, and is left out unless that is the live calibration or the running capture.
"""

from __future__ import annotations

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray
from rclpy.node import Node

from hybrid_calib_ros.capture.solving.attempt import ROLLED_BACK
from hybrid_calib_ros.capture.solving.summary import NOTHING_MORE, sentences
from hybrid_calib_ros.launching.camera_names import control_command
from hybrid_calib_ros.msg import CalibrationState, Coverage, PublisherState
from hybrid_calib_ros.nodes.common.diagnostics import ERROR, OK
from hybrid_calib_ros.nodes.common.qos import LATCHED
from hybrid_calib_ros.nodes.messages.reports import Check, Report

_TOPICS = {
    "capture": (Coverage, "capture/coverage"),
    "calibration": (CalibrationState, "calibration/state"),
    "publisher": (PublisherState, "publisher/state"),
}
_NODES = (*_TOPICS, "rectify", "watch")
_SILENT_S = 6.0  # each node reports once a second, and one that was killed stays in the graph for far longer
_NO_IMAGES = "waiting for images"
_NO_CALIBRATION = "no calibration"
_LOCK = (
    "The publisher is locked, so nothing can go live, be rolled back or be handed over. Restart it with locked:=false."
)


@dataclass(frozen=True)
class Heard:
    """Each node's newest message and line on /diagnostics. They are empty for a node that does not run."""

    namespace: str
    capture: Coverage = field(default_factory=Coverage)
    calibration: CalibrationState = field(default_factory=CalibrationState)
    publisher: PublisherState = field(default_factory=PublisherState)
    reports: Mapping[str, Report] = field(default_factory=dict)
    check: Check = field(default_factory=Check)
    silent: tuple[str, ...] = ()  # the nodes that have stopped reporting

    def report(self, node: str) -> Report:
        return Report() if node in self.silent else self.reports.get(node, Report())


@dataclass(frozen=True)
class Statement:
    """`title` is a word or two that read from across a room. `tone` is good, weak, failed, busy or plain."""

    title: str
    text: str = ""
    tone: str = "plain"
    details: tuple[str, ...] = ()
    calibration_id: str = ""


@dataclass(frozen=True)
class Status:
    """The texts of `now` and `last_solve` say what to do next. `now` may be `last_solve` itself."""

    live: Statement
    driver: str
    findings: Mapping[str, Statement]  # what "check" and "watch" say of the live calibration
    last_solve: Statement | None
    now: Statement
    warnings: tuple[str, ...]
    is_off: bool  # one of the findings is that the live calibration is no longer right
    is_usable: bool  # a good or weak calibration is being published, and is not off


def status_of(heard: Heard) -> Status:
    publisher = heard.publisher
    findings = _findings(heard)
    is_off = any(finding.tone == "failed" for finding in findings.values())
    last_solve = _last_solve(heard, is_off)
    now = _now(heard, last_solve, findings.get("check"), is_off)
    driver_advice = "" if is_off or publisher.driver_advice == now.text else publisher.driver_advice
    return Status(
        live=_live(heard, is_off, findings.get("watch")),
        driver=f"{publisher.driver_note} {driver_advice}".strip(),
        findings=findings,
        last_solve=last_solve,
        now=now,
        warnings=tuple(warning for warning in _warnings(heard) if warning != now.text),
        is_off=is_off,
        is_usable=publisher.verdict in ("good", "weak") and not publisher.problem and not is_off,
    )


def has_images(heard: Heard) -> bool:
    return bool(heard.capture.capture_id) and _NO_IMAGES not in heard.report("capture").message


def rig_cameras(heard: Heard) -> dict[str, str | None]:
    """Each camera's count of views, or None while it sends no images. Empty for a single camera."""
    values = heard.report("capture").values
    silent = values.get("silent_cameras", "").split(",")
    counts = {key.removeprefix("views_of_"): count for key, count in values.items() if key.startswith("views_of_")}
    return {name: None if name in silent else count for name, count in counts.items()}


def _live(heard: Heard, is_off: bool, watch: Statement | None) -> Statement:
    publisher = heard.publisher
    if not publisher.camera_name:
        return Statement("No publisher", "No publisher answers, so it is unknown what is live.", "weak")
    if not publisher.live_id:
        return Statement("Not calibrated", "There is no calibration yet.")
    about_it = partial(Statement, calibration_id=publisher.live_id)
    is_live = f"Calibration {publisher.live_id} is live"
    if _camera_fault(heard):
        return about_it("Live, with a camera fault", f"{is_live}, but the cameras' images do not fit it.", "failed")
    if is_off:
        return about_it("Live, but no longer right", f"{is_live}, but it is no longer right.", "failed")
    if publisher.problem:
        return about_it("Live, with a problem", f"{is_live}, but there is a problem.", "weak")
    if "watch" in heard.silent or (watch and watch.tone == "weak"):
        return about_it("Live, but not watched", f"{is_live}, but the watch cannot tell whether it is right.", "weak")
    verdict = publisher.verdict
    return about_it(f"{verdict.capitalize()}, and live", f"{is_live}, with the verdict {verdict}.", verdict)


def _findings(heard: Heard) -> dict[str, Statement]:
    """A finding of "off" silences the other's "right": each sees faults that the other cannot."""
    found = {"check": _check_finding(heard), "watch": _watch_finding(heard)}
    findings = {who: each for who, each in found.items() if each and each.calibration_id == heard.publisher.live_id}
    if any(each.tone == "failed" for each in findings.values()):
        return {who: each for who, each in findings.items() if each.tone != "good"}
    return findings


def _check_finding(heard: Heard) -> Statement | None:
    check = heard.check
    about_it = partial(Statement, calibration_id=check.id)
    # A check with no answer speaks of its views, so its words go when they do.
    is_unanswered = check.status not in ("right", "off") and check.capture_id == heard.capture.capture_id
    remark = sentences(check.message) if is_unanswered and not check.stage else ""
    if check.found_off:
        return about_it("No longer right", check.found_off, "failed", (f"A later check: {remark}",) if remark else ())
    if check.status == "right" and not check.stage:
        return about_it("Still right", check.message, "good")
    return about_it("Cannot tell" if check.status else "Not checked", remark, "weak") if remark else None


def _watch_finding(heard: Heard) -> Statement | None:
    report = heard.report("watch")
    if not report.values.get("id"):
        return None
    status = report.values.get("status")
    text = sentences(report.message.removeprefix(f"{status}. "))
    about_it = partial(Statement, text=text, calibration_id=report.values["id"])
    if status == "off" or _camera_fault(heard):
        return about_it(f"The watch finds {'it off' if status == 'off' else 'a fault'}", tone="failed")
    if status == "right" and report.level == OK:
        return about_it("The watch finds it right", tone="good")
    if report.level == OK:
        return about_it("The watch cannot tell yet")
    return about_it("The watch cannot tell", tone="weak")


def _camera_fault(heard: Heard) -> str:
    """The watch's words on swapped or frozen cameras, which it reports as an error with a cause."""
    watch = heard.report("watch")
    is_fault = watch.level == ERROR and watch.values.get("status") == "unknown" and watch.values.get("cause")
    return watch.message if is_fault and watch.values.get("id") == heard.publisher.live_id else ""


def _last_solve(heard: Heard, is_off: bool) -> Statement | None:
    solve = heard.calibration
    is_live = bool(solve.id) and solve.id == heard.publisher.live_id
    is_of_another_capture = heard.capture.capture_id and solve.capture_id not in ("", heard.capture.capture_id)
    if not solve.summary or is_of_another_capture or solve.live != is_live or (is_live and is_off):
        return None
    outcome = Statement(solve.verdict.capitalize(), solve.next_step, solve.verdict, tuple(solve.summary), solve.id)
    if is_off and solve.done:
        outcome = replace(outcome, text=_remedy(heard))
    if not solve.id:
        return replace(outcome, title="No result", tone="failed")
    if solve.decision == ROLLED_BACK:
        return replace(outcome, title="Rolled back", tone="weak")
    if not is_live and solve.verdict != "failed":
        return replace(outcome, title=f"{outcome.title}, but not live", tone="weak")
    return outcome


def _remedy(heard: Heard) -> str:
    """What to do about a live calibration that is off."""
    if fault := _camera_fault(heard):
        return fault
    if not heard.capture.capture_id:
        return "Calibrate again: show the board while calibrate.launch.py runs."
    if heard.capture.finished or heard.capture.capture_id == heard.calibration.capture_id:
        return _start_again(heard)
    return f"Calibrate again. {heard.capture.advice}"


def _start_again(heard: Heard) -> str:
    return f"For a new calibration, start again: {control_command('reset', heard.namespace)}"


def _now(heard: Heard, last_solve: Statement | None, check: Statement | None, is_off: bool) -> Statement:
    capture = heard.capture
    solve = heard.calibration
    if solve.stage:
        return Statement("Calibrating", tone="busy", details=(sentences(solve.stage),))
    if heard.check.stage:
        return replace(_guidance(heard), details=(sentences(f"checking: {heard.check.stage}"),))
    is_solved = bool(capture.capture_id) and solve.capture_id == capture.capture_id and not solve.wants_views
    if last_solve and is_solved:
        return last_solve
    # The views were shown for the check, so its answer comes before capture's wish for more.
    if (
        check
        and heard.check.status in ("right", "off")
        and heard.check.capture_id == capture.capture_id != solve.capture_id
    ):
        return replace(check, text=_remedy(heard) if is_off else NOTHING_MORE, details=(check.text,))
    if capture.view_count and not capture.finished and not is_solved:
        return _guidance(heard)
    if is_off:
        return Statement("Check the cameras" if _camera_fault(heard) else "No longer right", _remedy(heard), "failed")
    if not capture.capture_id and heard.publisher.live_id:
        step = heard.publisher.driver_advice or "To calibrate again, start calibrate.launch.py."
        return Statement("Calibrated", step)
    if capture.view_count:
        return Statement("Finished", _start_again(heard))
    guidance = _guidance(heard)
    if heard.publisher.live_id and guidance.tone == "plain":
        return replace(guidance, text=f"To calibrate again: {guidance.text}")
    return guidance


def _guidance(heard: Heard) -> Statement:
    capture = heard.capture
    report = heard.report("capture")
    if not capture.capture_id:
        absence = f"Capture does not answer in {heard.namespace}."
        return Statement("Waiting", "Start calibrate.launch.py, and check ROS_DOMAIN_ID.", "weak", (absence,))
    cameras = rig_cameras(heard)
    silent = [name for name, view_count in cameras.items() if view_count is None]
    if 0 < len(silent) < len(cameras):
        text = f"No images arrive from {' or '.join(silent)}. Check its driver and its cable."
        return Statement("Silent camera", text, "failed")
    if not has_images(heard):
        return Statement("No image", sentences(report.message), "failed")
    advice = sentences(capture.advice)
    if report.level != OK and sentences(report.message) == advice:
        return Statement("No board" if capture.image_outcome == "no_board" else "Not usable", advice, "weak")
    if capture.ready:
        return Statement("Enough views", advice, "good")
    return Statement("Keep going" if capture.view_count else "Show the board", advice)


def _warnings(heard: Heard) -> list[str]:
    publisher = heard.publisher
    warnings = [_LOCK] if publisher.locked else []
    if publisher.problem != _NO_CALIBRATION:
        warnings.append(publisher.problem)
    warnings.append(heard.report("capture").values.get("frame_loss", ""))
    warnings += [heard.report(node).message for node in _NODES if _has_trouble_of_its_own(heard, node)]
    warnings += [f"The {node} node does not answer." for node in heard.silent]
    return list(dict.fromkeys(sentences(warning) for warning in warnings if warning))


def _has_trouble_of_its_own(heard: Heard, node: str) -> bool:
    """Which the rest of the status does not tell of."""
    report = heard.report(node)
    if node in ("calibration", "watch"):
        return report.message.startswith("an internal error")
    if node != "capture" and _NO_IMAGES in report.message:
        return _NO_IMAGES not in heard.report("capture").message
    is_told = report.message.startswith(("publishing a", _NO_CALIBRATION, "The publisher is locked"))
    return report.level != OK and not is_told


class Follower:
    """Listens to the nodes in one namespace. Any thread may read `heard`; `on_news` runs on the executor's."""

    def __init__(self, node: Node, namespace: str) -> None:
        self._node = node
        self._prefix = namespace.rstrip("/") + "/"
        self.on_news: Callable[[], None] = lambda: None
        self._newest = Heard(namespace)
        self._heard_s: dict[str, float] = {}
        self._subscriptions: list[Any] = []

    @property
    def heard(self) -> Heard:
        silent = tuple(node for node in self._heard_s if self.silence_s(node) > _SILENT_S)
        emptied = {node: kind() for node, (kind, _) in _TOPICS.items() if node in silent}
        heard = replace(self._newest, silent=silent, **emptied)
        return replace(heard, check=Check.in_report(heard.report("calibration")))

    def silence_s(self, node: str) -> float:
        return time.monotonic() - self._heard_s.get(node, float("-inf"))

    def has_heard_all(self, running: set[str]) -> bool:
        """Whether each of our nodes among `running` has sent its line on /diagnostics and its message."""
        heard = self._newest
        is_blank = {"capture": not heard.capture.capture_id, "publisher": not heard.publisher.camera_name}
        return all(node in heard.reports and not is_blank.get(node) for node in running.intersection(_NODES))

    def start(self) -> None:
        if self._subscriptions:
            return
        subscribe = self._node.create_subscription
        self._subscriptions.append(subscribe(DiagnosticArray, "/diagnostics", self._on_diagnostics, 100))
        for node, (kind, topic) in _TOPICS.items():
            self._subscriptions.append(subscribe(kind, self._prefix + topic, partial(self._on_message, node), LATCHED))

    def stop(self) -> None:
        while self._subscriptions:
            self._node.destroy_subscription(self._subscriptions.pop())
        self._newest = Heard(self._newest.namespace)
        self._heard_s = {}

    def _on_message(self, node: str, message: Any) -> None:
        self._note(node, replace(self._newest, **{node: message}))

    def _on_diagnostics(self, array: DiagnosticArray) -> None:
        for line in array.status:
            node = line.name.removeprefix(self._prefix)
            if node in _NODES:
                report = Report(line.message, line.level, {each.key: each.value for each in line.values})
                self._note(node, replace(self._newest, reports={**self._newest.reports, node: report}))

    def _note(self, node: str, newest: Heard) -> None:
        self._newest = newest
        self._heard_s = {**self._heard_s, node: time.monotonic()}
        self.on_news()
