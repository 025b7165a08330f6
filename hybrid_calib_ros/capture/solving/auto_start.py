"""When to solve a capture's views without being asked."""

from __future__ import annotations

import math
from dataclasses import dataclass

from hybrid_calib_ros.capture.solving.attempt import LOCKED, ROLLED_BACK, UNAVAILABLE, Attempt, views_for_another_try
from hybrid_calib_ros.solver.standards import LEAST_VIEWS

PAUSE_S = 12.0  # with no new view: a person takes a few seconds from one pose to the next
FIRST_PAUSE_S = 30.0  # likewise while the views are too few for a good result, and the person is still settling in
STALL_S, _LEAST_PROGRESS = 30.0, 0.05  # views keep coming, but bring the capture no nearer to ready than this
TRICKLE_S = 60.0  # views keep coming and help, but so slowly that a result should not wait for ready
_FIRST_RETRY_S, _LONGEST_RETRY_S = 5.0, 600.0


@dataclass(frozen=True)
class Standing:
    """How far a capture has come. It is `open` once an image has confirmed its views, and until it is finished."""

    capture_id: str = ""
    view_count: int = 0
    progress: float = 0.0
    ready: bool = False
    open: bool = False


class AutoStart:
    """Views are solved once: when capture is ready, when it gets no further, or when it has taken long.

    They are solved again only if another node did not answer, ever more slowly, or if a lock has been lifted.
    """

    def __init__(self) -> None:
        self._capture = Standing()
        self._progress, self._retry_s = 0.0, _FIRST_RETRY_S
        self._begin(0.0)

    def cause(self, now_s: float) -> str:
        """Why to solve now, or nothing."""
        capture = self._capture
        if not capture.open or not capture.view_count or self._refusal:
            return ""
        if self._retry_at_s < math.inf:
            return "trying again" if now_s >= self._retry_at_s else ""
        if capture.view_count <= self._tried_count:
            return ""
        has_grown = capture.view_count >= views_for_another_try(self._tried_count)
        if capture.ready and has_grown:
            return "capture is ready"
        pause_s = PAUSE_S if capture.view_count >= LEAST_VIEWS else FIRST_PAUSE_S
        if now_s - self._grew_s >= pause_s:
            return f"no new view has come for {pause_s:g} s"
        if not has_grown or capture.view_count < LEAST_VIEWS:
            return ""
        if now_s - self._advanced_s >= STALL_S:
            return "the new views add little"
        return f"views have been coming for {TRICKLE_S:g} s" if now_s - self._unsolved_s >= TRICKLE_S else ""

    def follow(self, capture: Standing, now_s: float) -> None:
        before, self._capture = self._capture, capture
        if capture.capture_id != before.capture_id:
            self._begin(now_s)
        if capture.view_count != before.view_count or capture.open != before.open:
            self._grew_s = now_s
        if not (before.view_count and before.open):
            self._unsolved_s = now_s
        if capture.progress >= self._progress + _LEAST_PROGRESS or not (before.view_count and before.open):
            self._progress, self._advanced_s = capture.progress, now_s

    def started(self, now_s: float) -> None:
        self._tried_count, self._retry_at_s, self._advanced_s = self._capture.view_count, math.inf, now_s
        self._unsolved_s = now_s

    def retry_later(self, now_s: float) -> None:
        self._refusal = ""  # a rollback in mid-solve: the next try learns that for itself, and says so
        self._retry_at_s, self._retry_s = now_s + self._retry_s, min(2 * self._retry_s, _LONGEST_RETRY_S)

    def ended(self, attempt: Attempt, now_s: float, *, automatic: bool) -> None:
        """Also hears of the goals of others, and of a result that is rolled back later."""
        if automatic and attempt.decision == UNAVAILABLE:
            self.retry_later(now_s)
        elif attempt.capture_id == self._capture.capture_id and not attempt.dry_run:
            if attempt.wants_views or attempt.done:
                self._tried_count = max(self._tried_count, attempt.view_count)
                self._retry_at_s, self._retry_s = math.inf, _FIRST_RETRY_S
            self._refusal = attempt.decision if attempt.decision in (LOCKED, ROLLED_BACK) else ""

    def unlocked(self, now_s: float) -> None:
        if self._refusal == LOCKED:
            self._refusal, self._retry_at_s = "", now_s

    def _begin(self, now_s: float) -> None:
        self._tried_count, self._refusal, self._progress = 0, "", 0.0
        self._grew_s = self._advanced_s = self._unsolved_s = now_s
        self._retry_at_s, self._retry_s = math.inf, _FIRST_RETRY_S
