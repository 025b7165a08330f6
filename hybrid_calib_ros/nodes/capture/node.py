"""The capture node: finds the board in a camera's images, keeps the good views, and says what to do next."""

from __future__ import annotations

import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import cv2
from rclpy.node import Node
from std_msgs.msg import Header
from std_srvs.srv import Trigger

from hybrid_calib_ros import limits
from hybrid_calib_ros.capture.guide import LOCK_NOTICE, Guidance, Guide
from hybrid_calib_ros.capture.idling import Pace
from hybrid_calib_ros.capture.session import CaptureSession, Earlier, Examined
from hybrid_calib_ros.capture.workers import NewestWorker
from hybrid_calib_ros.errors import InputError
from hybrid_calib_ros.formats.journal import Journal
from hybrid_calib_ros.launching.camera_names import camera_name_of, control_command, raw_topic
from hybrid_calib_ros.msg import CalibrationState, Coverage, PublisherState
from hybrid_calib_ros.nodes.capture.overlay_output import Frame, OverlayOutput
from hybrid_calib_ros.nodes.common.diagnostics import ERROR, OK, WARN, Status, every, report_diagnostics
from hybrid_calib_ros.nodes.common.image_stream import ImageStream
from hybrid_calib_ros.nodes.common.parameters import declare, setting
from hybrid_calib_ros.nodes.common.qos import LATCHED
from hybrid_calib_ros.nodes.common.runner import run_node
from hybrid_calib_ros.nodes.common.target_settings import TargetSettings
from hybrid_calib_ros.nodes.messages.calibration_state import STATE_TOPIC, state_from_message
from hybrid_calib_ros.nodes.messages.coverage import coverage_message
from hybrid_calib_ros.nodes.messages.observations import observations_to_message
from hybrid_calib_ros.recalibration.store import camera_folder
from hybrid_calib_ros.srv import GetObservations

_COVERAGE_PERIOD_S = 0.2  # while nothing changes but the image's stamp
_LAGGING_S = 0.2  # of skipped frames: the board may have been moved and come to rest in that time
_REMEMBERED_WARNINGS = 64


@dataclass(frozen=True)
class Settings(TargetSettings):
    camera_name: str = setting("", "Letters, digits and underscores. Empty: named after the namespace.")
    photographs: bool = setting(False, "Keep every image with a board, named by its frame id, without selecting.")
    max_views: int = setting(200, "The most views that are kept from a live camera.", within=(1, limits.MAX_VIEWS))
    window: bool = setting(False, "Show the overlay in a window, if there is a display.")
    journal: bool = setting(True, "Write each view to disk, and resume after a restart.")
    stale_after: float = setting(
        86400.0, "After this long without a board, unfinished views are dropped [s].", within=(1, 1e9)
    )


class CaptureNode(Node):
    """The executor only passes messages on. One thread examines the newest frame, and the guide has its own."""

    def __init__(self) -> None:
        super().__init__("capture")
        self._settings = settings = declare(self, Settings)
        self._target = settings.board()
        camera_name = settings.camera_name or camera_name_of(self.get_namespace())
        folder = camera_folder(camera_name) / "journal"
        self._journal_problem = ""
        self._journal = self._open_journal(folder) if settings.journal else None
        self._session = CaptureSession(
            self._target,
            self._journal,
            photographs=settings.photographs,
            max_views=settings.max_views,
            stale_after_s=settings.stale_after,
        )

        self._reporting = threading.Lock()
        self._latest: tuple[Header, str] = (Header(), "")  # the newest image that was dealt with, and its outcome
        self._said: deque[str] = deque(maxlen=_REMEMBERED_WARNINGS)
        self._logged_advice, self._logged_capture = "", ""
        self._published_s = 0.0
        self._pace = Pace(lambda: settings.photographs or self._overlay.is_watched)
        self._examined_count, self._examined_stamp_s = 0, 0.0
        self._newest: Frame | None = None

        self._coverage = self.create_publisher(Coverage, "capture/coverage", LATCHED)
        self._overlay = OverlayOutput(self, self._guidance, f"Capture: {camera_name}" if settings.window else None)
        self._guide = Guide(self._target, self._report, start_again=control_command("reset", self.get_namespace()))
        self._examiner = NewestWorker("Detection", self._deal_with)
        self._images = ImageStream(self, self._receive, purpose=f"to look for {self._target.describe()}")
        self.create_service(GetObservations, "capture/get_observations", self._get_observations)
        self._serve("capture/reset", self._session.reset, "dropped {} views, and started a fresh capture")
        self._serve("capture/finish", self._session.finish, "finished the capture with {} views")
        self.create_subscription(CalibrationState, STATE_TOPIC, self._on_solve, LATCHED)
        self.create_subscription(PublisherState, "publisher/state", self._on_publisher, LATCHED)
        every(self, 1.0, self._keep_time)
        report_diagnostics(self, camera_name, self._status)
        self.get_logger().info(f"looking for {self._target.describe()} on {self._images.topic}")
        self._report()
        self._guide.follow(self._session.state)

    def destroy_node(self) -> None:
        self._examiner.stop()
        self._guide.stop()
        self._overlay.close()
        if self._journal:
            self._journal.close()
        super().destroy_node()

    def _open_journal(self, folder: Path) -> Journal | None:
        try:
            return Journal(folder, raw_topic(self.resolve_topic_name("image")))
        except OSError as error:
            self._journal_problem = f"there is no journal, so a restart will lose the views: {error}"
            self.get_logger().warning(self._journal_problem)
            return None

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
        self._guide.stream_problem = self._images.loss()
        if not self._images.silence():  # which a lossy stream falls into between two frames
            self._session.frames_are_lost = bool(self._guide.stream_problem)
        self._overlay.keep_fresh()
        self._images.sample_every(self._pace.period_s)
        with self._minding_the_journal():
            if self._session.finish_if_over():
                self.get_logger().info(f"finished the capture with {self._session.state.view_count} views")
                self._report()

    @contextmanager
    def _minding_the_journal(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            if self._is_news(problem := f"the journal cannot be removed, so a restart will resume its views: {error}"):
                self.get_logger().warning(problem)

    def _receive(self, message: Any) -> None:
        frame = Frame(self._images.received, message)
        if self._newest:
            frame.before, self._newest.before = self._newest, None
        self._newest = frame
        if not self._settings.photographs and self._examiner.is_busy:
            self._overlay.preview(frame)
        self._examiner.submit(frame)

    def _deal_with(self, frame: Frame) -> None:
        if not self._pace.is_idle:
            self._examine(frame)
        elif not self._pace.budget.wait_s:
            with self._pace.budget.spending():
                if self._shows_nothing_new(frame):
                    self._guide.watch(frame.grey(), Examined("no_board"), self._session.state)
                    self._dealt_with(frame.header, "no_board")
                else:
                    self._examine(frame)
            self._images.sample_every(self._pace.period_s)

    def _shows_nothing_new(self, frame: Frame) -> bool:
        try:
            return self._latest[1] == "no_board" and not self._pace.budget.shows_news(frame.grey())
        except InputError:
            return False

    def _examine(self, frame: Frame) -> None:
        header, before, image = frame.header, frame.before, None
        try:
            image = frame.grey()
            examined = self._session.examine(image, header.frame_id, frame.stamp_s, self._if_skipped(before))
        except InputError as error:
            examined = Examined("unreadable", problem=f"An image was skipped: {error}.")
        self._examined_count, self._examined_stamp_s = self._examined_count + 1, frame.stamp_s
        self._guide.watch(image, examined, self._session.state)
        self._overlay.show(frame, examined)
        if self._is_news(examined.note):
            self.get_logger().info(examined.note)
        missed = examined.detection is None and self._settings.photographs
        if missed and image is not None and self._is_news(header.frame_id):
            cause = self._target.explain_miss(image) or "nothing like a board is in view"
            self.get_logger().warning(f"no board in {header.frame_id}: {cause}")
        self._pace.note(examined.outcome)
        self._dealt_with(header, examined.outcome)

    def _if_skipped(self, before: Frame | None) -> Earlier | None:
        if before and before.stamp_s - self._examined_stamp_s > _LAGGING_S:
            with suppress(InputError):
                return before.grey(), before.stamp_s
        return None

    def _dealt_with(self, header: Header, outcome: str) -> None:
        changed = outcome != self._latest[1] or outcome == "kept" or self._settings.photographs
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

    def _get_observations(self, _: Any, response: Any) -> Any:
        state = self._session.state
        if state.observations:
            response.observations = observations_to_message(state.observations, state.capture_id, self._target.flags())
        return response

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
            "image_topic": self._images.topic,
            "board": self._target.flags(),
            "images_received": self._images.received,
            "images_examined": self._examined_count,
            "views": state.view_count,
            "covered_fraction": f"{message.covered_fraction:.2f}",
            "predicted_error_px": f"{message.predicted_error_px:.3f}",
            "ready": guidance.ready,
        }
        problems = (
            self._images.silence(),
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


def main() -> int:
    # Detection leaves Python hundreds of times a frame. By default, guidance could keep it waiting 5 ms each time.
    sys.setswitchinterval(2e-4)
    cv2.setNumThreads(1)  # the node has threads of its own, and a robot has other work
    return run_node(CaptureNode)
