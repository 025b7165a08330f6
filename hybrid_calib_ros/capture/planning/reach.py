"""The parts of the image that the person cannot or does not take the board to."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence

import numpy as np

from hybrid_calib_ros.records.observations import View

MOST_MISSES = 3  # views elsewhere while one place is asked for: a slow hand leaves one or two on its way there
_FOLLOWED = 0.7  # radii of the board's image between a view and the suggestion: thrice a simulated hand's error


def is_near(views: Sequence[View], wanted: View) -> bool:
    missed_px = min(np.linalg.norm(view.pixels.mean(axis=0) - wanted.pixels.mean(axis=0)) for view in views)
    return bool(missed_px < _FOLLOWED * np.linalg.norm(wanted.pixels.std(axis=0)))


class Reach:
    """Places go by the names that the advice uses, since those are what the person would hear again."""

    def __init__(self) -> None:
        self._misses: Counter[str] = Counter()
        self.given_up: dict[str, View] = {}  # with the view that was last asked for there

    def give_up(self, place: str, wanted: View) -> None:
        self.given_up[place] = wanted

    def missed(self, place: str, wanted: View) -> None:
        self._misses[place] += 1
        if self._misses[place] >= MOST_MISSES:
            self.give_up(place, wanted)

    def reached(self, place: str) -> None:
        self._misses[place] = max(self._misses[place] - 1, 0)

    def see(self, views: Sequence[View]) -> None:
        """A place comes back when the board turns up there after all."""
        for place in [place for place, wanted in self.given_up.items() if is_near(views, wanted)]:
            del self.given_up[place]
