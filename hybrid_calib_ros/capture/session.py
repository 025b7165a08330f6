"""One camera's capture: frames go in, and the views worth keeping come out, journalled."""

from __future__ import annotations

import logging
import threading
import time
import uuid
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from hybrid_calib_ros.basics import limits
from hybrid_calib_ros.basics.arrays import Image
from hybrid_calib_ros.capture.lit import LitMask
from hybrid_calib_ros.capture.selection import Judgement, ViewSelector, sharpness
from hybrid_calib_ros.capture.solving.attempt import ROLLED_BACK, SolveState
from hybrid_calib_ros.capture.solving.summary import sentences
from hybrid_calib_ros.capture.spares import SpareViews
from hybrid_calib_ros.capture.tracking import tracked_back
from hybrid_calib_ros.formats.journal import Journal, Setup
from hybrid_calib_ros.records.observations import Observations
from hybrid_calib_ros.targets.base import Detection, Target
from hybrid_calib_ros.targets.held_board import BoardChooser

Outcome = Judgement | Literal["no_board", "full", "finished", "unsaved", "other_camera", "unreadable", "unusable"]
Earlier = tuple[Image, float]  # a frame and its stamp

FRESH_AFTER_S = 60.0  # without a board, after which its return means a new calibration and not the end of the last
# With no new view, a solved capture ends: soon if it needs none, and else once the person has surely left.
END_AFTER_S, END_WEAK_AFTER_S = 25.0, 600.0
SWITCH_AFTER_S = 3.0  # of nothing but other images; a shorter run of them is a glitch

_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class CaptureState:
    """`observations` is None before the first image. A resumed capture is `confirmed` by an image that suits it."""

    capture_id: str
    observations: Observations | None = None
    confirmed: bool = False
    finished: bool = False
    resumed: bool = False

    @property
    def view_count(self) -> int:
        return len(self.observations.views) if self.observations else 0


@dataclass(frozen=True, eq=False)
class Examined:
    """`problem` is for the user, where the outcome calls for a remedy. `note` is worth saying once."""

    outcome: Outcome
    detection: Detection | None = None
    problem: str = ""
    note: str = ""


class CaptureSession:
    """`examine` is for one thread. Any other may read `state`, set `frames_are_lost`, and call the other methods.

    With `photographs`, each image with a board is kept, under its frame id. A view shows in `state` only once the
    journal has it. Views are dropped when no board has been seen for `stale_after_s`, since the lens may have changed.
    """

    def __init__(
        self,
        target: Target,
        journal: Journal | None = None,
        *,
        photographs: bool = False,
        max_views: int = 200,
        stale_after_s: float = np.inf,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self._target, self._journal, self._photographs = target, journal, photographs
        self._stale_after_s, self._clock = stale_after_s, clock
        most_views = min(limits.MAX_VIEWS, limits.MAX_CORNERS // len(target.board_points()))
        self._max_views = most_views if photographs else min(max_views, most_views)
        self._lock = threading.Lock()
        self._setup: Setup | None = None
        self._board_seen_s = self._setup_seen_s = self._grew_s = clock()
        self._solve, self.frames_are_lost = SolveState(), False
        self.state = CaptureState(uuid.uuid4().hex)
        if journal and (setup := journal.newest_setup(target.flags())):
            self._begin(setup)

    def examine(
        self,
        image: Image,
        frame_id: str = "",
        stamp_s: float | None = None,
        skipped: Earlier | None = None,
        *,
        keep: bool = True,
    ) -> Examined:
        """`skipped` is the frame just before, if detection is so slow that the last examined one tells of no motion.

        Without `keep`, the outcome "kept" only says that the view deserves it.
        """
        boards = self._target.detect_all(image)
        size = (image.shape[1], image.shape[0])
        names_camera = not self._photographs and not frame_id.isdigit()  # some drivers count their frames there
        setup = Setup(frame_id if names_camera else "", size, self._target.flags())
        with self._lock:
            if problem := self._admit(setup, bool(boards.detections)):
                return Examined("other_camera", next(iter(boards.detections), None), problem)
            self._chooser.observe(boards)
            detection = self._chooser.choose(boards)
            self._expire(setup, detection is not None)
            self._lit.add(image)
            if problem := self._chooser.problem:
                return Examined("unusable", detection, sentences(_in_launch_words(problem)))
            if detection is None:
                return Examined("no_board")
            if skipped and (before := tracked_back(image, detection, skipped[0])):
                self._selector.recall(before, skipped[1])
            outcome = self._judge(image, detection, stamp_s)
            if outcome == "kept" and keep:
                return self._try_to_keep(setup, detection, frame_id if self._photographs else "")
            if outcome == "seen_before" and keep and not self._photographs:
                self._spares.offer(detection, self.state.view_count)
                outcome = "kept" if self._keep_spares() else outcome
            return self._noted(outcome, detection)

    def keep(self, detection: Detection, name: str) -> Examined:
        """Keep what `examine` has just found, whether it is new or not."""
        with self._lock:
            return self._try_to_keep(self._setup, detection, name) if self._setup else Examined("no_board")

    def note_board(self) -> None:
        """Another camera of the rig sees the board, so it is not away."""
        with self._lock:
            self._board_seen_s = self._clock()

    def begin_again(self) -> None:
        """Another camera of the rig has begun the next capture."""
        with self._lock:
            if self._setup:
                self._begin(self._setup, resume=False)

    def reset(self) -> None:
        """Drop every view and start a fresh capture. Raises OSError, and drops none, if the journal will not go."""
        with self._lock:
            if self._journal:
                self._journal.clear()
            self._setup, self.state = None, CaptureState(uuid.uuid4().hex)

    def finish(self) -> None:
        """A calibration has been made: keep the views at hand, but add none, and let the next capture start empty."""
        with self._lock:
            self._finish()

    def hear(self, solve: SolveState) -> None:
        """Views that have made their calibration leave the journal at once, though more may still refine it.

        Whoever stops the launch at the good news may refocus the lens before the next one.
        """
        with self._lock:
            if solve.capture_id == self.state.capture_id:
                self._solve = solve
                self._keep_spares()
                if self._is_done() and self._journal:
                    self._journal.clear()

    def finish_if_over(self) -> bool:
        """Finish a capture whose views have all been solved, once no more come. Returns whether it did so now."""
        with self._lock:
            over = is_over(self.state, self._solve, self._clock() - self._grew_s)
            if over:
                self._finish()
            return over

    def _is_done(self) -> bool:
        return self._solve.done and self._solve.capture_id == self.state.capture_id

    def _finish(self) -> None:
        if self._journal:
            self._journal.clear()
        self.state = replace(self.state, finished=self.state.view_count > 0)

    def _admit(self, setup: Setup, has_board: bool) -> str:
        """Follow the camera to this setup if that is right, or else say why its image is left out."""
        now_s, old = self._clock(), self._setup
        if old and setup != old and self.state.view_count:
            change = f"The images are now {_describe(setup)}, but the {self.state.view_count} views so far are"
            change += f" {_describe(old)}, and the two cannot be mixed."
            settled = has_board and now_s - self._setup_seen_s > SWITCH_AFTER_S and not self._photographs
            if self.state.confirmed and not settled:
                remedy = "Switch the camera back, or show the board to start afresh."
                return f"{change} {'Such photographs are skipped.' if self._photographs else remedy}"
            _log.warning("%s Those views are set aside.", change)
        if setup != old:
            self._begin(setup)
        if not self.state.confirmed:
            self.state = replace(self.state, confirmed=True)
        self._setup_seen_s = now_s
        return ""

    def _begin(self, setup: Setup, *, resume: bool = True) -> None:
        if setup != self._setup:
            self._chooser = BoardChooser()
        self._setup, self._board_seen_s, self._grew_s = setup, self._clock(), self._clock()
        self._selector, self._lit = ViewSelector(setup.image_size), LitMask(setup.image_size)
        self._spares = SpareViews(self._selector)
        found = self._journal.resume(setup) if self._journal and resume else None
        if found is None:
            self.state = CaptureState(uuid.uuid4().hex, Observations(setup.image_size, ()))
            return
        for view in found.observations.views:
            self._selector.keep(view)
        if found.observations.lit is not None:
            self._lit.add(found.observations.lit.astype(np.uint8) * 255)
        self._board_seen_s -= max(0.0, time.time() - found.last_view_time_s)
        self.state = CaptureState(found.capture_id, found.observations, resumed=True)

    def _expire(self, setup: Setup, has_board: bool) -> None:
        """Stale views go with any frame, or a resumed capture would be ready to calibrate with no board in sight."""
        absent_s = self._clock() - self._board_seen_s
        if has_board:
            self._board_seen_s = self._clock()
        used = self.state.finished or self._is_done()
        expired = has_board and absent_s > FRESH_AFTER_S if used else absent_s > self._stale_after_s
        if self.state.view_count and expired:
            if not used:
                _log.warning("The %d views so far are %.1f hours old, so they are dropped (see stale_after).",
                             self.state.view_count, absent_s / 3600)  # fmt: skip
            self._begin(setup, resume=False)
            self.state = replace(self.state, confirmed=True)

    def _judge(self, image: Image, detection: Detection, stamp_s: float | None) -> Outcome:
        if self.state.finished:
            return "finished"
        if self.state.view_count >= self._max_views:
            return "full"
        if not self._photographs:
            return self._selector.judge(detection, sharpness(image, detection), stamp_s, self.frames_are_lost)
        views = self.state.observations.views if self.state.observations else ()
        return "seen_before" if any(np.array_equal(view.pixels, detection.pixels) for view in views) else "kept"

    def _noted(self, outcome: Outcome, detection: Detection) -> Examined:
        return Examined(outcome, detection, note=_in_launch_words(self._chooser.note) or detection.note)

    def _try_to_keep(self, setup: Setup, detection: Detection, name: str) -> Examined:
        try:
            self._keep(setup, detection, name)
        except OSError as error:
            problem = f"No view can be kept, because the journal cannot be written ({error}). "
            return Examined("unsaved", detection, problem + "Free some space, or set journal to false.")
        return self._noted("kept", detection)

    def _keep_spares(self) -> bool:
        """Only for a live result, since they come out of order and could hide a change of focus from its judge."""
        solve, before = self._solve, self.state
        if self._setup and solve.capture_id == before.capture_id and solve.live and not before.finished:
            is_uncertain = any(reason.code == "uncertain" for reason in solve.lacks)
            while is_uncertain and self.state.view_count < self._max_views and (spare := self._spares.take()):
                self._try_to_keep(self._setup, spare, "")
        return self.state is not before

    def _keep(self, setup: Setup, detection: Detection, name: str) -> None:
        views, capture_id = self.state.observations.views if self.state.observations else (), self.state.capture_id
        held = tuple(view for view in views if not (self._chooser.note and self._chooser.is_bystander(view.pixels)))
        if len(held) < len(views):  # a capture's views only grow, so the rest begin another
            _log.warning("%d of the views so far show another board, so they are dropped.", len(views) - len(held))
            views, capture_id = held, uuid.uuid4().hex
        taken, number = {view.name for view in views}, len(views) + 1
        name = name[: limits.MAX_NAME_CHARACTERS]
        while not name or name in taken:
            name, number = f"view_{number:03d}", number + 1
        view = detection.as_view(name)
        observations = Observations(setup.image_size, (*views, view), self._lit.grid)
        if self._journal and not self._is_done():
            self._journal.append(capture_id, setup, observations, time.time())
        self._selector.keep(view)
        self._grew_s = self._clock()
        resumed = self.state.resumed and capture_id == self.state.capture_id
        self.state = replace(self.state, capture_id=capture_id, observations=observations, resumed=resumed)


def is_over(state: CaptureState, solve: SolveState, quiet_s: float) -> bool:
    """Whether a capture that has had no new view for `quiet_s` should now be finished."""
    if state.finished or solve.capture_id != state.capture_id:
        return False
    patience_s = END_AFTER_S if solve.done else END_WEAK_AFTER_S if solve.live else np.inf
    return solve.decision == ROLLED_BACK or (solve.view_count >= state.view_count and quiet_s >= patience_s)


def _in_launch_words(text: str) -> str:
    return text.replace("use --size ", "use size:=").replace("--size", "the size")


def _describe(setup: Setup) -> str:
    width, height = setup.image_size
    return f"{width}x{height}" + (f" in the frame {setup.frame_id[:80]!r}" if setup.frame_id else "")
