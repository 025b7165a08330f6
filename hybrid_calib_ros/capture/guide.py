"""What to tell the person, moment by moment. The slow thinking runs beside the frames and never holds them up."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from hybrid_calib_ros.basics.arrays import Image
from hybrid_calib_ros.capture.idling import SearchBudget
from hybrid_calib_ros.capture.planning.advice import ANYWHERE, READY
from hybrid_calib_ros.capture.planning.capture_planner import CaptureAssessment, CapturePlanner
from hybrid_calib_ros.capture.planning.planner import Suggestion
from hybrid_calib_ros.capture.session import FRESH_AFTER_S
from hybrid_calib_ros.capture.solving.attempt import SolveState, views_for_another_try
from hybrid_calib_ros.capture.state import CaptureState, Examined
from hybrid_calib_ros.capture.workers import NewestWorker
from hybrid_calib_ros.records.camera import Reason
from hybrid_calib_ros.targets.base import Target

# These are set by judgement of what a person bears.
PATIENCE_S = 2.5  # before frames that are not kept get an explanation
GIVE_UP_AFTER_S = 20.0  # of trying with no new view: the advised place may be blocked, or the board lost there
_APART_AFTER = 3  # instants that two cameras did not share; until then, the board may be on its way into the overlap
_EXPLAINING_SHARE = 0.005  # of one core, for finding why the board is missed
_EXPLAINING_RESERVE_S = 0.5  # of its time

LOCK_NOTICE = "The publisher is locked, so no result can go live: restart it with locked:=false."
_OUT_OF_REACH = "No view within reach would help much. Stop here, or use a larger board or move the camera."
_FRUITLESS = ("no_board", "seen_before", "moving", "blurred")
_HINTS = {
    "full": "No more views fit: calibrate from these, or start again and follow the advice.",
    "moving": "Hold the board still for a moment, so that the view can be kept.",
    "blurred": "The board is blurred: move it to where the lens is in focus, or add light.",
}


@dataclass(frozen=True)
class Guidance:
    """One consistent moment. The assessment may lag by a view or two. `problem` is what makes the frames useless.

    `solve` has the running solve, and the outcome of this capture's last one. `notice` is for before there is one.
    """

    assessment: CaptureAssessment | None
    ready: bool
    advice: str
    problem: str = ""
    solve: SolveState = field(default_factory=SolveState)
    notice: str = ""

    @property
    def suggestion(self) -> Suggestion | None:
        return self.assessment.suggestion if self.assessment else None

    @property
    def predicted_error_px(self) -> float | None:
        """For people, who have no use for an estimate beside the solve's own figure, or beside its failure."""
        return self.assessment.predicted_error_px if self.assessment and not self.solve.summary else None

    def advised_camera(self, cameras: Collection[str]) -> str:
        """The one in whose image the suggestion lies, or else the first."""
        return self.assessment.camera if self.assessment and self.assessment.camera in cameras else next(iter(cameras))


class Guide:
    """`on_change` is called, from another thread, when there is a new assessment or a new cause for a missed board.

    `start_again` is the command that drops the views, and `kept` names the cameras whose lenses are known. Any thread
    may call `hear` and `guidance`, and set `locked`, `stream_problem` and `stamps_note`.
    """

    def __init__(
        self,
        target: Target,
        on_change: Callable[[], None],
        clock: Callable[[], float] = time.monotonic,
        *,
        start_again: str = "capture/reset",
        kept: Collection[str] = (),
        worker: Callable[[str, Callable[[Any], None]], NewestWorker[Any]] = NewestWorker,
    ) -> None:
        self.locked = False
        self.stream_problem = ""
        self.stamps_note = ""
        self._target = target
        self._on_change = on_change
        self._clock = clock
        self._start_again = start_again
        self._kept = kept
        self._planner: CapturePlanner | None = None
        self._assessed: tuple[str, CaptureAssessment | None] = ("", None)  # and the id of its capture
        self._requested: tuple[object, ...] = ()
        self._running = self._outcome = SolveState()
        self._examined = Examined("no_board")
        self._outcome_since_s = self._last_frame_s = clock()
        self._explain_at_s = self._fruitless_s = 0.0
        self._forget_the_miss()
        self._tried_s = -math.inf  # when the board was last seen to be handled
        self._assessor = worker("Guidance", self._assess)
        self._explainer = worker("The search for why the board is missed", self._explain)

    def stop(self) -> None:
        self._assessor.stop()
        self._explainer.stop()

    def hear(self, solve: SolveState) -> None:
        self._running = solve
        if solve.capture_id:
            self._outcome = solve

    def follow(self, state: CaptureState) -> None:
        """Have the capture assessed, if it or its verdict has changed."""
        lacks = tuple(self._solve(state).lacks)
        version = (state.capture_id, state.view_count, lacks)
        stuck = self._fruitless_s > GIVE_UP_AFTER_S
        if state.observations and (version != self._requested or stuck):
            has_grown = version[:2] != self._requested[:2]
            self._assessor.submit((state, lacks, stuck and not has_grown))
            self._requested = version
            if has_grown or stuck:
                self._fruitless_s = 0.0

    def watch(self, image: Image | None, examined: Examined, state: CaptureState) -> None:
        """Take note of a frame."""
        now_s = self._clock()
        if examined.outcome != self._examined.outcome:
            self._outcome_since_s = now_s
        if examined.detection is not None:
            self._forget_the_miss()
        if examined.outcome in ("moving", "kept"):  # a board that lies in view says nothing of the person's reach
            self._tried_s = now_s
        trying = examined.outcome in _FRUITLESS and now_s - self._tried_s < GIVE_UP_AFTER_S + PATIENCE_S
        if trying and (guidance := self.guidance(state)).suggestion and not guidance.ready:
            self._fruitless_s += min(now_s - self._last_frame_s, 1.0)
        self._examined = examined
        self._last_frame_s = now_s
        if image is not None and self._lasting("no_board") and now_s >= self._explain_at_s:
            self._explain_at_s = now_s + PATIENCE_S
            if not self._explaining.wait_s and self._explaining.shows_news(image):
                self._explainer.submit(image)
        self.follow(state)

    def guidance(self, state: CaptureState) -> Guidance:
        capture_id, assessment = self._assessed
        if capture_id != state.capture_id:
            assessment = None
        solve = self._solve(state)
        if assessment and solve.done:
            assessment = replace(assessment, suggestion=None)
        ready = bool(assessment and assessment.ready and state.confirmed)
        if solve.wants_views and state.view_count < views_for_another_try(solve.view_count):
            ready = False
        problem = self._examined.problem or (self._miss_cause if self._lasting("no_board") else "")
        advice = self._advice(state, assessment, solve, ready, problem)
        notice = self.stream_problem or _cameras_apart(assessment, advice) or self.stamps_note
        if self.locked and state.view_count:
            notice = LOCK_NOTICE
        elif self.locked:  # in the advice, which is all that some people read
            advice = f"{LOCK_NOTICE} {advice}"
        return Guidance(assessment, ready, advice, problem, solve, notice)

    def _advice(
        self, state: CaptureState, assessment: CaptureAssessment | None, solve: SolveState, ready: bool, problem: str
    ) -> str:
        outcome = self._examined.outcome
        subject = "rig" if len(state.cameras) > 1 else "camera"
        if solve.summary and not solve.wants_views and not self._examined.problem:
            return solve.next_step
        if state.finished:
            away = f"take the board away for {FRESH_AFTER_S:.0f} seconds"
            return f"This capture is finished. For another, {away}, or start again: {self._start_again}"
        if ready:
            return READY.replace("camera", subject)
        if problem:
            return problem
        if outcome in _HINTS and (outcome == "full" or self._lasting(outcome)):
            return _HINTS[outcome]
        if not assessment or not state.confirmed:
            return f"Show the {subject} {self._target.describe()}."
        lack = f"{solve.lacks[0].message} " if solve.lacks else ""
        if next_view := assessment.suggestion.sentence if assessment.suggestion else assessment.words:
            return lack + next_view
        return lack + _OUT_OF_REACH if lack else ANYWHERE

    def _solve(self, state: CaptureState) -> SolveState:
        outcome = self._outcome if self._outcome.capture_id == state.capture_id else SolveState()
        return replace(outcome, stage=self._running.stage, fraction=self._running.fraction)

    def _forget_the_miss(self) -> None:
        self._miss_cause = ""
        self._explaining = SearchBudget(_EXPLAINING_SHARE, _EXPLAINING_RESERVE_S, math.inf, self._clock)

    def _lasting(self, outcome: str) -> bool:
        return self._examined.outcome == outcome and self._last_frame_s - self._outcome_since_s >= PATIENCE_S

    def _assess(self, request: tuple[CaptureState, Sequence[Reason], bool]) -> None:
        state, lacks, stuck = request
        if not self._planner or self._planner.capture_id != state.capture_id:
            self._planner = CapturePlanner(self._target, state, self._kept)
        elif stuck:
            self._planner.give_up()
        self._assessed = (state.capture_id, self._planner.assess(state, lacks))
        self._on_change()

    def _explain(self, image: Image) -> None:
        with self._explaining.spending():
            cause = self._target.explain_miss(image) or ""
        self._miss_cause = cause[:1].upper() + cause[1:]
        self._on_change()


def _cameras_apart(assessment: CaptureAssessment | None, advice: str) -> str:
    """Names the cameras that have shared no instant, unless the advice does."""
    if not assessment or assessment.view_count < _APART_AFTER:
        return ""
    apart = assessment.links.apart(assessment.camera)
    return "" if apart in advice else apart
