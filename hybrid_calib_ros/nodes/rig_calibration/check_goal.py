"""A rig's CheckCalibration goal: collect a few fresh instants, and hold the live lenses and mounts against them."""

from __future__ import annotations

from dataclasses import dataclass

from hybrid_calib_ros.basics.threads import thread_limit
from hybrid_calib_ros.errors import CalibrationError, InputError
from hybrid_calib_ros.formats import rig_json
from hybrid_calib_ros.nodes.calibration.check_goal import NOTHING_LIVE, fill_figures
from hybrid_calib_ros.nodes.calibration.fresh_views import WAITING_SHARE, FreshViews, refuse_bad_wait
from hybrid_calib_ros.nodes.calibration.goal_runner import Job
from hybrid_calib_ros.nodes.calibration.peers import PublisherPeer
from hybrid_calib_ros.nodes.rig_calibration.calibrate_goal import RigViews, Views
from hybrid_calib_ros.recalibration.check.rig import check_rig_views


@dataclass(frozen=True)
class CheckRigGoal:
    fresh: FreshViews
    views: RigViews
    publisher: PublisherPeer

    def __call__(self, job: Job) -> None:
        refuse_bad_wait(job.goal)
        if job.goal.observations.views or job.goal.calibration_file or job.goal.camera:
            raise InputError("a rig's check takes the live rig and capture's views: for others, use hybrid-calib check")
        job.progress("fetching the calibration", 0.0)
        if not (text := self.publisher.live_text(job)[0]):
            raise CalibrationError(NOTHING_LIVE)
        rig, result = rig_json.decode(text, "the publisher's rig"), job.result
        old = self.fresh.wait(job, len(rig.cameras))
        seen = _after(self.views.captured(job)[0], old)
        result.id, result.view_count = rig.id, len(_instants(seen))
        result.status = "unknown"
        if len(seen) > 1:
            with thread_limit(1):
                found = check_rig_views(rig, seen, progress=job.part(WAITING_SHARE, 1.0))
            result.status, result.message = found.status, " ".join(found.message.splitlines())
            fill_figures(result, max(found.lenses.values(), key=lambda lens: lens.error_px))
        if result.status != "off" and (unseen := [name for name in rig.cameras if name not in seen]):
            result.status = "unknown"
            result.message = f"Cannot tell: {', '.join(unseen)} did not see the board. Show it to every camera."


def _instants(views: Views) -> list[str]:
    """Oldest first, since capture numbers them."""
    names = {view.name for each in views.values() for view in each.views}
    return sorted(names, key=lambda name: (len(name), name))


def _after(views: Views, old: int) -> Views:
    """Without the first `old` instants, and without a camera that has no others."""
    fresh = set(_instants(views)[old:])
    kept = {name: [view for view in each.views if view.name in fresh] for name, each in views.items()}
    return {name: views[name].with_views(each) for name, each in kept.items() if each}
