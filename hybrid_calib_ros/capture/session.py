"""A capture of one camera or several: instants go in, and the views worth keeping come out, journalled."""

from __future__ import annotations

import logging
import math
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace

from hybrid_calib_ros.capture.camera_views import CameraViews
from hybrid_calib_ros.capture.instants import MotionBetweenExposures, SharedViews
from hybrid_calib_ros.capture.solving.attempt import ROLLED_BACK, SolveState
from hybrid_calib_ros.capture.state import CaptureState, Examined, Exposure, Outcome
from hybrid_calib_ros.formats.journal import Journal
from hybrid_calib_ros.targets.base import Detection, Target

# These three are set by judgement of how long a person pauses.
FRESH_AFTER_S = 60.0  # without a board, after which its return means a new calibration and not the end of the last
END_AFTER_S = 25.0  # with no new view, a solved capture that needs none ends
END_WEAK_AFTER_S = 600.0  # and one that wants more ends once the person has surely left

_SHARP = ("kept", "seen_before")
_BLOCKING = ("other_camera", "moving")  # in one camera, these keep the others from their views too
# The instant's outcome is the first of these that any camera has.
_OUTCOMES: tuple[Outcome, ...] = (
    "other_camera", "unsaved", "finished", "kept", "moving", "blurred", "full", "seen_before", "unusable", "no_board",
)  # fmt: skip

_log = logging.getLogger(__name__)


class CaptureSession:
    """`examine` is for one thread. Any other may read `state`, set `frames_are_lost`, and call the other methods.

    `journals` names the cameras. An instant is kept in every camera that sees the board sharply, if it is new for one
    of them or for two together. With `photographs`, each image with a board is kept, under its frame id. A view shows
    in `state` only once the journal has it. Views are dropped when no board has been seen for `stale_after_s`, since
    the lens may have changed.
    """

    def __init__(
        self,
        target: Target,
        journals: Mapping[str, Journal | None],
        *,
        photographs: bool = False,
        max_views: int = 200,
        stale_after_s: float = math.inf,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self._target = target
        self._photographs = photographs
        self._stale_after_s = stale_after_s
        self._clock = clock
        self._cameras = {
            name: CameraViews(target, journal, photographs, max_views, clock) for name, journal in journals.items()
        }
        self._lock = threading.Lock()
        self._shared = SharedViews()
        self._motion = MotionBetweenExposures()
        self._solve = SolveState()
        self._finished_id = ""
        self._unsaved_camera = ""
        self._grew_s = clock()
        self.frames_are_lost = False
        self._take_stock()

    def examine(self, exposures: Mapping[str, Exposure], *, together: bool = True) -> Examined:
        """Frames that are not `together` are only looked at."""
        boards = {name: self._target.detect_all(exposure.image) for name, exposure in exposures.items()}
        with self._changing():
            seen = {name: self._cameras[name].find(exposure, boards[name]) for name, exposure in exposures.items()}
            admitted = {name: each.detection for name, each in seen.items() if each.outcome != "other_camera"}
            self._drop_old_views(has_board=any(detection is not None for detection in admitted.values()))
            for name, detection in admitted.items():
                camera = self._cameras[name]
                seen[name] = camera.judge(exposures[name], detection, self.state.finished, self.frames_are_lost)
            seen |= self._keep_if_worthy(seen, exposures, together)
        return _summed_up(seen, with_names=len(self._cameras) > 1)

    def reset(self) -> None:
        """Drop every view and start a fresh capture. Raises OSError if a journal will not go; its views then stay."""
        with self._changing():
            for camera in self._cameras.values():
                camera.reset()

    def finish(self) -> None:
        """A calibration has been made: keep the views at hand, but add none, and let the next capture start empty."""
        with self._changing():
            self._finish()

    def hear(self, solve: SolveState) -> None:
        """Views that have made their calibration leave the journal at once, though more may still refine it.

        Whoever stops the launch at the good news may refocus the lens before the next one.
        """
        with self._changing():
            if solve.capture_id == self.state.capture_id:
                self._solve = solve
                self._keep_spares()
                if solve.done:
                    self._clear_journals()

    def finish_if_over(self) -> bool:
        """Finish a capture whose views have all been solved, once no more come. Returns whether it did so now."""
        with self._changing():
            solve = self._own_solve
            is_solved = (solve.done or solve.live) and solve.view_count >= self.state.view_count
            patience_s = END_AFTER_S if solve.done else END_WEAK_AFTER_S
            is_quiet = is_solved and self._clock() - self._grew_s >= patience_s
            is_over = not self.state.finished and (is_quiet or solve.decision == ROLLED_BACK)
            if is_over:
                self._finish()
            return is_over

    @contextmanager
    def _changing(self) -> Iterator[None]:
        with self._lock:
            try:
                yield
            finally:
                self._take_stock()

    def _take_stock(self) -> None:
        state = CaptureState({name: camera.state for name, camera in self._cameras.items()})
        self.state = replace(state, finished=state.capture_id == self._finished_id)

    @property
    def _own_solve(self) -> SolveState:
        return self._solve if self._solve.capture_id == self.state.capture_id else SolveState()

    def _clear_journals(self) -> None:
        for camera in self._cameras.values():
            camera.clear_journal()

    def _finish(self) -> None:
        self._clear_journals()
        if self.state.view_count:
            self._finished_id = self.state.capture_id

    def _drop_old_views(self, has_board: bool) -> None:
        """The board is away only while no camera sees it. `state` is still that of the instant before."""
        now_s = self._clock()
        was_used = self.state.finished or self._own_solve.done
        unchanged = [
            camera
            for name, camera in self._cameras.items()
            if camera.state.journal_id == self.state.cameras[name].journal_id
        ]
        is_back = has_board and any(now_s - camera.board_seen_s > FRESH_AFTER_S for camera in unchanged)
        has_switched = len(unchanged) < len(self._cameras)
        for camera in self._cameras.values():
            absent_s = now_s - camera.board_seen_s
            if was_used and camera in unchanged:
                if is_back or has_switched:  # the next capture begins in all cameras at once
                    camera.begin_again()
            elif camera.state.view_count and absent_s > self._stale_after_s:
                # With any frame, or a resumed capture would be ready to calibrate with no board in sight.
                warning = "The %d views so far are %.1f hours old, so they are dropped (see stale_after)."
                _log.warning(warning, camera.state.view_count, absent_s / 3600)
                camera.begin_again()
            if has_board:
                camera.board_seen_s = now_s
        self._take_stock()

    def _keep_if_worthy(
        self, seen: Mapping[str, Examined], exposures: Mapping[str, Exposure], together: bool
    ) -> dict[str, Examined]:
        """Returns the outcomes that this has changed."""
        found = {name: each.detection for name, each in seen.items() if each.detection is not None}
        sharp = {name: detection for name, detection in found.items() if seen[name].outcome in _SHARP}
        outcomes = {each.outcome for each in seen.values()}
        is_still = self._motion.is_small(found, {name: exposures[name].stamp_s for name in found})
        if "kept" not in outcomes and not self._shared.is_new(self.state, sharp):
            has_kept = self._offer_spare(sharp)
            return {name: replace(seen[name], outcome="kept") for name in sharp if has_kept}
        changed = {name: replace(seen[name], outcome="moving") for name in sharp}
        if together and is_still and outcomes.isdisjoint(_BLOCKING):
            changed |= self._keep(sharp, self._instant_name(exposures))
        return changed

    def _instant_name(self, exposures: Mapping[str, Exposure]) -> str:
        """A rig's views are paired by it, so no other capture's journal may have it. Empty: the camera numbers it."""
        if len(self._cameras) > 1:
            return f"instant_{self.state.view_count + 1:03d}_{self.state.capture_id[:6]}"
        return next(iter(exposures.values())).frame_id if self._photographs else ""

    def _keep(self, detections: Mapping[str, Detection], instant: str) -> dict[str, Examined]:
        kept = {}
        # A journal that has failed goes first, or the others would fill with views that have no partner.
        for name in sorted(detections, key=lambda name: name != self._unsaved_camera):
            kept[name] = self._cameras[name].keep(detections[name], instant, journalled=not self._own_solve.done)
            if kept[name].outcome == "unsaved":
                self._unsaved_camera = name
                break
            self._grew_s = self._clock()
        self._take_stock()
        return kept

    def _offer_spare(self, sharp: Mapping[str, Detection]) -> bool:
        """Returns whether a spare view was kept. A rig has none, since they would come without their partners."""
        if len(self._cameras) > 1 or self._photographs or not sharp:
            return False
        for name, detection in sharp.items():
            self._cameras[name].spares.offer(detection, self.state.view_count)
        return self._keep_spares()

    def _keep_spares(self) -> bool:
        """Only for a live result, since they come out of order and could hide a change of focus from its judge."""
        solve = self._own_solve
        if self.state.finished or not solve.live or all(reason.code != "uncertain" for reason in solve.lacks):
            return False
        count_before = self.state.view_count
        for name, camera in self._cameras.items():
            while camera.state.view_count and not camera.is_full and (spare := camera.spares.take()):
                self._keep({name: spare}, "")
        return self.state.view_count != count_before


def _summed_up(cameras: Mapping[str, Examined], with_names: bool) -> Examined:
    outcomes = {each.outcome for each in cameras.values()}
    labelled = [(f"{name}: " if with_names else "", each) for name, each in cameras.items()]
    return Examined(
        next(outcome for outcome in _OUTCOMES if outcome in outcomes),
        next((each.detection for each in cameras.values() if each.detection is not None), None),
        next((label + each.problem for label, each in labelled if each.problem), ""),
        next((label + each.note for label, each in labelled if each.note), ""),
        cameras,
    )
