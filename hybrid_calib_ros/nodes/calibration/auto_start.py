"""When the calibration node sends itself a goal."""

from __future__ import annotations

from hybrid_calib_ros.msg import Coverage

_MORE_VIEWS = 5  # before the same capture is solved again
_FIRST_RETRY_S, _LONGEST_RETRY_S = 5.0, 600.0


class AutoStart:
    """Once when capture is ready; again after more views, or, ever more slowly, after another node did not answer."""

    def __init__(self) -> None:
        self._tried = ("", 0)  # capture id and view count
        self._retry_at: float | None = None
        self._retry_s = _FIRST_RETRY_S

    def is_due(self, coverage: Coverage, now: float) -> bool:
        if not coverage.ready or coverage.finished:
            return False
        if self._retry_at is not None:
            return now >= self._retry_at
        return coverage.capture_id != self._tried[0] or coverage.view_count >= self._tried[1] + _MORE_VIEWS

    def started(self, coverage: Coverage) -> None:
        self._tried, self._retry_at = (coverage.capture_id, coverage.view_count), None

    def ended(self, now: float, *, worth_retrying: bool) -> None:
        self._retry_at = now + self._retry_s if worth_retrying else None
        self._retry_s = min(2 * self._retry_s, _LONGEST_RETRY_S) if worth_retrying else _FIRST_RETRY_S
