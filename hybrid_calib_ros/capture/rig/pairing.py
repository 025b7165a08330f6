"""Which frames of several cameras show the same instant, by their stamps."""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

Frame = TypeVar("Frame")

MOST_GAP_S = 0.0505  # between the stamps of one instant. Free-running cameras at 10 Hz always come this near
SAME_STAMP_S = 0.002  # a driver that stamps a triggered pair frame by frame stays within it
NEVER_AFTER_S, _NEVER_AFTER_FRAMES = 3.0, 5  # with no instant, and of each camera in that time
_WAITING_FRAMES = 16  # of a camera whose images arrive earlier than the others': half a second of a usual one
_REMEMBERED_GAPS, _GAP_MARGIN_S = 30, 0.004  # a wider gap than usual means that the true partner was lost
_LOOSE_AFTER_S, _LOOSE_AFTER_FRAMES = 0.5, 4  # with no instant; and of one camera, if another sends none
_GONE_AFTER_S = 10.0  # longer than an idle capture rests between two frames
_OTHER_CLOCK_S = 0.5  # stamps that lag one another by more than any transport explains


@dataclass(frozen=True)
class Paired(Generic[Frame]):
    """One frame of every camera if they are `together`. Otherwise just the newest that there are, to be looked at."""

    frames: dict[str, Frame]
    together: bool


@dataclass(eq=False)
class _Waiting(Generic[Frame]):
    stamp_s: float
    arrived_s: float
    frame: Frame
    used: bool = False


class StampPairer(Generic[Frame]):
    """Give it each camera's frames in their order, from one thread. No frame is in two instants.

    `problem` is empty unless all cameras send frames whose stamps do not meet.
    """

    def __init__(self, cameras: Sequence[str], clock: Callable[[], float] = time.monotonic) -> None:
        self._clock, self.problem = clock, ""
        self._queues: dict[str, deque[_Waiting[Frame]]] = {name: deque(maxlen=_WAITING_FRAMES) for name in cameras}
        self._gaps_s: deque[float] = deque(maxlen=_REMEMBERED_GAPS)
        self._tried: list[_Waiting[Frame]] = []
        self._met_s = clock()
        self._unmet = dict.fromkeys(cameras, 0)  # frames in an unbroken stream since the last instant
        self._unseen = dict.fromkeys(cameras, 0)  # frames since any were last handed on

    @property
    def gap_s(self) -> float:
        """How far apart the stamps of an instant usually are: the lower quartile, since lost frames only add to it."""
        gaps_s = sorted(self._gaps_s)
        return gaps_s[len(gaps_s) // 4] if gaps_s else 0.0

    @property
    def note(self) -> str:
        if len(self._gaps_s) < _NEVER_AFTER_FRAMES or self.gap_s <= SAME_STAMP_S:
            return ""
        return (
            f"The cameras' stamps are {1e3 * self.gap_s:.0f} ms apart, so only the stillest instants are kept: "
            "rest the board on something if you can."
        )

    def add(self, camera: str, stamp_s: float, frame: Frame, *, sampled: bool = False) -> Paired[Frame] | None:
        """A `sampled` frame is one of a few that were taken from its stream, so it may well have no partner."""
        now_s, queue = self._clock(), self._queues[camera]
        if queue and stamp_s < queue[-1].stamp_s:  # a bag has begun again, or the clock was set
            queue.clear()
        queue.append(_Waiting(stamp_s, now_s, frame))
        self._unseen[camera] += 1
        self._unmet[camera] = 0 if sampled else self._unmet[camera] + 1
        paired = self._instant(now_s) or self._loose(now_s)
        if paired:
            self._unseen = dict.fromkeys(self._unseen, 0)
        if now_s - self._met_s > NEVER_AFTER_S and min(self._unmet.values()) >= _NEVER_AFTER_FRAMES:
            self.problem = self.problem or self._why_they_never_meet()
        return paired

    def _instant(self, now_s: float) -> Paired[Frame] | None:
        if not all(self._queues.values()):
            return None
        # Every camera has reached this stamp, so no frame that is nearer to it can still come.
        nearest = self._nearest(min(queue[-1].stamp_s for queue in self._queues.values()))
        gap_s = _gap_s(nearest)
        if nearest == self._tried or gap_s > MOST_GAP_S or any(each.used for each in nearest):
            return None
        self._tried = nearest
        self._gaps_s.append(gap_s)
        if gap_s > self.gap_s + _GAP_MARGIN_S:
            return None
        for queue, chosen in zip(self._queues.values(), nearest, strict=True):
            chosen.used = True  # it stays, or a later frame that is nearest to it would take a worse partner
            while queue[0] is not chosen:
                queue.popleft()
        self._met_s, self._unmet, self.problem = now_s, dict.fromkeys(self._unmet, 0), ""
        return Paired({name: each.frame for name, each in zip(self._queues, nearest, strict=True)}, True)

    def _nearest(self, stamp_s: float) -> list[_Waiting[Frame]]:
        return [min(reversed(queue), key=lambda each: abs(each.stamp_s - stamp_s)) for queue in self._queues.values()]

    def _loose(self, now_s: float) -> Paired[Frame] | None:
        is_due = all(self._unseen.values()) or max(self._unseen.values()) >= _LOOSE_AFTER_FRAMES
        if not is_due or now_s - self._met_s < _LOOSE_AFTER_S:
            return None
        newest = {name: queue[-1] for name, queue in self._queues.items() if queue}
        frames = {name: each.frame for name, each in newest.items() if now_s - each.arrived_s < _GONE_AFTER_S}
        return Paired(frames, False)

    def _why_they_never_meet(self) -> str:
        leads_s = {name: queue[-1].stamp_s - queue[-1].arrived_s for name, queue in self._queues.items()}
        behind, *_, ahead = sorted(leads_s, key=leads_s.__getitem__)
        if (lag_s := leads_s[ahead] - leads_s[behind]) > _OTHER_CLOCK_S:
            return (
                f"The cameras' stamps never meet: those of {behind} are {lag_s:.1f} s behind those of {ahead}. "
                "Have the drivers stamp their images from one clock."
            )
        gap_s = min(_gap_s(self._nearest(each.stamp_s)) for each in self._queues[behind] if not each.used)
        return (
            f"The cameras' stamps never meet: the nearest are {1e3 * gap_s:.0f} ms apart, and {1e3 * MOST_GAP_S:.0f} "
            "ms is the most. Trigger the cameras together, or raise their frame rate."
        )


def _gap_s(frames: Sequence[_Waiting[Frame]]) -> float:
    return max(each.stamp_s for each in frames) - min(each.stamp_s for each in frames)
