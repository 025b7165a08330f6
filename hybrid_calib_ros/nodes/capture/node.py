"""The capture node: finds the board in the cameras' images, keeps the good views, and says what to do next."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from typing import Any

import cv2
from rclpy.node import Node
from std_srvs.srv import Trigger

from hybrid_calib_ros.capture.guide import LOCK_NOTICE, Guidance, Guide
from hybrid_calib_ros.capture.idling import Pace
from hybrid_calib_ros.capture.session import CaptureSession
from hybrid_calib_ros.capture.state import CaptureState, Examined, Exposure
from hybrid_calib_ros.capture.workers import NewestWorker
from hybrid_calib_ros.errors import InputError
from hybrid_calib_ros.formats.journal import Journal
from hybrid_calib_ros.launching.camera_names import control_command, raw_topic
from hybrid_calib_ros.msg import CalibrationState, PublisherState
from hybrid_calib_ros.nodes.capture.board_service import serve_board
from hybrid_calib_ros.nodes.capture.cameras import Cameras, Frame, Instant
from hybrid_calib_ros.nodes.capture.overlay_output import OverlayOutput
from hybrid_calib_ros.nodes.capture.reporter import Reporter
from hybrid_calib_ros.nodes.capture.settings import CaptureSettings, Settings
from hybrid_calib_ros.nodes.common.diagnostics import ERROR, OK, WARN, Status, every, report_diagnostics
from hybrid_calib_ros.nodes.common.parameters import declare
from hybrid_calib_ros.nodes.common.qos import LATCHED
from hybrid_calib_ros.nodes.common.runner import run_node
from hybrid_calib_ros.nodes.messages.calibration_state import STATE_TOPIC, state_from_message
from hybrid_calib_ros.nodes.messages.coverage import coverage_message
from hybrid_calib_ros.nodes.messages.observations import observations_to_message
from hybrid_calib_ros.recalibration.store import camera_folder
from hybrid_calib_ros.srv import GetObservations
from hybrid_calib_ros.targets import Target

_LAGGING_S = 0.2  # of skipped frames: the board may have been moved and come to rest in that time


class CaptureNode(Node):
    """The executor only passes messages on. One thread examines the newest instant, and the guide has its own.

    With photographs, it never rests, and reports on each.
    """

    def __init__(self, settings: type[CaptureSettings]) -> None:
        super().__init__("capture")
        self._settings = declare(self, settings)
        self._subject = subject = self._settings.subject(self.get_namespace())
        self._target = self._settings.board()
        self._launch_board = self._target.flags()
        self._journal_problem = ""
        self._journals = {name: self._open_journal(topic) for name, topic in subject.image_topics.items()}
        self._examined_count = 0
        self._examined_stamp_s = 0.0
        self._has_noted_gap = False

        window_title = f"Capture: {subject.name}" if self._settings.window else None
        self._overlay = OverlayOutput(self, list(subject.image_topics), lambda: self._moment()[1], window_title)
        self._reporter = Reporter(self, self._moment, every_frame=subject.photographs)
        self._pace = Pace(lambda: subject.photographs or self._overlay.is_watched)
        self._cameras = Cameras(self, subject.image_topics, self._purpose, self._pace, self._submit)
        self._start_session(locked=False)

        for camera, service in subject.views_services.items():
            self.create_service(GetObservations, service, partial(self._give_views, camera))
        self._serve("capture/reset", CaptureSession.reset, "dropped {} views, and started a fresh capture")
        self._serve("capture/finish", CaptureSession.finish, "finished the capture with {} views")
        serve_board(self, self._look_for)
        self.create_subscription(CalibrationState, STATE_TOPIC, self._on_solve, LATCHED)
        self.create_subscription(PublisherState, "publisher/state", self._on_publisher, LATCHED)
        every(self, 1.0, self._keep_time)
        report_diagnostics(self, subject.name, self._status)
        self.get_logger().info(f"looking for {self._target.describe()} on {self._cameras.topics}")
        self._announce_session()

    def destroy_node(self) -> None:
        self._stop_session()
        self._overlay.close()
        for journal in filter(None, self._journals.values()):
            journal.close()
        super().destroy_node()

    @property
    def _purpose(self) -> str:
        return f"to look for {self._target.describe()}"

    def _moment(self) -> tuple[CaptureState, Guidance]:
        state = self._session.state
        return state, self._guide.guidance(state)

    def _open_journal(self, topic: str) -> Journal | None:
        folder = camera_folder(self._subject.name) / "journal"
        try:
            return Journal(folder, raw_topic(self.resolve_topic_name(topic))) if self._settings.journal else None
        except OSError as error:
            self._journal_problem = f"there is no journal, so a restart will lose the views: {error}"
            self.get_logger().warning(self._journal_problem)
            return None

    def _start_session(self, locked: bool) -> None:
        self._session = CaptureSession(
            self._target,
            self._journals,
            photographs=self._subject.photographs,
            max_views=self._settings.max_views,
            stale_after_s=self._settings.stale_after,
        )
        reset = control_command("reset", self.get_namespace())
        self._guide = Guide(self._target, self._reporter.report, start_again=reset, kept=self._subject.kept_lenses)
        self._guide.locked = locked
        self._examiner = NewestWorker("Detection", self._deal_with)

    def _announce_session(self) -> None:
        self._pace.wake()
        self._reporter.report()
        self._guide.follow(self._session.state)

    def _stop_session(self) -> None:
        self._examiner.stop()
        self._guide.stop()

    # On the executor.

    def _look_for(self, target: Target) -> str:
        """The views of the board before stay in the journal, as they would if the node were started anew."""
        if target.flags() != self._target.flags():
            self._stop_session()
            self._target = target
            self._start_session(self._guide.locked)
            for stream in self._cameras.streams.values():
                stream.purpose = self._purpose
            self.get_logger().info(f"looking for {target.describe()} from now on: {target.flags()}")
            self._announce_session()
        return f"capture looks for {target.describe()}"

    def _give_views(self, camera: str, _: Any, response: Any) -> Any:
        state = self._session.state
        if observations := state.cameras[camera].observations:
            response.observations = observations_to_message(observations, state.capture_id, self._target.flags())
        return response

    def _serve(self, name: str, action: Callable[[CaptureSession], None], done: str) -> None:
        def respond(_: Any, response: Any) -> Any:
            response.message = done.format(self._session.state.view_count)
            try:
                action(self._session)
                response.success = True
            except OSError as error:
                response.message = f"nothing has changed, because the journal cannot be removed: {error}"
            self.get_logger().info(response.message)
            self._reporter.forget_what_was_said()
            self._pace.wake()
            self._reporter.report()
            return response

        self.create_service(Trigger, name, respond)

    def _on_solve(self, message: CalibrationState) -> None:
        solve = state_from_message(message)
        self._guide.hear(solve)
        with self._minding_the_journal():
            self._session.hear(solve)
        self._reporter.report()

    def _on_publisher(self, state: PublisherState) -> None:
        if state.locked and not self._guide.locked:
            self.get_logger().warning(LOCK_NOTICE)
        if state.locked != self._guide.locked:
            self._guide.locked = state.locked
            self._reporter.report()

    def _keep_time(self) -> None:
        """What must happen even when no frame comes."""
        self._guide.stream_problem = self._cameras.loss()
        if not self._cameras.note_silent_cameras():  # a lossy stream falls silent between two frames
            self._session.frames_are_lost = bool(self._guide.stream_problem)
        self._guide.stamps_note = self._cameras.pairer.note
        if self._guide.stamps_note and not self._has_noted_gap:
            self._has_noted_gap = True
            self.get_logger().warning(self._guide.stamps_note)
        self._overlay.keep_fresh()
        self._cameras.keep_pace()
        with self._minding_the_journal():
            if self._session.finish_if_over():
                self.get_logger().info(f"finished the capture with {self._session.state.view_count} views")
                self._reporter.report()

    @contextmanager
    def _minding_the_journal(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            problem = f"the journal cannot be removed, so a restart will resume its views: {error}"
            if self._reporter.is_news(problem):
                self.get_logger().warning(problem)

    def _status(self) -> Status:
        state, guidance = self._moment()
        coverage = coverage_message(state, guidance)
        values = {
            "image_topic": self._cameras.topics,
            "board": self._target.flags(),
            "launch_board": self._launch_board,
            "images_received": sum(stream.received for stream in self._cameras.streams.values()),
            "images_examined": self._examined_count,
            "views": state.view_count,
            "covered_fraction": f"{coverage.covered_fraction:.2f}",
            "predicted_error_px": f"{coverage.predicted_error_px:.3f}",
            "ready": guidance.ready,
            "frame_loss": self._guide.stream_problem,
        }
        if len(state.cameras) > 1:
            values |= {f"views_of_{name}": camera.view_count for name, camera in state.cameras.items()}
            values["silent_cameras"] = ",".join(name for name, each in self._cameras.streams.items() if each.silence())
            values["stamp_gap_ms"] = f"{1e3 * self._cameras.pairer.gap_s:.1f}"
        problem = self._cameras.silence() or guidance.problem or self._guide.stream_problem or self._journal_problem
        if problem or self._guide.locked:
            return ERROR if self._reporter.outcome == "unsaved" else WARN, problem or LOCK_NOTICE, values
        return OK, guidance.advice, values

    def _submit(self, instant: Instant) -> None:
        if not self._subject.photographs and self._examiner.is_busy:
            self._overlay.preview(instant)
        self._examiner.submit(instant)

    # On the thread of detection.

    def _deal_with(self, instant: Instant) -> None:
        if not self._pace.is_idle:
            self._examine(instant)
        elif not self._pace.budget.wait_s:
            with self._pace.budget.spending():
                if self._shows_nothing_new(instant):
                    self._tell(instant, Examined("no_board"))
                else:
                    self._examine(instant)
            self._cameras.keep_pace()

    def _shows_nothing_new(self, instant: Instant) -> bool:
        images = (frame.grey() for frame in instant.frames.values())
        try:
            return self._reporter.outcome == "no_board" and not self._pace.budget.shows_news(*images)
        except InputError:
            return False

    def _examine(self, instant: Instant) -> None:
        try:
            examined = self._look_at(instant)
        except InputError as error:
            examined = Examined("unreadable", problem=f"An image was skipped: {error}.")
        self._examined_count += 1
        self._examined_stamp_s = instant.first.stamp_s
        if self._reporter.is_news(examined.note):
            self.get_logger().info(examined.note)
        self._tell(instant, examined)

    def _look_at(self, instant: Instant) -> Examined:
        exposures = {
            name: Exposure(frame.grey(), frame.header.frame_id, frame.stamp_s, self._skipped(instant.before.get(name)))
            for name, frame in instant.frames.items()
        }
        examined = self._session.examine(exposures, together=instant.together)
        self._pace.note(examined.outcome)  # unpaired too: a board wakes us, to see whether the stamps meet by now
        if not instant.together and (problem := self._cameras.why_unpaired):
            return replace(examined, outcome="unusable", problem=problem)
        for exposure in exposures.values():
            if self._subject.photographs and examined.detection is None and self._reporter.is_news(exposure.frame_id):
                cause = self._target.explain_miss(exposure.image) or "nothing like a board is in view"
                self.get_logger().warning(f"no board in {exposure.frame_id}: {cause}")
        return examined

    def _skipped(self, before: Frame | None) -> Exposure | None:
        if before and before.stamp_s - self._examined_stamp_s > _LAGGING_S:
            with suppress(InputError):
                return Exposure(before.grey(), stamp_s=before.stamp_s)
        return None

    def _tell(self, instant: Instant, examined: Examined) -> None:
        state, guidance = self._moment()
        advised = instant.frames[guidance.advised_camera(instant.frames)]
        self._guide.watch(advised.grey() if examined.outcome == "no_board" else None, examined, state)
        self._overlay.show(instant, examined)
        self._reporter.dealt_with(instant, examined.outcome)


def run_capture(settings: type[CaptureSettings]) -> int:
    # Detection leaves Python hundreds of times a frame. By default, guidance could keep it waiting 5 ms each time.
    sys.setswitchinterval(2e-4)
    cv2.setNumThreads(1)  # the node has threads of its own, and a robot has other work
    return run_node(partial(CaptureNode, settings), whole_frames=True)


def main() -> int:
    return run_capture(Settings)
