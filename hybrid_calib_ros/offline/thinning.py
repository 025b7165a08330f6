"""Which frames of a recording become views."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Generic, TypeVar

import numpy as np

from hybrid_calib_ros.basics.arrays import ImageSize, Progress
from hybrid_calib_ros.capture.selection import ViewSelector, difference
from hybrid_calib_ros.formats.image_sources.base import Frame, ImageSource
from hybrid_calib_ros.offline.neighbours import Neighbours
from hybrid_calib_ros.records.observations import View

Item = TypeVar("Item")

_SEARCH_GAP_S = 0.09  # about 10 Hz: a board held still shows nothing new in between
FRAMES_AT_FULL_RATE = 600  # each frame of a shorter recording may be a pose of its own
LEAST_FRAMES_SEARCHED = 300  # of a longer one, however fast its camera
ENOUGH_STILL_VIEWS = 30  # with so many, moving frames would add more blur than knowledge
ENOUGH_VIEWS = 20  # with room for a few misfits above the 15 that the advice asks for
LEAST_DIFFERENCE = 0.1  # of a new view's; nearer frames repeat a view's errors, and would only flatter the uncertainty
_MOST_SPARE_FRAMES = 200


def frames_to_search(source: ImageSource, progress: Progress) -> Iterator[Frame]:
    """All photographs, and all frames of a short recording. A long one is searched at about 10 Hz."""
    last_index, last_s = 0, -np.inf
    for index, frame in enumerate(source.frames()):
        progress("finding the board", min(index / source.count, 1.0) if source.count else 0.0)
        if frame.time_s is not None and (length := max(index, source.count)) > FRAMES_AT_FULL_RATE:
            if 0 < frame.time_s - last_s < _SEARCH_GAP_S and index - last_index < length // LEAST_FRAMES_SEARCHED:
                continue
            last_index, last_s = index, frame.time_s
        yield frame


class EvenSample(Generic[Item]):
    """At most `most` `items`, evenly spread over a stream of unknown length."""

    def __init__(self, most: int) -> None:
        self.items: list[Item] = []
        self._most, self._stride, self._offered = most, 1, 0

    def offer(self, item: Item) -> bool:
        """Whether it is taken, for now."""
        taken = self._offered % self._stride == 0
        self._offered += 1
        if taken:
            self.items.append(item)
        if len(self.items) > self._most:
            self.items, self._stride = self.items[::2], 2 * self._stride
        return taken


class Thinning:
    """Give it every frame in which the board was found, in order."""

    def __init__(self, size: ImageSize) -> None:
        self._still, self._moving = ViewSelector(size), ViewSelector(size, require_still=False)
        self._still_views: list[View] = []
        self._all_views: list[View] = []
        self._spare = EvenSample[View](_MOST_SPARE_FRAMES)
        self._neighbours = Neighbours()
        self._order: dict[str, int] = {}

    def add(self, view: View, sharpness: float, time_s: float) -> None:
        kept = False
        if (judgement := self._moving.offer(view, sharpness, time_s)) == "kept":
            self._all_views.append(view)
            kept = True
        elif judgement == "seen_before":
            kept = self._spare.offer(view)
        if self._still.offer(view, sharpness, time_s) == "kept":
            self._still_views.append(view)
            kept = True
        if kept:
            self._order[view.name] = len(self._order)
        self._neighbours.add(view, time_s, kept=kept)

    def views(self) -> list[View]:
        """The still frames, unless the board hardly ever rested: then a moving one is better than none."""
        enough = min(ENOUGH_STILL_VIEWS, 0.5 * len(self._all_views))
        views = self._still_views if len(self._still_views) >= max(enough, 1) else self._all_views
        views = _topped_up(views, [*self._all_views, *self._spare.items])
        return self._neighbours.given_to(sorted(views, key=lambda view: self._order[view.name]))


def _topped_up(views: list[View], spare: list[View]) -> list[View]:
    """A short or slow recording has few views that count as new. The frames that differ most from them join them."""
    if not 0 < len(views) < ENOUGH_VIEWS or not spare:
        return views
    views, nearest = list(views), np.array([min(difference(each, view) for view in views) for each in spare])
    while len(views) < ENOUGH_VIEWS and nearest.max() >= LEAST_DIFFERENCE:
        views.append(spare[nearest.argmax()])
        nearest = np.minimum(nearest, [difference(each, views[-1]) for each in spare])
    return views
