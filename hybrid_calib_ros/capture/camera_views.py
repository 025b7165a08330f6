"""One camera's part of a capture: which board it sees, what its frames are worth, and its journalled views."""

from __future__ import annotations

import logging
import time
import uuid
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from hybrid_calib_ros.basics import limits
from hybrid_calib_ros.capture.lit import LitMask
from hybrid_calib_ros.capture.selection import ViewSelector, sharpness
from hybrid_calib_ros.capture.solving.summary import sentences
from hybrid_calib_ros.capture.spares import SpareViews
from hybrid_calib_ros.capture.state import CameraState, Examined, Exposure, Outcome
from hybrid_calib_ros.capture.tracking import tracked_back
from hybrid_calib_ros.formats.journal import Journal, Setup
from hybrid_calib_ros.records.observations import Observations, View
from hybrid_calib_ros.targets.base import BoardsInView, Detection, Target
from hybrid_calib_ros.targets.held_board import BoardChooser

SWITCH_AFTER_S = 3.0  # of nothing but other images; a shorter run of them is a glitch

_log = logging.getLogger(__name__)


class CameraViews:
    """The session calls `find` and then `judge` on each frame, under its lock, and decides what to `keep`."""

    def __init__(
        self, target: Target, journal: Journal | None, photographs: bool, max_views: int, clock: Callable[[], float]
    ) -> None:
        self.state = CameraState(uuid.uuid4().hex)
        self.board_seen_s = clock()
        self._target = target
        self._journal = journal
        self._photographs = photographs
        self._clock = clock
        most_views = min(limits.MAX_VIEWS, limits.MAX_CORNERS // len(target.board_points()))
        self._max_views = most_views if photographs else min(max_views, most_views)
        self._setup: Setup | None = None
        self._setup_seen_s = clock()
        if journal and (setup := journal.newest_setup(target.flags())):
            self._begin(setup)

    @property
    def is_full(self) -> bool:
        return self.state.view_count >= self._max_views

    def find(self, exposure: Exposure, boards: BoardsInView) -> Examined:
        """Which of the `boards` is the held one. The outcome is "other_camera", or else left for `judge`."""
        height, width = exposure.image.shape[:2]
        names_camera = not self._photographs and not exposure.frame_id.isdigit()  # some drivers count frames there
        setup = Setup(exposure.frame_id if names_camera else "", (width, height), self._target.flags())
        if problem := self._admit(setup, bool(boards.detections)):
            return Examined("other_camera", next(iter(boards.detections), None), problem)
        self._chooser.observe(boards)
        return Examined("no_board", self._chooser.choose(boards))

    def judge(self, exposure: Exposure, detection: Detection | None, finished: bool, lossy: bool) -> Examined:
        """The outcome "kept" only says that the view deserves it."""
        self._lit.add(exposure.image)
        if problem := self._chooser.problem:
            return Examined("unusable", detection, sentences(_in_launch_words(problem)))
        if detection is None:
            return Examined("no_board")
        outcome = "finished" if finished else self._worth(exposure, detection, lossy)
        return self._noted(outcome, detection)

    def keep(self, detection: Detection, name: str, journalled: bool) -> Examined:
        """Whether it is new or not. A `name` that is empty or taken gives way to a number."""
        assert self._setup
        state = self.state
        views = tuple(view for view in self._views if not self._shows_a_bystander(view))
        if dropped := state.view_count - len(views):  # a capture's views only grow, so the rest begin another
            _log.warning("%d of the views so far show another board, so they are dropped.", dropped)
            state = replace(state, journal_id=uuid.uuid4().hex, resumed=False)
        view = detection.as_view(_free_name(name, views))
        observations = Observations(self._setup.image_size, (*views, view), self._lit.grid)
        try:
            if self._journal and journalled:
                self._journal.append(state.journal_id, self._setup, observations, time.time())
        except OSError as error:
            problem = f"No view can be kept, because the journal cannot be written ({error}). "
            return Examined("unsaved", detection, problem + "Free some space, or set journal to false.")
        self._selector.keep(view)
        self.state = replace(state, observations=observations)
        return self._noted("kept", detection)

    def begin_again(self) -> None:
        """With no views, for the same images."""
        if self._setup:
            confirmed = self.state.confirmed
            self._begin(self._setup, resume=False)
            self.state = replace(self.state, confirmed=confirmed)

    def clear_journal(self) -> None:
        if self._journal:
            self._journal.clear()

    def reset(self) -> None:
        self.clear_journal()
        self._setup = None
        self.state = CameraState(uuid.uuid4().hex)

    @property
    def _views(self) -> tuple[View, ...]:
        return self.state.observations.views if self.state.observations else ()

    def _admit(self, setup: Setup, has_board: bool) -> str:
        """Follow the camera to this setup if that is right, or else say why its image is left out."""
        now_s = self._clock()
        if self._setup and setup != self._setup and self.state.view_count:
            change = f"The images are now {_describe(setup)}, but the {self.state.view_count} views so far are"
            change += f" {_describe(self._setup)}, and the two cannot be mixed."
            settled = has_board and now_s - self._setup_seen_s > SWITCH_AFTER_S and not self._photographs
            if self.state.confirmed and not settled:
                remedy = "Switch the camera back, or show the board to start afresh."
                return f"{change} {'Such photographs are skipped.' if self._photographs else remedy}"
            _log.warning("%s Those views are set aside.", change)
        if setup != self._setup:
            self._begin(setup)
        self.state = replace(self.state, confirmed=True)
        self._setup_seen_s = now_s
        return ""

    def _begin(self, setup: Setup, *, resume: bool = True) -> None:
        if setup != self._setup:
            self._chooser = BoardChooser()
        self._setup = setup
        self._selector = ViewSelector(setup.image_size)
        self._lit = LitMask(setup.image_size)
        self.spares = SpareViews(self._selector)
        self.board_seen_s = self._clock()
        found = self._journal.resume(setup) if self._journal and resume else None
        if found is None:
            self.state = CameraState(uuid.uuid4().hex, Observations(setup.image_size, ()))
            return
        for view in found.observations.views:
            self._selector.keep(view)
        if found.observations.lit is not None:
            self._lit.add(found.observations.lit.astype(np.uint8) * 255)
        self.board_seen_s -= max(0.0, time.time() - found.last_view_time_s)
        self.state = CameraState(found.capture_id, found.observations, resumed=True)

    def _worth(self, exposure: Exposure, detection: Detection, lossy: bool) -> Outcome:
        if self.is_full:
            return "full"
        if self._photographs:
            is_repeated = any(np.array_equal(view.pixels, detection.pixels) for view in self._views)
            return "seen_before" if is_repeated else "kept"
        skipped = exposure.skipped
        if skipped and (before := tracked_back(exposure.image, detection, skipped.image)):
            self._selector.recall(before, skipped.stamp_s)
        return self._selector.judge(detection, sharpness(exposure.image, detection), exposure.stamp_s, lossy)

    def _shows_a_bystander(self, view: View) -> bool:
        return bool(self._chooser.note) and self._chooser.is_bystander(view.pixels)

    def _noted(self, outcome: Outcome, detection: Detection) -> Examined:
        return Examined(outcome, detection, note=_in_launch_words(self._chooser.note) or detection.note)


def _free_name(wanted: str, views: tuple[View, ...]) -> str:
    taken = {view.name for view in views}
    name = wanted[: limits.MAX_NAME_CHARACTERS]
    number = len(views)
    while not name or name in taken:
        number += 1
        name = f"view_{number:03d}"
    return name


def _in_launch_words(text: str) -> str:
    return text.replace("use --size ", "use size:=").replace("--size", "the size")


def _describe(setup: Setup) -> str:
    width, height = setup.image_size
    return f"{width}x{height}" + (f" in the frame {setup.frame_id[:80]!r}" if setup.frame_id else "")
