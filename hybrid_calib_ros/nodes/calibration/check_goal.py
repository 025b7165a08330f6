"""The work of a CheckCalibration goal: collect a few fresh views, and hold the calibration against them."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hybrid_calib_ros.basics.threads import thread_limit
from hybrid_calib_ros.errors import CalibrationError, InputError
from hybrid_calib_ros.formats.any_calibration import read_calibration
from hybrid_calib_ros.models.base import CameraModel
from hybrid_calib_ros.nodes.calibration.calibrate_goal import given_observations
from hybrid_calib_ros.nodes.calibration.fresh_views import WAITING_SHARE, FreshViews, refuse_bad_wait
from hybrid_calib_ros.nodes.calibration.goal_runner import Job
from hybrid_calib_ros.nodes.calibration.peers import PublisherPeer
from hybrid_calib_ros.recalibration.check.lens import CheckResult, check
from hybrid_calib_ros.records.camera import CalibrationRecord
from hybrid_calib_ros.records.observations import Observations

NOTHING_LIVE = "no calibration is live, so there is nothing to check: calibrate first"


@dataclass(frozen=True)
class CheckGoal:
    fresh: FreshViews
    publisher: PublisherPeer

    def __call__(self, job: Job) -> None:
        refuse_bad_wait(job.goal)
        given = given_observations(job)
        job.progress("fetching the calibration", 0.0)
        current = self._calibration(job)
        observations = given or self._fresh_views(job)
        with thread_limit(1):
            found = check(current, observations, progress=job.part(WAITING_SHARE, 1.0))
        result = job.result
        result.message, result.status, result.view_count = found.message, found.status, int(found.views)
        result.id = current.id if isinstance(current, CalibrationRecord) else ""
        fill_figures(result, found)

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
            raise CalibrationError(NOTHING_LIVE)
        return live

    def _fresh_views(self, job: Job) -> Observations:
        old = self.fresh.wait(job)
        observations, _ = self.fresh.capture.observations(job)
        return observations.with_views(observations.views[old:])


def fill_figures(result: Any, found: CheckResult) -> None:
    for name in ("error_px", "max_error_px", "detectable_px", "focal_change", "rms_px"):
        setattr(result, name, float(getattr(found, name)))
