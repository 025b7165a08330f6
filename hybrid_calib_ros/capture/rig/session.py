"""A rig's capture: instants go in, and each camera's own session keeps its view of those that are worth it."""

from __future__ import annotations

import hashlib
import threading
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

from hybrid_calib_ros.basics.arrays import Image
from hybrid_calib_ros.capture.rig.selection import SharedViews, Slip
from hybrid_calib_ros.capture.session import CaptureSession, CaptureState, Earlier, Examined, Outcome, is_over
from hybrid_calib_ros.capture.solving.attempt import SolveState
from hybrid_calib_ros.records.observations import Observations
from hybrid_calib_ros.targets.base import Detection

_HOLD_ALL_UP = ("other_camera", "moving")  # in one camera, these keep the others from their views too
# The instant's outcome is the first of these that any camera has.
_OUTCOMES: tuple[Outcome, ...] = (
    "other_camera", "unsaved", "finished", "kept", "moving", "blurred", "full", "seen_before", "unusable", "no_board",
)  # fmt: skip


@dataclass(frozen=True, eq=False)
class Exposure:
    """One camera's part of an instant, as `CaptureSession.examine` takes it."""

    image: Image
    frame_id: str
    stamp_s: float
    skipped: Earlier | None = None


@dataclass(frozen=True, eq=False)
class RigState(CaptureState):
    """It counts instants. `observations` are the first camera's, and None until every camera has had an image."""

    cameras: Mapping[str, CaptureState] = field(default_factory=dict)

    @classmethod
    def of(cls, cameras: Mapping[str, CaptureState]) -> RigState:
        states = list(cameras.values())
        return cls(
            hashlib.sha256("".join(state.capture_id for state in states).encode()).hexdigest()[:32],
            states[0].observations if all(state.observations for state in states) else None,
            confirmed=all(state.confirmed for state in states),
            finished=any(state.finished for state in states),
            resumed=any(state.resumed for state in states),
            cameras=cameras,
        )

    @property
    def views(self) -> dict[str, Observations]:
        return {name: state.observations for name, state in self.cameras.items() if state.observations}

    @cached_property
    def view_count(self) -> int:
        return len({view.name for observations in self.views.values() for view in observations.views})


@dataclass(frozen=True, eq=False)
class RigExamined(Examined):
    """`detection` is that of any camera that sees the board."""

    cameras: Mapping[str, Examined] = field(default_factory=dict)


class RigSession:
    """Serves a rig as `CaptureSession` does one camera, with the same rules for threads.

    An instant is kept in every camera that sees the board sharply, if it is new for one of them or for two together.
    Its views share a name, which no other capture's journal has.
    """

    def __init__(self, cameras: Mapping[str, CaptureSession], clock: Callable[[], float] = time.monotonic) -> None:
        self._cameras, self._clock = cameras, clock
        self._lock = threading.Lock()
        self._solve, self._slip, self.frames_are_lost = SolveState(), Slip(), False
        self._shared: tuple[object, SharedViews] = (None, SharedViews({}))
        self._grew_s, self._unsaved = clock(), ""
        self._take_stock()

    def examine(self, exposures: Mapping[str, Exposure], *, together: bool = True) -> RigExamined:
        """Frames that are not `together` are only looked at."""
        before, seen = self.state, {}
        for name, exposure in exposures.items():
            camera = self._cameras[name]
            camera.frames_are_lost = self.frames_are_lost
            seen[name] = camera.examine(
                exposure.image, exposure.frame_id, exposure.stamp_s, exposure.skipped, keep=False
            )
        with self._lock:
            self._move_as_one(before, seen)
            sharp = {
                name: each.detection
                for name, each in seen.items()
                if each.detection is not None and each.outcome in ("kept", "seen_before")
            }
            found = {name: each.detection for name, each in seen.items() if each.detection is not None}
            is_still = self._slip.is_small(found, {name: each.stamp_s for name, each in exposures.items()})
            if self.state.finished:
                seen |= {name: replace(seen[name], outcome="finished") for name in found}
            elif any(seen[name].outcome == "kept" for name in sharp) or self._shared_views().is_new(sharp):
                held_up = any(each.outcome in _HOLD_ALL_UP for each in seen.values())
                if together and is_still and not held_up and self.state.capture_id == before.capture_id:
                    seen |= self._keep(sharp)
                else:
                    seen |= {name: replace(seen[name], outcome="moving") for name in sharp}
        return _summed_up(seen)

    def reset(self) -> None:
        """Raises OSError if a journal will not go."""
        self._for_all(CaptureSession.reset)

    def finish(self) -> None:
        self._for_all(CaptureSession.finish)

    def hear(self, solve: SolveState) -> None:
        with self._lock:
            if solve.capture_id == self.state.capture_id:
                self._solve = solve
                for camera in self._cameras.values():
                    camera.hear(replace(solve, capture_id=camera.state.capture_id))

    def finish_if_over(self) -> bool:
        over = is_over(self.state, self._solve, self._clock() - self._grew_s)
        if over:
            self.finish()
        return over

    def _for_all(self, action: Callable[[CaptureSession], None]) -> None:
        with self._lock:
            try:
                for camera in self._cameras.values():
                    action(camera)
            finally:
                self._take_stock()

    def _take_stock(self) -> None:
        self.state = RigState.of({name: camera.state for name, camera in self._cameras.items()})

    def _move_as_one(self, before: RigState, seen: Mapping[str, Examined]) -> None:
        """The board is away only while no camera sees it, and its return starts the next capture in all of them."""
        going_on = [
            camera
            for name, camera in self._cameras.items()
            if camera.state.capture_id == before.cameras[name].capture_id
        ]
        was_used = before.finished or (self._solve.done and self._solve.capture_id == before.capture_id)
        if was_used and len(going_on) < len(self._cameras):
            for camera in going_on:
                camera.begin_again()
        if any(each.detection is not None and self._cameras[name].state.view_count for name, each in seen.items()):
            for camera in self._cameras.values():
                camera.note_board()
        self._take_stock()

    def _shared_views(self) -> SharedViews:
        if self._shared[0] != (version := (self.state.capture_id, self.state.view_count)):
            self._shared = version, SharedViews(self.state.views)
        return self._shared[1]

    def _keep(self, detections: Mapping[str, Detection]) -> dict[str, Examined]:
        instant = f"instant_{self.state.view_count + 1:03d}_{self.state.capture_id[:6]}"
        kept = {name: Examined("moving", detection) for name, detection in detections.items()}
        # A journal that has failed goes first, or the others would fill with views that have no partner.
        for name in sorted(detections, key=lambda name: name != self._unsaved):
            kept[name] = self._cameras[name].keep(detections[name], instant)
            if kept[name].outcome == "unsaved":
                self._unsaved = name
                break
            self._grew_s = self._clock()
        self._take_stock()
        return kept


def _summed_up(cameras: Mapping[str, Examined]) -> RigExamined:
    outcomes = {each.outcome for each in cameras.values()}
    return RigExamined(
        next((outcome for outcome in _OUTCOMES if outcome in outcomes), "no_board"),
        next((each.detection for each in cameras.values() if each.detection is not None), None),
        next((f"{name}: {each.problem}" for name, each in cameras.items() if each.problem), ""),
        next((f"{name}: {each.note}" for name, each in cameras.items() if each.note), ""),
        cameras,
    )
