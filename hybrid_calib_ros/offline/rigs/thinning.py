"""Which instants of a rig's recording are searched, and which become views. All cameras get the same ones."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from itertools import combinations, pairwise

import numpy as np

from hybrid_calib_ros.basics.arrays import ImageSize
from hybrid_calib_ros.capture.selection import STILL_SPEED, ViewSelector, motion_px
from hybrid_calib_ros.formats.rig_inputs.pairing import Pairing
from hybrid_calib_ros.offline.neighbours import Neighbours
from hybrid_calib_ros.offline.one_size import BoardFrame
from hybrid_calib_ros.offline.thinning import (
    ENOUGH_STILL_VIEWS,
    ENOUGH_VIEWS,
    FRAMES_AT_FULL_RATE,
    LEAST_DIFFERENCE,
    LEAST_FRAMES_SEARCHED,
)
from hybrid_calib_ros.records.observations import View

Recorded = Mapping[str, tuple[ImageSize, Sequence[BoardFrame]]]  # by camera: each frame with the board, in order
_Group = tuple[str, ...]  # one camera, or two

_SEARCH_GAP_S = 0.1
_MOST_SEARCHED = 6000  # instants; the corners of all are held until the end
_LONGEST_STEP_S = 2.0  # between two frames whose shift counts as a speed
_RESTS_FOR_MOUNTS = 10  # with so many, moving instants would only spoil the mounts of cameras that are not in step


def instants_to_search(pairing: Pairing) -> list[str]:
    """All of a short recording. Of a long one about ten a second, those with the most cameras first."""
    if max(len(pairing.instants_of(camera)) for camera in pairing.cameras) <= FRAMES_AT_FULL_RATE:
        return list(pairing.instants)
    start_s, length_s = min(pairing.times_s.values()), float(np.ptp(list(pairing.times_s.values())))
    gap_s = np.clip(_SEARCH_GAP_S, length_s / _MOST_SEARCHED, length_s / LEAST_FRAMES_SEARCHED)
    served: dict[int, set[_Group]] = defaultdict(set)
    chosen = set()
    for instant, images in sorted(pairing.instants.items(), key=lambda each: -len(each[1])):
        slot = served[int((pairing.times_s[instant] - start_s) / gap_s + 0.1)]  # frames at 10 Hz miss the slots' edges
        if not slot.issuperset(groups := _groups(images)):
            slot.update(groups)
            chosen.add(instant)
    return [instant for instant in pairing.instants if instant in chosen]


def thin_together(recorded: Recorded, *, in_step: bool) -> dict[str, list[View]]:
    """The stillest instant of each pose of the board, for each pair of cameras and then for each alone.

    Moving instants make up for a lack of still ones. Between cameras that are not `in_step` they are a last resort.
    """
    choice = _Choice(recorded)
    choice.add_new(choice.counts(), speed=STILL_SPEED)
    still = choice.counts()
    wanting = [
        group for group, count in still.items() if count < (ENOUGH_STILL_VIEWS if in_step else _RESTS_FOR_MOUNTS)
    ]
    choice.add_new(wanting)
    for margin in np.geomspace(0.5, LEAST_DIFFERENCE, 3):  # a short or slow recording has few views that count as new
        choice.add_new(wanting, margin=margin, most=ENOUGH_VIEWS)
    return {camera: _with_neighbours(frames, choice.kept[camera]) for camera, (_, frames) in recorded.items()}


def _groups(cameras: Iterable[str]) -> list[_Group]:
    cameras = sorted(cameras)
    return [*combinations(cameras, 2), *combinations(cameras, 1)]


class _Choice:
    def __init__(self, recorded: Recorded) -> None:
        self._views: dict[str, dict[str, View]] = defaultdict(dict)  # the sharp ones, by instant and camera
        self._speeds: dict[str, float] = defaultdict(float)  # in the camera where the board moves most
        for camera, (size, frames) in recorded.items():
            judge = ViewSelector(size, require_still=False)
            for frame, speed in zip(frames, _speeds(frames, size), strict=True):
                if judge.judge(frame.view, frame.sharpness, frame.time_s) != "blurred":
                    self._views[frame.view.name][camera] = frame.view
                    self._speeds[frame.view.name] = max(self._speeds[frame.view.name], speed)
        groups = {group for views in self._views.values() for group in _groups(views)}
        self._selectors = {group: ViewSelector(recorded[group[0]][0]) for group in groups}
        self._counts = Counter(dict.fromkeys(groups, 0))
        self._waiting = sorted(self._views, key=lambda name: (len(self._views[name]) == 1, self._speeds[name]))
        self.kept: dict[str, set[str]] = {camera: set() for camera in recorded}

    def counts(self) -> dict[_Group, int]:
        return dict(self._counts)

    def add_new(
        self, groups: Iterable[_Group], *, speed: float = np.inf, margin: float = 1, most: float = np.inf
    ) -> None:
        """Keep each instant that is new to one of the `groups` while that has fewer than `most`."""
        groups, waiting, self._waiting = set(groups), self._waiting, []
        for instant in waiting:
            views = self._views[instant]
            wanting = (group for group in _groups(views) if group in groups and self._counts[group] < most)
            if self._speeds[instant] <= speed and any(self._selectors[g].is_new(views[g[0]], margin) for g in wanting):
                self._keep(instant)
            else:
                self._waiting.append(instant)

    def _keep(self, instant: str) -> None:
        views = self._views[instant]
        for group in _groups(views):
            self._selectors[group].keep(views[group[0]])
            self._counts[group] += 1
        for camera in views:
            self.kept[camera].add(instant)


def _speeds(frames: Sequence[BoardFrame], size: ImageSize) -> list[float]:
    """In diagonals a second: the mean of the steps before and after each frame, and infinite with neither."""
    steps = [
        motion_px(one.view, other.view) / np.hypot(*size) / gap_s
        if 0 < (gap_s := other.time_s - one.time_s) <= _LONGEST_STEP_S
        else None
        for one, other in pairwise(frames)
    ]
    known = ([step for step in both if step is not None] for both in pairwise([None, *steps, None]))
    return [sum(each) / len(each) if each else np.inf for each in known][: len(frames)]


def _with_neighbours(frames: Sequence[BoardFrame], kept: set[str]) -> list[View]:
    neighbours = Neighbours()
    for frame in frames:
        neighbours.add(frame.view, frame.time_s, kept=frame.view.name in kept)
    return neighbours.given_to(frame.view for frame in frames if frame.view.name in kept)
