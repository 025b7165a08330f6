"""Views that were too like a kept one to be asked for, held back in case the result is not sure enough."""

from __future__ import annotations

from collections import deque

from hybrid_calib_ros.capture.selection import ViewSelector, difference
from hybrid_calib_ros.targets.base import Detection

_UNLIKE = 0.2  # of what makes a view new. A board at rest stays under it, and its frames would only repeat one error


class SpareViews:
    """Of one capture. They never outnumber its other views, which bounds the certainty that like views can feign."""

    def __init__(self, selector: ViewSelector) -> None:
        self._selector = selector
        self._waiting: deque[Detection] = deque()
        self._taken_count = 0

    def offer(self, detection: Detection, view_count: int) -> None:
        """A sharp, still view that is not new. `view_count` includes the spare ones that were taken."""
        has_room = self._taken_count + len(self._waiting) < view_count - self._taken_count
        is_unlike = all(difference(detection, other) >= _UNLIKE for other in self._waiting)
        if has_room and is_unlike and self._selector.is_new(detection, _UNLIKE):
            self._waiting.append(detection)

    def take(self) -> Detection | None:
        """The oldest that is still unlike every kept view."""
        while self._waiting:
            if self._selector.is_new(detection := self._waiting.popleft(), _UNLIKE):
                self._taken_count += 1
                return detection
        return None
