"""What the capture nodes of a camera and of a rig share: the pace, the reports, the services and the loop."""

from __future__ import annotations

import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any, Generic

import cv2
from rclpy.node import Node
from std_msgs.msg import Header
from std_srvs.srv import Trigger

from hybrid_calib_ros.basics import limits
from hybrid_calib_ros.basics.arrays import Image
from hybrid_calib_ros.capture.guide import LOCK_NOTICE, Guidance, Guide
from hybrid_calib_ros.capture.idling import Pace
from hybrid_calib_ros.capture.rig.session import RigSession
from hybrid_calib_ros.capture.session import CaptureSession, Earlier, Examined
from hybrid_calib_ros.capture.workers import NewestWorker
from hybrid_calib_ros.errors import InputError
from hybrid_calib_ros.formats.journal import Journal
from hybrid_calib_ros.launching.camera_names import control_command, raw_topic
from hybrid_calib_ros.msg import CalibrationState, Coverage, PublisherState
from hybrid_calib_ros.nodes.capture.board_service import serve_board
from hybrid_calib_ros.nodes.capture.overlay_output import Frame, OverlayOutput, Shot
from hybrid_calib_ros.nodes.common.diagnostics import ERROR, OK, WARN, Status, every, report_diagnostics
from hybrid_calib_ros.nodes.common.image_stream import ImageStream
from hybrid_calib_ros.nodes.common.parameters import setting
from hybrid_calib_ros.nodes.common.qos import LATCHED
from hybrid_calib_ros.nodes.common.runner import run_node
from hybrid_calib_ros.nodes.common.target_settings import TargetSettings
from hybrid_calib_ros.nodes.messages.calibration_state import STATE_TOPIC, state_from_message
from hybrid_calib_ros.nodes.messages.coverage import coverage_message
from hybrid_calib_ros.nodes.messages.observations import observations_to_message
from hybrid_calib_ros.recalibration.store import camera_folder
from hybrid_calib_ros.records.observations import Observations
from hybrid_calib_ros.srv import GetObservations
from hybrid_calib_ros.targets import Target

_COVERAGE_PERIOD_S = 0.2  # while nothing changes but the image's stamp
_LAGGING_S = 0.2  # of skipped frames: the board may have been moved and come to rest in that time
_REMEMBERED_WARNINGS = 64


@dataclass(frozen=True)
class CaptureSettings(TargetSettings):
    max_views: int = setting(200, "The most views that are kept from a live camera.", within=(1, limits.MAX_VIEWS))
    window: bool = setting(False, "Show the overlay in a window, if there is a display.")
    journal: bool = setting(True, "Write each view to disk, and resume after a restart.")
    stale_after: float = setting(
        86400.0, "After this long without a board, unfinished views are dropped [s].", within=(1, 1e9)
    )


class CaptureBase(Node, Generic[Shot]):
    """The executor only passes messages on. One thread examines the newest `Shot`, and the guide has its own.

    A subclass calls `_prepare` and then `_start`. `name` names its store. With `every_frame`, it never rests, and
    reports on each.
    """

    _session: CaptureSession | RigSession
    _guide: Guide

    def _prepare(self, settings: CaptureSettings, name: str, *, every_frame: bool = False) -> None:
        self._settings, self._name, self._every_frame = settings, name, every_frame
        self._target, self._folder = settings.board(), camera_folder(name) / "journal"
        self._start_again = control_command("reset", self.get_namespace())
        self._journals: list[Journal] = []
        self._journal_problem = ""
        self._reporting = threading.Lock()
        self._latest: tuple[Header, str] = (Header(), "")  # the newest image that was dealt with, and its outcome
        self._said: deque[str] = deque(maxlen=_REMEMBERED_WARNINGS)
        self._logged_advice, self._logged_capture = "", ""
        self._published_s = 0.0
        self._pace = Pace(lambda: every_frame or self._overlay.is_watched)
        self._examined_count, self._examined_stamp_s = 0, 0.0
        self._newest: Shot | None = None

    def _start(self, streams: Sequence[ImageStream], draw: Callable[[Shot, Examined, Guidance], Image]) -> None:
        self._streams, title = streams, f"Capture: {self._name}" if self._settings.window else None
        self._topics = ",".join(stream.topic for stream in streams)
        self._make_session_and_guide()
        self._coverage = self.create_publisher(Coverage, "capture/coverage", LATCHED)
        self._overlay = OverlayOutput(self, self._guidance, draw, title)
        self._examiner = NewestWorker("Detection", self._deal_with)
        self._serve("capture/reset", lambda: self._session.reset(), "dropped {} views, and started a fresh capture")
        self._serve("capture/finish", lambda: self._session.finish(), "finished the capture with {} views")
        serve_board(self, self._look_for)
        self.create_subscription(CalibrationState, STATE_TOPIC, self._on_solve, LATCHED)
        self.create_subscription(PublisherState, "publisher/state", self._on_publisher, LATCHED)
        every(self, 1.0, self._keep_time)
        report_diagnostics(self, self._name, self._status)
        self.get_logger().info(f"looking for {self._target.describe()} on {self._topics}")
        self._report()
        self._guide.follow(self._session.state)

    def destroy_node(self) -> None:
        self._examiner.stop()
        self._guide.stop()
        self._overlay.close()
        for journal in self._journals:
            journal.close()
        super().destroy_node()

    def _make_session_and_guide(self) -> None:
        """For `_target`."""
        raise NotImplementedError

    def _look_at(self, shot: Shot) -> tuple[Examined, Image | None]:
        """What became of it, and the image in which to look for why the board was missed. May raise InputError."""
        raise NotImplementedError

    def _glance(self, shot: Shot) -> tuple[Image, Image]:
        """An image that changes whenever the scene does, and one as `_look_at` gives it. May raise InputError."""
        raise NotImplementedError

    def _header_of(self, shot: Shot) -> Header:
        return shot.header

    def _stream(self, topic: str, receive: Callable[[Any], None], depth: int = 1) -> ImageStream:
        return ImageStream(self, receive, topic=topic, depth=depth, purpose=f"to look for {self._target.describe()}")

    def _open_journal(self, topic: str) -> Journal | None:
        if not self._settings.journal:
            return None
        try:
            self._journals.append(Journal(self._folder, raw_topic(self.resolve_topic_name(topic))))
            return self._journals[-1]
        except OSError as error:
            self._journal_problem = f"there is no journal, so a restart will lose the views: {error}"
            self.get_logger().warning(self._journal_problem)
            return None

    def _look_for(self, target: Target) -> str:
        """The views of the board before stay in the journal, as they would if the node were started anew."""
        if target.flags() != self._target.flags():
            self._examiner.stop()
            self._guide.stop()
            self._target, locked = target, self._guide.locked
            self._make_session_and_guide()
            self._guide.locked, self._examiner = locked, NewestWorker("Detection", self._deal_with)
            for stream in self._streams:
                stream.purpose = f"to look for {target.describe()}"
            self.get_logger().info(f"looking for {target.describe()} from now on: {target.flags()}")
            self._pace.wake()
            self._report()
            self._guide.follow(self._session.state)
        return f"capture looks for {target.describe()}"

    def _guidance(self) -> Guidance:
        return self._guide.guidance(self._session.state)

    def _on_solve(self, message: CalibrationState) -> None:
        solve = state_from_message(message)
        self._guide.hear(solve)
        with self._minding_the_journal():
            self._session.hear(solve)
        self._report()

    def _on_publisher(self, state: PublisherState) -> None:
        if state.locked and not self._guide.locked:
            self.get_logger().warning(LOCK_NOTICE)
        if state.locked != self._guide.locked:
            self._guide.locked = state.locked
            self._report()

    def _keep_time(self) -> None:
        """What must happen even when no frame comes."""
        self._guide.stream_problem = next(filter(None, (stream.loss() for stream in self._streams)), "")
        if not self._silence():  # which a lossy stream falls into between two frames
            self._session.frames_are_lost = bool(self._guide.stream_problem)
        self._overlay.keep_fresh()
        self._set_pace()
        with self._minding_the_journal():
            if self._session.finish_if_over():
                self.get_logger().info(f"finished the capture with {self._session.state.view_count} views")
                self._report()

    def _silence(self) -> str:
        return next(filter(None, (stream.silence() for stream in self._streams)), "")

    def _set_pace(self) -> None:
        for stream in self._streams:
            stream.sample_every(self._pace.period_s)

    @contextmanager
    def _minding_the_journal(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            if self._is_news(problem := f"the journal cannot be removed, so a restart will resume its views: {error}"):
                self.get_logger().warning(problem)

    def _submit(self, shot: Shot) -> None:
        if self._newest:
            shot.before, self._newest.before = self._newest, None
        self._newest = shot
        if not self._every_frame and self._examiner.is_busy:
            self._overlay.preview(shot)
        self._examiner.submit(shot)

    def _deal_with(self, shot: Shot) -> None:
        if not self._pace.is_idle:
            self._examine(shot)
        elif not self._pace.budget.wait_s:
            with self._pace.budget.spending():
                if not self._pass_over(shot):
                    self._examine(shot)
            self._set_pace()

    def _pass_over(self, shot: Shot) -> bool:
        """Deal with it cheaply if it shows nothing new. Returns whether it did."""
        if self._latest[1] != "no_board":
            return False
        try:
            scene, image = self._glance(shot)
        except InputError:
            return False
        if self._pace.budget.shows_news(scene):
            return False
        self._guide.watch(image, Examined("no_board"), self._session.state)
        self._dealt_with(self._header_of(shot), "no_board")
        return True

    def _examine(self, shot: Shot) -> None:
        try:
            examined, image = self._look_at(shot)
        except InputError as error:
            examined, image = Examined("unreadable", problem=f"An image was skipped: {error}."), None
        self._examined_count, self._examined_stamp_s = self._examined_count + 1, shot.stamp_s
        self._guide.watch(image, examined, self._session.state)
        self._overlay.show(shot, examined)
        if self._is_news(examined.note):
            self.get_logger().info(examined.note)
        self._pace.note(examined.outcome)
        self._dealt_with(self._header_of(shot), examined.outcome)

    def _if_skipped(self, before: Frame | None) -> Earlier | None:
        if before and before.stamp_s - self._examined_stamp_s > _LAGGING_S:
            with suppress(InputError):
                return before.grey(), before.stamp_s
        return None

    def _dealt_with(self, header: Header, outcome: str) -> None:
        changed = outcome != self._latest[1] or outcome == "kept" or self._every_frame
        self._latest = (header, outcome)
        if changed or time.monotonic() - self._published_s >= _COVERAGE_PERIOD_S:
            self._report()

    def _is_news(self, text: str) -> bool:
        if not text or text in self._said:
            return False
        self._said.append(text)
        return True

    def _report(self) -> None:
        """Publish the coverage, and log the advice if it has changed. Every thread calls this."""
        with self._reporting:
            header, outcome = self._latest  # before the state, which then includes this image's view
            state = self._session.state
            guidance = self._guide.guidance(state)
            message = coverage_message(state, guidance)
            message.header, message.image_outcome = header, outcome
            self._coverage.publish(message)
            self._published_s = time.monotonic()
            if state.capture_id != self._logged_capture and state.resumed:
                self.get_logger().info(f"resumed {state.view_count} views from the journal; capture/reset drops them")
            self._logged_capture = state.capture_id
            if self._is_news(guidance.problem):
                self.get_logger().warning(guidance.problem)
            said_by_the_solve = message.advice == guidance.solve.next_step
            if message.rows and not guidance.problem and message.advice != self._logged_advice:
                self._logged_advice = message.advice
                if not said_by_the_solve:
                    self.get_logger().info(f"{_summary(message, guidance)}. {message.advice}")

    def _serve_views(self, name: str, observations_in: Callable[[Any], Observations | None]) -> None:
        def respond(_: Any, response: Any) -> Any:
            state = self._session.state
            if observations := observations_in(state):
                response.observations = observations_to_message(observations, state.capture_id, self._target.flags())
            return response

        self.create_service(GetObservations, name, respond)

    def _serve(self, name: str, action: Callable[[], None], done: str) -> None:
        def respond(_: Any, response: Any) -> Any:
            response.message = done.format(self._session.state.view_count)
            try:
                action()
                response.success = True
            except OSError as error:
                response.message = f"nothing has changed, because the journal cannot be removed: {error}"
            self.get_logger().info(response.message)
            self._said.clear()
            self._pace.wake()
            self._report()
            return response

        self.create_service(Trigger, name, respond)

    def _status(self) -> Status:
        state = self._session.state
        guidance = self._guide.guidance(state)
        message = coverage_message(state, guidance)
        values = {
            "image_topic": self._topics,
            "board": self._target.flags(),
            "images_received": sum(stream.received for stream in self._streams),
            "images_examined": self._examined_count,
            "views": state.view_count,
            "covered_fraction": f"{message.covered_fraction:.2f}",
            "predicted_error_px": f"{message.predicted_error_px:.3f}",
            "ready": guidance.ready,
        }
        problems = (
            self._silence(),
            guidance.problem,
            self._guide.stream_problem,
            self._journal_problem,
            LOCK_NOTICE * self._guide.locked,
        )
        if problem := next(filter(None, problems), ""):
            return ERROR if self._latest[1] == "unsaved" else WARN, problem, values
        return OK, guidance.advice, values


def _summary(coverage: Coverage, guidance: Guidance) -> str:
    summary = f"views: {coverage.assessed_view_count}, covered: {coverage.covered_fraction:.0%}"
    error_px = guidance.predicted_error_px
    return summary if error_px is None else f"{summary}, predicted error: {error_px:.2f} px"


def run_capture(make_node: Callable[[], Node]) -> int:
    # Detection leaves Python hundreds of times a frame. By default, guidance could keep it waiting 5 ms each time.
    sys.setswitchinterval(2e-4)
    cv2.setNumThreads(1)  # the node has threads of its own, and a robot has other work
    return run_node(make_node, whole_frames=True)
