"""Looking for a board that may not come for weeks, at a bounded cost."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import cv2
import numpy as np

from hybrid_calib_ros.basics.arrays import Image
from hybrid_calib_ros.capture.lit import thumbnail

_CHANGE = 12  # grey levels in one cell of a thumbnail: above a sensor's noise there, and far below a board's contrast
_LOOK_AGAIN_S = 15.0  # at an unchanged scene, since a thumbnail does not show a change of focus
IDLE_AFTER_S = 10.0  # of frames that bring nothing new
_IDLE_PERIOD_S = 1.0  # between two frames
_LONGEST_PERIOD_S = 8.0  # nobody holds a board up for much longer
_IDLE_SHARE = 0.015  # of one core: the three nodes may use a tenth together, which the `waiting` benchmark measures
_IDLE_RESERVE_S = 0.1  # of its time
_ACTIVE = ("kept", "moving", "blurred", "unsaved", "other_camera")


class SearchBudget:
    """Holds a search of images to `share` of one core. A still scene saves up to `reserve_s` for a burst.

    On a machine so slow that one search would cost more than `longest_wait_s`, the share gives way.
    """

    def __init__(
        self, share: float, reserve_s: float, longest_wait_s: float, clock: Callable[[], float] = time.monotonic
    ) -> None:
        self._share = share
        self._reserve_s = reserve_s
        self._clock = clock
        self._longest_wait_s = longest_wait_s
        self._paid_at_s = self._searched_s = -float("inf")  # when all that was spent will have been earned
        self._searched: tuple[object, Image] | None = None  # the images' shapes, and their thumbnails

    @property
    def wait_s(self) -> float:
        """Until the next search can be paid for."""
        return max(0.0, self._paid_at_s - self._reserve_s / self._share - self._clock())

    def shows_news(self, *images: Image) -> bool:
        """Whether the images may hold something that the last ones for which this was true did not."""
        shapes = [image.shape for image in images]
        cells = np.concatenate([thumbnail(image).ravel() for image in images])
        if self._searched and self._clock() - self._searched_s < _LOOK_AGAIN_S:
            earlier_shapes, earlier_cells = self._searched
            if shapes == earlier_shapes and cv2.absdiff(cells, earlier_cells).max() < _CHANGE:
                return False
        self._searched = (shapes, cells)
        self._searched_s = self._clock()
        return True

    @contextmanager
    def spending(self) -> Iterator[None]:
        """Counts the calling thread's CPU time."""
        start_s = self._clock()
        start_cpu_s = time.thread_time()
        try:
            yield
        finally:
            cost_s = min((time.thread_time() - start_cpu_s) / self._share, self._longest_wait_s)
            self._paid_at_s = max(self._paid_at_s, start_s) + cost_s


class Pace:
    """Whether capture may rest, and how seldom it then wants a frame. It never does while `is_needed()`."""

    def __init__(self, is_needed: Callable[[], bool], clock: Callable[[], float] = time.monotonic) -> None:
        self._is_needed = is_needed
        self._clock = clock
        self._active_s = clock()
        self.budget = SearchBudget(_IDLE_SHARE, _IDLE_RESERVE_S, _LONGEST_PERIOD_S, clock)

    @property
    def is_idle(self) -> bool:
        return self._clock() - self._active_s > IDLE_AFTER_S and not self._is_needed()

    @property
    def period_s(self) -> float:
        """0 asks for every frame."""
        return max(_IDLE_PERIOD_S, self.budget.wait_s) if self.is_idle else 0.0

    def note(self, image_outcome: str) -> None:
        if image_outcome in _ACTIVE:
            self.wake()

    def wake(self) -> None:
        self._active_s = self._clock()
