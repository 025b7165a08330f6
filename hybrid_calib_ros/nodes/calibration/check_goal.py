"""The work of a CheckCalibration goal: collect a few fresh views, and hold the calibration against them."""

from __future__ import annotations

import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hybrid_calib_ros.basics import limits
from hybrid_calib_ros.basics.threads import thread_limit
from hybrid_calib_ros.errors import CalibrationError, InputError
from hybrid_calib_ros.formats.any_calibration import read_calibration
from hybrid_calib_ros.nodes.calibration.goal_runner import Job
from hybrid_calib_ros.nodes.calibration.peers import CapturePeer, PublisherPeer
from hybrid_calib_ros.nodes.calibration.views import Views, given_views, instants_of
from hybrid_calib_ros.quality.comparison import Camera
from hybrid_calib_ros.recalibration.check.lens import CheckResult, check
from hybrid_calib_ros.recalibration.check.rig import check_rig_views
from hybrid_calib_ros.records.rig import RigRecord, as_rig

_VIEWS_A_CAMERA = 5
_DEFAULT_TIMEOUT_S = 120.0
_LONGEST_TIMEOUT_S = 86_400.0
_FRESH_S = 60.0  # older views say nothing about the lens as it is now
_WAITING_SHARE = 0.8  # of a check's progress


@dataclass
class CheckGoal:
    capture: CapturePeer
    publisher: PublisherPeer
    used_capture_id: str = ""  # the last capture whose views went live

    def __call__(self, job: Job) -> None:
        goal = job.goal
        if not 0 <= goal.timeout_s <= _LONGEST_TIMEOUT_S:
            raise InputError(f"timeout_s must be from 0 to {_LONGEST_TIMEOUT_S:g}, not {goal.timeout_s}")
        if goal.view_count > limits.MAX_VIEWS:
            raise InputError(f"view_count is {goal.view_count}; the limit is {limits.MAX_VIEWS}")
        job.progress("fetching the calibration", 0.0)
        if len(self.capture.cameras) > 1:
            self._check_lenses_and_mounts(job)
        else:
            self._check_lens(job)

    def _check_lens(self, job: Job) -> None:
        given = given_views(job.goal, self.capture.cameras)
        [lens] = [_calibration_in_file(job.goal)] if job.goal.calibration_file else self._live(job).cameras.values()
        [observations] = (given or self._fresh_views(job)).values()
        with thread_limit(1):
            found = check(lens, observations, progress=job.part(_WAITING_SHARE, 1.0))
        job.result.id = getattr(lens, "id", "")  # another tool's file has none
        job.result.view_count = int(found.views)
        _fill(job.result, found.status, found.message, found)

    def _check_lenses_and_mounts(self, job: Job) -> None:
        if job.goal.observations.views or job.goal.calibration_file or job.goal.camera:
            raise InputError("a rig's check takes the live rig and capture's views: for others, use hybrid-calib check")
        rig = self._live(job)
        seen = {name: own for name, own in self._fresh_views(job).items() if own.views}
        job.result.id = rig.id
        job.result.view_count = len(instants_of(seen))
        if len(seen) > 1:
            with thread_limit(1):
                found = check_rig_views(rig, seen, progress=job.part(_WAITING_SHARE, 1.0))
            worst = max(found.lenses.values(), key=lambda lens: lens.error_px)
            _fill(job.result, found.status, " ".join(found.message.splitlines()), worst)
        if job.result.status != "off" and (unseen := [name for name in rig.cameras if name not in seen]):
            job.result.status = "unknown"
            job.result.message = f"Cannot tell: {', '.join(unseen)} did not see the board. Show it to every camera."

    def _live(self, job: Job) -> RigRecord:
        live, _ = self.publisher.live(job)
        if live is None:
            raise CalibrationError("no calibration is live, so there is nothing to check: calibrate first")
        return as_rig(live)

    def _fresh_views(self, job: Job) -> Views:
        """Recent ones, that have made no calibration."""
        old_count = self._wait_for_views(job)
        views, _ = self.capture.views(job)
        fresh = set(instants_of(views)[old_count:])
        return {name: own.named(fresh) for name, own in views.items()}

    def _wait_for_views(self, job: Job) -> int:
        """Until capture has enough for the goal. Returns how many of its first instants are too old."""
        wanted = job.goal.view_count or _VIEWS_A_CAMERA * len(self.capture.cameras)
        timeout_s = job.goal.timeout_s or _DEFAULT_TIMEOUT_S
        started = time.monotonic()
        used_id = self.capture.coverage.capture_id
        if self.capture.coverage.finished or (used_id and used_id == self.used_capture_id):
            job.call(self.capture.reset)  # its views made a calibration, so they cannot judge one
        else:
            used_id = ""
        while True:
            old = self.capture.views_before(started - _FRESH_S)
            coverage = self.capture.coverage
            count = 0 if coverage.finished or coverage.capture_id == used_id else max(0, coverage.view_count - old)
            share = _WAITING_SHARE * min(count / wanted, 1)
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


def _calibration_in_file(goal: Any) -> Camera:
    name = goal.calibration_file
    try:
        path = Path(name).expanduser()
        if path.is_file() or path.is_dir():  # reading a pipe or a device might never end
            return read_calibration(path, goal.camera or None)
    except (OSError, RuntimeError) as error:
        raise InputError(f"cannot read {name!r:.200}: {getattr(error, 'strerror', error)}") from None
    raise InputError(f"there is no file {name!r:.200} on the calibration node's machine")


def _fill(result: Any, status: str, message: str, figures: CheckResult) -> None:
    result.status = status
    result.message = message
    for name in ("error_px", "max_error_px", "detectable_px", "focal_change", "rms_px"):
        setattr(result, name, float(getattr(figures, name)))
