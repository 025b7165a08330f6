"""The views that a check may use: recent ones, that have made no calibration."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from hybrid_calib_ros.basics import limits
from hybrid_calib_ros.errors import CalibrationError, InputError
from hybrid_calib_ros.nodes.calibration.goal_runner import Job
from hybrid_calib_ros.nodes.calibration.peers import CapturePeer

_VIEWS_A_CAMERA, _DEFAULT_TIMEOUT_S, _LONGEST_TIMEOUT_S = 5, 120.0, 86_400.0
_FRESH_S = 60.0  # older views say nothing about the lens as it is now
WAITING_SHARE = 0.8  # of a check's progress


def refuse_bad_wait(goal: Any) -> None:
    if not 0 <= goal.timeout_s <= _LONGEST_TIMEOUT_S:
        raise InputError(f"timeout_s must be from 0 to {_LONGEST_TIMEOUT_S:g}, not {goal.timeout_s}")
    if goal.view_count > limits.MAX_VIEWS:
        raise InputError(f"view_count is {goal.view_count}; the limit is {limits.MAX_VIEWS}")


@dataclass(frozen=True)
class FreshViews:
    capture: CapturePeer
    used_capture_id: Callable[[], str]  # the last capture whose views went live

    def wait(self, job: Job, cameras: int = 1) -> int:
        """Until capture has enough for the goal. Returns how many of its first views, or instants, are too old."""
        wanted, timeout_s = job.goal.view_count or _VIEWS_A_CAMERA * cameras, job.goal.timeout_s or _DEFAULT_TIMEOUT_S
        started = time.monotonic()
        used_id = self.capture.coverage.capture_id
        if self.capture.coverage.finished or (used_id and used_id == self.used_capture_id()):
            self.capture.reset(job)  # its views made a calibration, so they cannot judge one
        else:
            used_id = ""
        while True:
            old = self.capture.views_before(started - _FRESH_S)
            coverage = self.capture.coverage
            count = 0 if coverage.finished or coverage.capture_id == used_id else max(0, coverage.view_count - old)
            share = WAITING_SHARE * min(count / wanted, 1)
            job.progress(f"waiting for views of the board: {min(count, wanted)} of {wanted}", share)
            if count >= wanted or time.monotonic() - started > timeout_s:
                break
            job.pause(0.1)
        if not count:
            raise CalibrationError(
                f"capture kept no new view of the board within {timeout_s:g} s. Hold the board still in front of the "
                "camera, in a few poses; capture's log says what it sees"
            )
        return old
