"""The work of a Calibrate goal: one camera's side of the steps in `solve_goal.py`."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from hybrid_calib_ros.basics.arrays import Progress
from hybrid_calib_ros.calibration import calibrate
from hybrid_calib_ros.formats import calibration_json
from hybrid_calib_ros.formats.result_folder import keep_corners, write_result_folder
from hybrid_calib_ros.msg import Observations as ObservationsMessage
from hybrid_calib_ros.nodes.calibration.goal_runner import Job
from hybrid_calib_ros.nodes.calibration.peers import CapturePeer, PublisherPeer
from hybrid_calib_ros.nodes.calibration.solve_goal import SolveGoal, SolveOptions
from hybrid_calib_ros.nodes.messages.calibrations import fill_result
from hybrid_calib_ros.nodes.messages.observations import observations_from_message
from hybrid_calib_ros.recalibration.gate.decision import Decision
from hybrid_calib_ros.recalibration.gate.merit import judge_candidate
from hybrid_calib_ros.recalibration.gate.same_capture import confirms
from hybrid_calib_ros.records.camera import CalibrationRecord
from hybrid_calib_ros.records.observations import Observations


def given_observations(job: Job) -> Observations | None:
    """The views that came with the goal, or None if it leaves them to capture."""
    message = job.goal.observations
    return None if message == ObservationsMessage() else observations_from_message(message)


class CalibrateGoal(SolveGoal[Observations, CalibrationRecord]):
    def __init__(self, capture: CapturePeer, publisher: PublisherPeer, options: SolveOptions, camera_name: str) -> None:
        super().__init__(capture, publisher, options)
        self._camera_name = camera_name

    def fetch(self, job: Job) -> tuple[Observations, str, int]:
        given = given_observations(job)
        observations, capture_id = (given, "") if given else self.capture.observations(job)
        return observations, capture_id, len(observations.views)

    def keep_corners(self, views: Observations) -> None:
        keep_corners(views, self.options.output)

    def solve(self, job: Job, views: Observations, model: str | None, progress: Progress) -> CalibrationRecord:
        record = calibrate(
            views,
            camera_name=self._camera_name,
            model=model,
            working_distance_m=self.options.working_distance_m,
            threads=self.options.threads,
            progress=progress,
        )
        fill_result(job.result, record)
        return record

    def decode(self, text: str, source: str) -> CalibrationRecord:
        return calibration_json.decode(text, source)

    def judge(self, job: Job, record: CalibrationRecord, current: CalibrationRecord | None, **options: Any) -> Decision:
        decision = judge_candidate(record, current, **options)
        job.result.unseen_error_px = float(decision.candidate_error_px)
        job.result.current_unseen_error_px = float(decision.current_error_px)
        return decision

    def confirms(self, decision: Decision, record: CalibrationRecord, current: CalibrationRecord) -> bool:
        return confirms(decision, record, current)

    def encode(self, record: CalibrationRecord) -> str:
        return calibration_json.encode(record)

    def write(self, record: CalibrationRecord, folder: Path) -> Path:
        return write_result_folder(record, folder)
