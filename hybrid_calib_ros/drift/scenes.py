"""The evidence on one pair of cameras: matches of different scenes.

The errors within a scene are alike, and stay alike when it is seen again. So a scene counts once.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Mapping
from copy import copy
from typing import Literal

import numpy as np

from hybrid_calib_ros.basics.arrays import Image
from hybrid_calib_ros.drift.common_view import CommonView
from hybrid_calib_ros.drift.matching import Matches, match

Outcome = Literal["new", "same_scene", "same_images", "no_features"]

LEAST_MATCHES = 25  # a frame with fewer is blank, dark, blurred or all repeats
_PROBES = 40
_SAME_PLACE = 0.04  # of the view's longer side
_SAME_LOOK = 0.85
_SAME_SCENE_SHARE = 0.4  # of the probes, seen again at the same place with the same look


class Scenes:
    """Keeps the newest `capacity` scenes. With `memory`, a scene is dropped once it is that many instants old."""

    def __init__(self, view: CommonView, capacity: int, memory: int | None = None) -> None:
        self.view, self._capacity, self._memory = view, capacity, memory
        self.instants = 0
        self.outcomes: deque[Outcome] = deque(maxlen=memory or capacity)  # of the newest instants
        self._kept: dict[int, Matches] = {}  # by the instant's number, oldest first

    @property
    def matches(self) -> list[Matches]:
        return list(self._kept.values())

    def see(self, images: Mapping[str, Image]) -> None:
        """An instant that lacks one of the two cameras is passed over."""
        first, second = images.get(self.view.first), images.get(self.view.second)
        if first is None or second is None:
            return
        if np.array_equal(first, second) and np.ptp(first):
            self._note("same_images")
        else:
            self.add(match(self.view, first, second))

    def add(self, matches: Matches) -> None:
        """A scene that is known takes the place of its older self."""
        if len(matches) < LEAST_MATCHES:
            self._note("no_features")
            return
        known = self._kept.pop(self._number_of(matches), None)
        self._kept[self.instants + 1] = matches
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

    def _number_of(self, matches: Matches) -> int:
        """That of the instant which showed the same scene, or 0."""
        probes = np.linspace(0, len(matches.looks) - 1, min(len(matches.looks), _PROBES)).astype(int)
        rays, looks = matches.landmarks[probes], matches.looks[probes].astype(np.float32)
        near = np.cos(_SAME_PLACE * max(self.view.size) / self.view.scale_px)
        for number, kept in reversed(self._kept.items()):
            ours, theirs = np.divmod(np.flatnonzero(rays @ kept.landmarks.T > near), len(kept.landmarks))
            again = ours[np.einsum("ni,ni->n", looks[ours], kept.looks[theirs]) > _SAME_LOOK]
            if len(set(again.tolist())) > _SAME_SCENE_SHARE * len(probes):
                return number
        return 0
