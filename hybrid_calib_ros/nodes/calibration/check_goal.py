"""The work of a CheckCalibration goal: collect a few fresh views, and hold the calibration against them."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from hybrid_calib_ros import limits
from hybrid_calib_ros.errors import CalibrationError, InputError
from hybrid_calib_ros.formats.any_calibration import read_calibration
from hybrid_calib_ros.models.base import CameraModel
from hybrid_calib_ros.nodes.calibration.calibrate_goal import given_observations
from hybrid_calib_ros.nodes.calibration.goal_runner import Job
from hybrid_calib_ros.nodes.calibration.peers import CapturePeer, PublisherPeer
from hybrid_calib_ros.observations import Observations
from hybrid_calib_ros.recalibration.check import check
from hybrid_calib_ros.record import CalibrationRecord
from hybrid_calib_ros.threads import thread_limit

_DEFAULT_VIEWS, _DEFAULT_TIMEOUT_S, _LONGEST_TIMEOUT_S = 5, 120.0, 86_400.0
_FRESH_S = 60.0  # older views say nothing about the lens as it is now


@dataclass(frozen=True)
class CheckGoal:
    capture: CapturePeer
    publisher: PublisherPeer
    used_capture_id: Callable[[], str]  # the last capture whose views went live

    def __call__(self, job: Job) -> None:
        if not 0 <= job.goal.timeout_s <= _LONGEST_TIMEOUT_S:
            raise InputError(f"timeout_s must be from 0 to {_LONGEST_TIMEOUT_S:g}, not {job.goal.timeout_s}")
        if job.goal.view_count > limits.MAX_VIEWS:
            raise InputError(f"view_count is {job.goal.view_count}; the limit is {limits.MAX_VIEWS}")
        given = given_observations(job)
        job.progress("fetching the calibration", 0.0)
        current = self._calibration(job)
        observations = given or self._fresh_views(job)
        with thread_limit(1):
            found = check(current, observations, progress=job.part(0.8, 1.0))
        result = job.result
        result.message, result.status, result.view_count = found.message, found.status, int(found.views)
        result.id = current.id if isinstance(current, CalibrationRecord) else ""
        for name in ("error_px", "max_error_px", "detectable_px", "focal_change", "rms_px"):
            setattr(result, name, float(getattr(found, name)))

    def _calibration(self, job: Job) -> CalibrationRecord | CameraModel:
        if name := job.goal.calibration_file:
            try:
                path = Path(name).expanduser()
                if path.is_file() or path.is_dir():  # reading a pipe or a device might never end
                    return read_calibration(path, job.goal.camera or None)
            except (OSError, RuntimeError) as error:
                raise InputError(f"cannot read {name!r:.200}: {getattr(error, 'strerror', error)}") from None
            raise InputError(f"there is no file {name!r:.200} on the calibration node's machine")
        live, _ = self.publisher.live(job)
        if live is None:
            raise CalibrationError("no calibration is live, so there is nothing to check: calibrate first")
        return live

    def _fresh_views(self, job: Job) -> Observations:
        wanted, timeout_s = job.goal.view_count or _DEFAULT_VIEWS, job.goal.timeout_s or _DEFAULT_TIMEOUT_S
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
            job.progress(
                f"waiting for views of the board: {min(count, wanted)} of {wanted}", 0.8 * min(count / wanted, 1)
            )
            if count >= wanted or time.monotonic() - started > timeout_s:
                break
            job.pause(0.1)
        if not count:
            raise CalibrationError(
                f"capture kept no new view of the board within {timeout_s:g} s. Hold the board still in front of the "
                "camera, in a few poses; capture's log says what it sees"
            )
        observations, _ = self.capture.observations(job)
        return observations.with_views(observations.views[old:])
