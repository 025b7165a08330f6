"""Which frames of several cameras show the same instant, by their stamps: for files, live capture and the watch.

The nearest stamps meet, within the limits below. `match_stamps` takes frames that are all at hand, and `StampPairer`
takes them as they arrive.
"""

from __future__ import annotations

import time
from bisect import bisect_left
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from statistics import median
from typing import Generic, TypeVar

Frame = TypeVar("Frame")

SAME_STAMP_S = 0.002  # a driver that stamps triggered cameras one after the other stays within it
MAX_GAP_S = 0.055  # within one instant: free-running cameras at 10 Hz come within 50 ms, and their stamps jitter

# A wider gap than usual is to the neighbour of a lost frame. A recording keeps every pair that is plausible. A stream
# has frames to spare, and keeps only the nearest.
_USUAL_DEVIATIONS = 4  # median absolute deviations above a recording's median gap
_STREAM_MARGIN_S = 2 * SAME_STAMP_S  # above the lower quartile of a stream's gaps
_REMEMBERED_GAPS = 30  # a second of a usual camera

_WAITING_FRAMES = 16  # of a camera whose images arrive earlier than the others': half a second of a usual one
_LEAST_EVIDENCE = 5  # instants before their gap is reported, or frames of each camera before the lack of any is
_NEVER_MEET_AFTER_S = 3.0  # with no instant
_UNPAIRED_AFTER_S = 0.5  # with no instant, frames are handed on unpaired, so that the picture does not freeze
_UNPAIRED_AFTER_FRAMES = 4  # of one camera, if another sends none
_GONE_AFTER_S = 10.0  # longer than an idle capture rests between two frames
_OTHER_CLOCK_S = 0.5  # stamps that lag one another by more than any transport explains


@dataclass(frozen=True)
class Match:
    """One instant: for each camera that has it, an index into its stamps. `stamp_s` is the first such camera's."""

    stamp_s: float
    indices: dict[str, int]


def match_stamps(stamps_s: Mapping[str, Sequence[float]], max_gap_s: float = MAX_GAP_S) -> list[Match]:
    """Every frame once, in order of time. Camera by camera, a frame joins the nearest instant or begins one."""
    matches: list[Match] = []
    for camera, own_s in stamps_s.items():
        partners = _partners(own_s, [match.stamp_s for match in matches], max_gap_s)
        for index, stamp_s in enumerate(own_s):
            if index in partners:
                matches[partners[index]].indices[camera] = index
            else:
                matches.append(Match(stamp_s, {camera: index}))
        matches.sort(key=lambda match: match.stamp_s)
    return matches


def nearest_gap_s(ours_s: Sequence[float], theirs_s: Sequence[float]) -> float:
    """How near two cameras' stamps ever come. Infinite if one has none."""
    return min((gap_s for gap_s, _, _ in _neighbours(ours_s, sorted(theirs_s))), default=float("inf"))


def too_far_apart(gap_s: float) -> str:
    return f"{1e3 * gap_s:.0f} ms apart, and up to {1e3 * MAX_GAP_S:.0f} ms count as one instant"


def _neighbours(ours_s: Sequence[float], sorted_s: Sequence[float]) -> Iterator[tuple[float, int, int]]:
    """For each of our stamps, the one before and the one after it among the others: the gap, and both indices."""
    for ours, stamp_s in enumerate(ours_s):
        after = bisect_left(sorted_s, stamp_s)
        for theirs in range(max(after - 1, 0), min(after + 1, len(sorted_s))):
            # Rounded, so that stamps which lie halfway between two others all go the same way.
            yield round(abs(stamp_s - sorted_s[theirs]), 5), ours, theirs


def _partners(ours_s: Sequence[float], sorted_s: Sequence[float], max_gap_s: float) -> dict[int, int]:
    """Indices into `sorted_s`, by indices into `ours_s`. The nearest meet first."""
    partners: dict[int, int] = {}
    gaps_s: dict[int, float] = {}
    for gap_s, ours, theirs in sorted(_neighbours(ours_s, sorted_s)):
        if gap_s <= max_gap_s and ours not in partners and theirs not in gaps_s:
            partners[ours] = theirs
            gaps_s[theirs] = gap_s
    if not partners:
        return {}
    usual_s = median(gaps_s.values())
    deviation_s = median(abs(gap_s - usual_s) for gap_s in gaps_s.values())
    longest_s = usual_s + _USUAL_DEVIATIONS * deviation_s + SAME_STAMP_S
    return {ours: theirs for ours, theirs in partners.items() if gaps_s[theirs] <= longest_s}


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


@dataclass
class _Stream(Generic[Frame]):
    waiting: deque[_Waiting[Frame]] = field(default_factory=lambda: deque(maxlen=_WAITING_FRAMES))
    unmatched: int = 0  # frames in an unbroken run since the last instant
    unseen: int = 0  # frames since any were last handed on


class StampPairer(Generic[Frame]):
    """Give it each camera's frames in their order, from one thread. No frame is in two instants.

    With one camera, each frame is an instant. `problem` is empty unless all send frames whose stamps do not meet.
    """

    def __init__(self, cameras: Sequence[str], clock: Callable[[], float] = time.monotonic) -> None:
        self.problem = ""
        self._clock = clock
        self._streams: dict[str, _Stream[Frame]] = {name: _Stream() for name in cameras}
        self._gaps_s: deque[float] = deque(maxlen=_REMEMBERED_GAPS)
        self._tried: dict[str, _Waiting[Frame]] = {}
        self._met_s = clock()

    @property
    def gap_s(self) -> float:
        """How far apart the stamps of an instant usually are: the lower quartile, since lost frames only add to it."""
        gaps_s = sorted(self._gaps_s)
        return gaps_s[len(gaps_s) // 4] if gaps_s else 0.0

    @property
    def note(self) -> str:
        if len(self._gaps_s) < _LEAST_EVIDENCE or self.gap_s <= SAME_STAMP_S:
            return ""
        return (
            f"The cameras' stamps are {1e3 * self.gap_s:.0f} ms apart, so only the stillest instants are kept: "
            "rest the board on something if you can."
        )

    def add(self, camera: str, stamp_s: float, frame: Frame, *, sampled: bool = False) -> Paired[Frame] | None:
        """A `sampled` frame is one of a few that were taken from its stream, so it may well have no partner."""
        now_s = self._clock()
        stream = self._streams[camera]
        if stream.waiting and stamp_s < stream.waiting[-1].stamp_s:  # a bag has begun again, or the clock was set
            stream.waiting.clear()
        stream.waiting.append(_Waiting(stamp_s, now_s, frame))
        stream.unseen += 1
        stream.unmatched = 0 if sampled else stream.unmatched + 1
        paired = self._instant(now_s) or self._unpaired(now_s)
        if paired:
            for each in self._streams.values():
                each.unseen = 0
        all_send = all(each.unmatched >= _LEAST_EVIDENCE for each in self._streams.values())
        if all_send and now_s - self._met_s > _NEVER_MEET_AFTER_S:
            self.problem = self.problem or f"The cameras' stamps never meet: {self._why_they_never_meet()}"
        return paired

    def _instant(self, now_s: float) -> Paired[Frame] | None:
        if not all(stream.waiting for stream in self._streams.values()):
            return None
        # Every camera has reached this stamp, so no frame that is nearer to it can still come.
        nearest = self._nearest(min(stream.waiting[-1].stamp_s for stream in self._streams.values()))
        gap_s = _spread_s(nearest)
        if nearest == self._tried or gap_s > MAX_GAP_S or any(each.used for each in nearest.values()):
            return None
        self._tried = nearest
        self._gaps_s.append(gap_s)
        if gap_s > self.gap_s + _STREAM_MARGIN_S:
            return None
        for name, chosen in nearest.items():
            stream = self._streams[name]
            stream.unmatched = 0
            chosen.used = True  # it stays, or a later frame that is nearest to it would take a worse partner
            while stream.waiting[0] is not chosen:
                stream.waiting.popleft()
        self._met_s = now_s
        self.problem = ""
        return Paired({name: each.frame for name, each in nearest.items()}, together=True)

    def _nearest(self, stamp_s: float) -> dict[str, _Waiting[Frame]]:
        """Of two frames that are equally near, the newer."""
        return {
            name: min(reversed(stream.waiting), key=lambda each: abs(each.stamp_s - stamp_s))
            for name, stream in self._streams.items()
        }

    def _unpaired(self, now_s: float) -> Paired[Frame] | None:
        unseen = [stream.unseen for stream in self._streams.values()]
        is_due = all(unseen) or max(unseen) >= _UNPAIRED_AFTER_FRAMES
        if not is_due or now_s - self._met_s < _UNPAIRED_AFTER_S:
            return None
        newest = {name: stream.waiting[-1] for name, stream in self._streams.items() if stream.waiting}
        frames = {name: each.frame for name, each in newest.items() if now_s - each.arrived_s < _GONE_AFTER_S}
        return Paired(frames, together=False)

    def _why_they_never_meet(self) -> str:
        newest = {name: stream.waiting[-1] for name, stream in self._streams.items()}
        leads_s = {name: each.stamp_s - each.arrived_s for name, each in newest.items()}
        behind, *_, ahead = sorted(leads_s, key=leads_s.__getitem__)
        if (lag_s := leads_s[ahead] - leads_s[behind]) > _OTHER_CLOCK_S:
            return (
                f"those of {behind} are {lag_s:.1f} s behind those of {ahead}. "
                "Have the drivers stamp their images from one clock."
            )
        unused = [each for each in self._streams[behind].waiting if not each.used]
        gap_s = min(_spread_s(self._nearest(each.stamp_s)) for each in unused)
        return f"the nearest are {too_far_apart(gap_s)}. Trigger the cameras together, or raise their frame rate."


def _spread_s(frames: Mapping[str, _Waiting[Frame]]) -> float:
    stamps_s = [each.stamp_s for each in frames.values()]
    return max(stamps_s) - min(stamps_s)
