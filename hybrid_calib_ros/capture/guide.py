"""What to tell the person, moment by moment. The slow thinking runs beside the frames and never holds them up."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from dataclasses import dataclass

from hybrid_calib_ros.arrays import Image
from hybrid_calib_ros.capture.advice import READY
from hybrid_calib_ros.capture.planner import Assessment, ViewPlanner
from hybrid_calib_ros.capture.session import FRESH_AFTER_S, CaptureState, Examined
from hybrid_calib_ros.capture.workers import NewestWorker
from hybrid_calib_ros.observations import Observations
from hybrid_calib_ros.targets.base import Target

PATIENCE_S = 2.5  # before frames that are not kept get an explanation
GIVE_UP_AFTER_S = 20.0  # of trying with no new view: the advised place may be blocked, or the board lost there
_EXPLAINING_SHARE = 0.05  # of one core, since a robot may go for weeks without seeing a board

_FINISHED = (
    f"This capture is finished: for another, call capture/reset or take the board away for {FRESH_AFTER_S:.0f} seconds."
)
_FRUITLESS = ("no_board", "seen_before", "moving", "blurred")
_HINTS = {
    "full": "No more views fit: calibrate from these, or call capture/reset and follow the advice.",
    "moving": "Hold the board still for a moment, so that the view can be kept.",
    "blurred": "The board is blurred: move it to where the lens is in focus, or add light.",
}


@dataclass(frozen=True)
class Guidance:
    """One consistent moment. The assessment may lag by a view or two. `problem` is what makes the frames useless."""

    assessment: Assessment | None
    ready: bool
    advice: str
    problem: str


class Guide:
    """`on_change` is called, from another thread, when there is a new assessment or a new cause for a missed board."""

    def __init__(
        self, target: Target, on_change: Callable[[], None], clock: Callable[[], float] = time.monotonic
    ) -> None:
        self._target, self._on_change, self._clock = target, on_change, clock
        self._planners: dict[str, ViewPlanner] = {}  # of the current capture alone
        self._assessed: tuple[str, Assessment | None] = ("", None)
        self._requested: tuple[object, ...] = ()
        self._examined = Examined("no_board")
        self._outcome_since_s = self._last_frame_s = clock()
        self._explain_at_s = self._fruitless_s = 0.0
        self._miss_cause, self._board_seen_s = "", -math.inf
        self._assessor = NewestWorker("Guidance", self._assess)
        self._explainer = NewestWorker("The search for why the board is missed", self._explain)

    def stop(self) -> None:
        self._assessor.stop()
        self._explainer.stop()

    def follow(self, state: CaptureState) -> None:
        """Have the capture assessed, if it has changed."""
        version = (state.capture_id, state.view_count)
        stuck = self._fruitless_s > GIVE_UP_AFTER_S
        if state.observations and (version != self._requested or stuck):
            self._assessor.submit((state.capture_id, state.observations, stuck and version == self._requested))
            self._requested, self._fruitless_s = version, 0.0

    def watch(self, image: Image | None, examined: Examined, state: CaptureState) -> None:
        """Take note of a frame."""
        now_s, assessment = self._clock(), self._assessment(state)
        if examined.outcome != self._examined.outcome:
            self._outcome_since_s = now_s
        if examined.detection is not None:
            self._miss_cause, self._board_seen_s = "", now_s
        trying = examined.outcome in _FRUITLESS and now_s - self._board_seen_s < GIVE_UP_AFTER_S
        if trying and assessment and not assessment.ready:
            self._fruitless_s += min(now_s - self._last_frame_s, 1.0)
        self._examined, self._last_frame_s = examined, now_s
        if image is not None and self._lasting("no_board") and now_s >= self._explain_at_s:
            self._explain_at_s = now_s + PATIENCE_S
            self._explainer.submit(image)
        self.follow(state)

    def guidance(self, state: CaptureState) -> Guidance:
        assessment, examined = self._assessment(state), self._examined
        ready = bool(assessment and assessment.ready and state.confirmed)
        problem = examined.problem or (self._miss_cause if self._lasting("no_board") else "")
        if state.finished:
            advice = _FINISHED
        elif ready:
            advice = READY
        elif problem:
            advice = problem
        elif examined.outcome in _HINTS and (examined.outcome == "full" or self._lasting(examined.outcome)):
            advice = _HINTS[examined.outcome]
        elif assessment and state.confirmed:
            advice = assessment.advice
        else:
            advice = f"Show the camera {self._target.describe()}."
        return Guidance(assessment, ready, advice, problem)

    def _assessment(self, state: CaptureState) -> Assessment | None:
        capture_id, assessment = self._assessed
        return assessment if capture_id == state.capture_id else None

    def _lasting(self, outcome: str) -> bool:
        return self._examined.outcome == outcome and self._last_frame_s - self._outcome_since_s >= PATIENCE_S

    def _assess(self, request: tuple[str, Observations, bool]) -> None:
        capture_id, observations, stuck = request
        planner = self._planners.get(capture_id) or ViewPlanner(self._target, observations.image_size)
        self._planners = {capture_id: planner}
        if stuck:
            planner.give_up()
        self._assessed = (capture_id, planner.assess(observations))
        self._on_change()

    def _explain(self, image: Image) -> None:
        started_s = time.thread_time()
        cause = self._target.explain_miss(image) or ""
        self._explain_at_s += (time.thread_time() - started_s) / _EXPLAINING_SHARE
        self._miss_cause = cause[:1].upper() + cause[1:]
        self._on_change()
