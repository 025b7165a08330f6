"""The work of a Calibrate goal: fetch the views, solve, judge, go live, save."""

from __future__ import annotations

import logging
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from hybrid_calib_ros.calibration import calibrate
from hybrid_calib_ros.capture.solving.attempt import ABORTED, NO_RESULT, UNAVAILABLE, Attempt
from hybrid_calib_ros.capture.solving.summary import sentences
from hybrid_calib_ros.errors import CalibrationError, InputError
from hybrid_calib_ros.formats.result_folder import LAST_ATTEMPT, REPORT, keep_corners, write_result_folder
from hybrid_calib_ros.models import CAMERA_INFO_MODELS
from hybrid_calib_ros.msg import Observations as ObservationsMessage
from hybrid_calib_ros.nodes.calibration.goal_runner import Job, Unavailable
from hybrid_calib_ros.nodes.calibration.peers import CapturePeer, PublisherPeer, Refused
from hybrid_calib_ros.nodes.messages.calibrations import fill_result
from hybrid_calib_ros.nodes.messages.observations import observations_from_message
from hybrid_calib_ros.observations import Observations
from hybrid_calib_ros.recalibration.extension import confirms, judge_result
from hybrid_calib_ros.recalibration.replacement import Decision
from hybrid_calib_ros.record import CalibrationRecord

_log = logging.getLogger(__name__)


def given_observations(job: Job) -> Observations | None:
    """The views that came with the goal, or None if it leaves them to capture."""
    message = job.goal.observations
    return None if message == ObservationsMessage() else observations_from_message(message)


@dataclass(frozen=True)
class CalibrateGoal:
    capture: CapturePeer
    publisher: PublisherPeer
    camera_name: str
    default_model: str
    output: Path
    threads: int
    working_distance_m: float | None
    is_automatic: Callable[[], bool]

    def __call__(self, job: Job) -> None:
        model = job.goal.model.strip().lower() or self.default_model
        if model and model not in CAMERA_INFO_MODELS:
            raise InputError(f"the model must be one of {', '.join(CAMERA_INFO_MODELS)}, not {job.goal.model!r:.60}")
        job.progress("fetching the views", 0.0)
        given = given_observations(job)
        observations, capture_id = (given, "") if given else self.capture.observations(job)
        job.attempt = Attempt(capture_id, len(observations.views), dry_run=job.goal.dry_run)
        self._keep(observations)
        record = self._solve(job, observations, model)
        try:
            outcome = self._replace(job, record)
        except (CalibrationError, InputError) as error:
            decision = error.decision if isinstance(error, Refused) else decision_after(error)
            job.attempt = replace(job.attempt, decision=decision, why=str(error))
            raise CalibrationError(sentences(str(error), self._save(job, record))) from None
        job.result.message = sentences(outcome, _findings(Attempt().giving(record)), self._save(job, record))
        # After an automatic goal, capture ends by itself once no more views come.
        if capture_id and job.attempt.done and not self.is_automatic():
            with suppress(Unavailable):
                self.capture.finish(job)
        if record.verdict.level == "failed" and not job.result.accepted:
            raise CalibrationError(job.result.message)
        job.progress("done", 1.0)

    def _solve(self, job: Job, observations: Observations, model: str) -> CalibrationRecord:
        try:
            record = calibrate(
                observations,
                camera_name=self.camera_name,
                model=model or None,
                working_distance_m=self.working_distance_m,
                threads=self.threads,
                progress=job.part(0.02, 0.5),
            )
        except CalibrationError as error:
            job.attempt = replace(job.attempt, decision=NO_RESULT, why=str(error))
            raise
        fill_result(job.result, record)
        job.attempt = job.attempt.giving(record)
        return record

    def _replace(self, job: Job, record: CalibrationRecord) -> str:
        goal, result = job.goal, job.result
        job.progress("comparing with the current calibration", 0.5)
        current, has_predecessor = self.publisher.live(job)
        if current is not None and current.id == record.id:
            result.accepted, result.live, result.decision = True, True, "unchanged"
            job.attempt = replace(job.attempt, decision=result.decision, live=True)
            return f"Calibration {record.id} is live already"
        decision = Decision(True, "forced", "The goal forced it")
        if not goal.force:
            decision = judge_result(
                record,
                current,
                has_predecessor=has_predecessor,
                unasked=self.is_automatic(),
                threads=self.threads,
                progress=job.part(0.5, 0.9),
            )
        result.accepted, result.decision = bool(decision.accept), decision.code
        result.unseen_error_px = float(decision.candidate_error_px)
        result.current_unseen_error_px = float(decision.current_error_px)
        job.attempt = replace(job.attempt, decision=decision.code, why=decision.reason)
        if goal.dry_run:
            would = "would" if result.accepted else "would not"
            return sentences(f"Dry run: calibration {record.id} {would} go live", decision.reason)
        if current is not None and confirms(decision, record, current):  # so that is what the user should hear of
            job.attempt = replace(job.attempt.giving(current), live=True)
        if not result.accepted:  # a failure's reasons follow anyway
            return sentences(f"Calibration {record.id} does not go live", decision.reason * (decision.code != "failed"))
        job.commit()
        job.progress("going live", 0.9)
        self.publisher.make_live(job, record, current.id if current else "", goal.force)
        result.live, job.attempt = True, replace(job.attempt, live=True)
        return sentences(f"Calibration {record.id} is live", decision.reason)

    def _keep(self, observations: Observations) -> None:
        try:
            keep_corners(observations, self.output)
        except OSError as error:
            _log.warning("cannot save the corners in %s (%s); calibrating all the same", self.output, error.strerror)

    def _save(self, job: Job, record: CalibrationRecord) -> str:
        """The folder itself holds only what went live, so that its camera_info.yaml can be trusted."""
        job.progress("writing the result folder", 0.93)
        try:
            folder = write_result_folder(record, self.output if job.result.live else self.output / LAST_ATTEMPT)
        except OSError as error:
            safe = "the publisher's store has the result and its views" if job.result.live else "the views are kept"
            return f"The result folder {self.output} could not be written ({error.strerror}), but {safe}"
        job.result.output_folder = str(folder)
        report = (folder if job.attempt.id == record.id else self.output) / REPORT
        job.attempt = replace(job.attempt, saved=True, report=str(report) if report.exists() else "")
        return f"The result is saved in {folder}"


def decision_after(error: BaseException) -> str:
    return UNAVAILABLE if isinstance(error, Unavailable) else ABORTED


def _findings(attempt: Attempt) -> str:
    texts = (text for reason in attempt.findings for text in (reason.message, reason.advice))
    return sentences(f"Verdict {attempt.verdict}: {attempt.figures}", *texts)
