"""The watch node: a rig's live calibration against a sample of its frames, reported on /diagnostics."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import cv2
from rclpy.node import Node

from hybrid_calib_ros.basics.stamps import SAME_STAMP_S
from hybrid_calib_ros.drift.check import MOST_SCENES, Drift
from hybrid_calib_ros.drift.scenes import FAULTS, LEAST_SCENES
from hybrid_calib_ros.drift.watch import Watch
from hybrid_calib_ros.errors import InputError
from hybrid_calib_ros.formats import rig_json
from hybrid_calib_ros.nodes.common.background import Background
from hybrid_calib_ros.nodes.common.diagnostics import ERROR, OK, WARN, Status, every, report_diagnostics
from hybrid_calib_ros.nodes.common.parameters import declare, setting
from hybrid_calib_ros.nodes.common.rig_settings import RigSettings
from hybrid_calib_ros.nodes.common.runner import run_node
from hybrid_calib_ros.nodes.messages.images import grey_from_message, stamp_s_of
from hybrid_calib_ros.nodes.watch.publisher_link import PublisherLink
from hybrid_calib_ros.nodes.watch.sampler import Sampler

_TICK_S = 0.25
_CORE_SHARE = 0.025  # for the samples; the idle node takes about 1% more
_REST_S = (2.0, 60.0)  # sooner, a robot has seldom moved on to another scene
_LOAD_AGAIN_S = 30.0  # after a calibration that could not be watched


@dataclass(frozen=True)
class Settings(RigSettings):
    mend: bool = setting(False, "Make a mended rig live once it has proved better. Otherwise only report.")
    period: float = setting(0.0, "Seconds of rest after a sample. 0: as 2.5% of a core allows.", within=(0.01, 86400))
    scenes: int = setting(30, "How many different scenes a finding rests on.", within=(LEAST_SCENES, MOST_SCENES))
    max_skew: float = setting(
        SAME_STAMP_S, "The most seconds between the stamps of frames taken together.", within=(0, 1)
    )


class WatchNode(Node):
    """Only the background thread changes `_watch`, and one piece of work runs at a time."""

    def __init__(self) -> None:
        super().__init__("watch")
        self._settings = declare(self, Settings)
        names = self._settings.names()
        cv2.setNumThreads(1)
        self._watch: Watch | None = None
        self._background, self._publisher = Background(self), PublisherLink(self)
        self._sampler = Sampler(self, names, self._settings.max_skew, self._on_sample)
        self._due_s = self._load_due_s = self._cpu_at_start_s = 0.0
        self._samples, self._problem, self._refusal, self._logged = 0, "", "", ""
        every(self, _TICK_S, self._tick)
        report_diagnostics(self, names.name, self._status)

    def destroy_node(self) -> None:
        self._background.close()
        super().destroy_node()

    @property
    def _current(self) -> Watch | None:
        watch = self._watch
        return watch if watch and watch.live.id == self._publisher.state.live_id else None

    def _tick(self) -> None:
        if self._background.busy or not self._publisher.state.live_id:
            return
        if self._current is None:
            if time.monotonic() > self._load_due_s and (texts := self._publisher.fetch()):
                self._run(lambda: self._load(*texts), self._after_load)
        elif not self._sampler.is_sampling and time.monotonic() > self._due_s:
            self._cpu_at_start_s = time.process_time()
            self._sampler.start()

    def _run(self, work: Callable[[], Any], then: Callable[[Any], None]) -> None:
        def finished(waiter: Any) -> None:
            outcome = waiter.result()
            error = outcome.exception()
            if error and str(error) != self._problem:
                self.get_logger().error(f"cannot watch: {error if isinstance(error, InputError) else repr(error)}")
            self._problem = str(error or "")
            then(None if error else outcome.result())

        self._background.start(work).add_done_callback(finished)

    def _load(self, board_text: str, live_text: str) -> None:
        live = rig_json.decode(live_text, "the publisher's rig")
        if self._watch and self._watch.board.id == (live.mended_from or live.id):
            self._watch.follow(live)
            return
        # A mended rig that was given as a folder comes without its board calibration. It is watched, but not mended.
        board = rig_json.decode(board_text, "the board calibration") if live.mended_from and board_text else live
        has_board = board.id == (live.mended_from or live.id)
        mending = self._settings.mend and has_board
        self._watch = Watch(board if has_board else live, live, scenes=self._settings.scenes, mending=mending)

    def _after_load(self, _: None) -> None:
        self._refusal = ""
        self._load_due_s = time.monotonic() + _LOAD_AGAIN_S * bool(self._problem)

    def _on_sample(self, messages: dict[str, Any]) -> None:
        def look() -> tuple[str, str] | None:
            if (watch := self._current) is None or not messages:
                return None
            images = {name: grey_from_message(message) for name, message in messages.items()}
            stamps_s = [stamp_s_of(message.header) for message in messages.values()]
            is_stamped = min(stamps_s) > 0
            mended = watch.see(images, simultaneous=is_stamped and max(stamps_s) - min(stamps_s) <= SAME_STAMP_S)
            self._samples += 1
            return (rig_json.encode(mended), watch.live.id) if mended else None

        self._due_s = float("inf")
        self._run(look, self._after_sample)

    def _after_sample(self, offer: tuple[str, str] | None) -> None:
        affordable_s = (time.process_time() - self._cpu_at_start_s) / _CORE_SHARE
        self._sampler.rest_s = self._settings.period or min(max(affordable_s, _REST_S[0]), _REST_S[1])
        self._due_s = time.monotonic() + self._sampler.rest_s
        if offer:
            self._publisher.offer(*offer, self._on_answer)
        if watch := self._current:
            self._log(watch.drift)

    def _log(self, drift: Drift[Any]) -> None:
        finding = drift.cause if drift.cause in FAULTS else drift.status
        if finding in ("unknown", self._logged):
            return
        self._logged = finding
        if finding == "right":
            self.get_logger().info(f"the rig is right. {drift.message}")
        elif finding == "off":
            self.get_logger().warning(f"the rig is off. {drift.message}")
        else:
            self.get_logger().error(drift.message)

    def _on_answer(self, success: bool, message: str) -> None:
        if success:
            self.get_logger().warning(f"mended the rig from scenes: {message}")
        elif message != self._refusal:
            self.get_logger().error(f"a mend was refused: {message}")
        self._refusal = "" if success else message

    def _status(self) -> Status:
        values: dict[str, object] = {"status": "unknown", "id": self._publisher.state.live_id, "samples": self._samples}
        if self._problem:
            return ERROR, f"cannot watch: {self._problem}", values
        if (watch := self._current) is None:
            return WARN, f"waiting for a rig's calibration from {self.resolve_topic_name('publisher')}", values
        drift = watch.drift
        values |= {
            "status": drift.status,
            "cause": drift.cause,
            "row_error_px": f"{drift.row_error_px:.3f}",
            "row_error_std_px": f"{drift.row_error_std_px:.3f}",
            "scenes": min((pair.scenes for pair in drift.pairs), default=0),
            "mended_from": watch.live.mended_from or "",
            "mending": watch.step,
        }
        if drift.cause in FAULTS:
            return ERROR, drift.message, values
        if drift.status == "off":
            refusal = self._refusal and f" A mend was refused: {self._refusal}"
            return WARN if watch.step and not refusal else ERROR, f"off. {drift.message}{refusal}", values
        if problem := self._sampler.problem():
            return WARN, problem, values | {"status": "unknown"}
        return WARN if drift.cause == "no_images" else OK, f"{drift.status}. {drift.message}", values


def main() -> int:
    return run_node(WatchNode, whole_frames=True)
