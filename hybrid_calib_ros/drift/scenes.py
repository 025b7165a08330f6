"""The evidence on one pair of cameras: matches of different scenes.

The errors within a scene are alike, and stay alike when it is seen again. So a scene counts once.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import replace
from typing import Literal

import numpy as np
from scipy.spatial.distance import cdist

from hybrid_calib_ros.basics.arrays import Floats, Image
from hybrid_calib_ros.drift.common_view import CommonView
from hybrid_calib_ros.drift.matching import LEAST_MATCHES, Matches, match
from hybrid_calib_ros.drift.motion import UNMEASURED, direction_between, is_still, net_direction
from hybrid_calib_ros.drift.wiring import FreezeDetector, SwapDetector

Outcome = Literal["new", "same_scene", "no_features", "no_images", "same_images", "frozen", "behind"]
FAULTS: tuple[Outcome, ...] = ("same_images", "frozen", "behind")

LEAST_SCENES = 8
_PROBES = 40
_SAME_PLACE = 0.04  # of the view's longer side
_SAME_LOOK = 0.85
_SAME_SCENE_SHARE = 0.4  # of the probes, seen again at the same place with the same look
_RECENT, _LEAST_FAULTY = 6, 4  # instants: one stalled frame is no fault, and one that is missed does not end it


class Scenes:
    """Keeps the newest `capacity` scenes. With `memory`, a scene is dropped once it is that many instants old."""

    def __init__(self, view: CommonView, capacity: int, memory: int | None = None) -> None:
        self.view = view
        self.instants = 0
        self.outcomes: deque[Outcome] = deque(maxlen=memory or capacity)  # of the newest instants
        self.frozen_camera = ""  # the last that was
        self.absent_cameras: list[str] = []  # at the last instant that lacked any
        self._capacity = capacity
        self._memory = memory
        self._kept: dict[int, Matches] = {}  # by the instant's number, oldest first
        self._freeze = FreezeDetector(view)
        self._swap = SwapDetector(view)
        self._previous: Matches | None = None
        self._previous_step = UNMEASURED

    @property
    def matches(self) -> list[Matches]:
        return list(self._kept.values())

    @property
    def fault(self) -> Outcome | None:
        """What is wrong with the newest images, whatever the scenes before them showed."""
        outcomes = list(self.outcomes)
        if outcomes[-_RECENT:] == ["no_images"] * _RECENT:
            return "no_images"
        recent: Sequence[Outcome] = [each for each in outcomes if each not in ("no_features", "no_images")][-_RECENT:]
        return next((fault for fault in FAULTS if recent.count(fault) >= _LEAST_FAULTY), None)

    def see(self, images: Mapping[str, Image], simultaneous: bool) -> None:
        """`simultaneous` says that the images are known to have been taken together."""
        absent = [name for name in (self.view.first, self.view.second) if name not in images]
        if absent:
            if self._memory or len(self._kept) < LEAST_SCENES:  # one camera's recording may well end before another's
                self.absent_cameras = absent
                self._note("no_images")
            return
        first, second = images[self.view.first], images[self.view.second]
        if np.array_equal(first, second) and np.ptp(first):
            self._note("same_images")
        elif frozen := self._freeze.frozen_camera(first, second):
            self.frozen_camera = frozen
            self._note("frozen")
        elif self._swap.are_swapped(first, second, matches := match(self.view, first, second)):
            self._note("behind")
        else:
            self.add(matches, simultaneous)

    def add(self, matches: Matches, simultaneous: bool = True) -> None:
        """A scene that is known takes the place of its older self, unless only that can show a late camera."""
        if len(matches) < LEAST_MATCHES:
            self._note("no_features")
            return
        scene = matches if simultaneous else replace(matches, direction=self._direction_at(matches))
        self._previous = matches
        number = self._number_of(scene)
        known = self._kept.get(number)
        if known is None:
            self._kept[self.instants + 1] = scene
        elif self._may_replace(known, scene):
            del self._kept[number]
            # It keeps its first landmarks, or it would travel along with a smooth video and never end.
            self._kept[self.instants + 1] = replace(scene, landmarks=known.landmarks, looks=known.looks)
        self._note("new" if known is None else "same_scene")

    def since(self, instants: int) -> Scenes:
        """Only what was seen after that many instants."""
        later = copy(self)
        later._kept = {number: kept for number, kept in self._kept.items() if number > instants}
        return later

    def _note(self, outcome: Outcome) -> None:
        self.instants += 1
        self.outcomes.append(outcome)
        oldest = self.instants - self._memory if self._memory else 0
        self._kept = {number: kept for number, kept in list(self._kept.items())[-self._capacity :] if number > oldest}

    def _direction_at(self, matches: Matches) -> Floats:
        """It takes two still steps to be still, since a video whose rate was converted repeats single frames."""
        step = direction_between(self.view, self._previous, matches) if self._previous else UNMEASURED
        direction = self._previous_step if is_still(step) else step
        self._previous_step = step
        return direction

    def _may_replace(self, known: Matches, scene: Matches) -> bool:
        """Not if the rig was still or on its way back then, and is not now."""
        if is_still(scene.direction) or is_still(known.direction):
            return is_still(scene.direction)
        others = net_direction([kept for kept in self._kept.values() if kept is not known])
        return bool(scene.direction @ others < 0 or not known.direction @ others < 0)

    def _number_of(self, matches: Matches) -> int:
        """That of the instant which showed the same scene, or 0."""
        probes = np.linspace(0, len(matches.looks) - 1, min(len(matches.looks), _PROBES)).astype(int)
        places = matches.landmarks[0, probes]
        looks = matches.looks[probes].astype(np.float32)
        for number, kept in reversed(self._kept.items()):
            ours, theirs = np.nonzero(cdist(places, kept.landmarks[0]) < _SAME_PLACE * max(self.view.size))
            again = ours[np.einsum("ni,ni->n", looks[ours], kept.looks[theirs]) > _SAME_LOOK]
            if len(set(again.tolist())) > _SAME_SCENE_SHARE * len(probes):
                return number
        return 0
