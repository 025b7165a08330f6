"""The work of a Calibrate goal: fetch the views, solve, judge, go live, save."""

from __future__ import annotations

import logging
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from hybrid_calib_ros.calibration import calibrate
from hybrid_calib_ros.errors import CalibrationError, InputError
from hybrid_calib_ros.formats.result_folder import LAST_ATTEMPT, keep_corners, write_result_folder
from hybrid_calib_ros.models import CAMERA_INFO_MODELS
from hybrid_calib_ros.msg import Observations as ObservationsMessage
from hybrid_calib_ros.nodes.calibration.goal_runner import Job, Unavailable
from hybrid_calib_ros.nodes.calibration.peers import CapturePeer, PublisherPeer
from hybrid_calib_ros.nodes.messages.calibrations import fill_result
from hybrid_calib_ros.nodes.messages.observations import observations_from_message
from hybrid_calib_ros.observations import Observations
from hybrid_calib_ros.recalibration.replacement import judge_replacement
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

    def __call__(self, job: Job) -> None:
        model = job.goal.model.strip().lower() or self.default_model
        if model and model not in CAMERA_INFO_MODELS:
            raise InputError(f"the model must be one of {', '.join(CAMERA_INFO_MODELS)}, not {job.goal.model!r:.60}")
        job.progress("fetching the views", 0.0)
        given, was_ready = given_observations(job), self.capture.coverage.ready
        observations = given or self.capture.observations(job)
        self._keep(observations)
        record = calibrate(
            observations,
            camera_name=self.camera_name,
            model=model or None,
            threads=self.threads,
            progress=job.part(0.02, 0.5),
        )
        fill_result(job.result, record)
        try:
            outcome = self._replace(job, record)
        except (CalibrationError, InputError) as error:
            raise type(error)(_sentences(str(error), self._save(job, record))) from None
        job.result.message = _sentences(outcome, _summary(job, record), self._save(job, record))
        # Finishing clears the journal. An early goal with a poor result leaves capture open, for the user to go on.
        stored = job.result.live or job.result.output_folder
        complete = (was_ready or record.verdict.level == "good") and job.result.decision != "untested"
        if given is None and not job.goal.dry_run and stored and complete:
            with suppress(Unavailable):
                self.capture.finish(job)
        if record.verdict.level == "failed" and not job.result.accepted:
            raise CalibrationError(job.result.message)
        job.progress("done", 1.0)

    def _replace(self, job: Job, record: CalibrationRecord) -> str:
        goal, result = job.goal, job.result
        job.progress("comparing with the current calibration", 0.5)
        current = self.publisher.live(job)
        if current is not None and current.id == record.id:
            result.accepted, result.live, result.decision = True, True, "unchanged"
            return f"Calibration {record.id} is live already"
        if goal.force:
            result.accepted, result.decision, reason = True, "forced", "The goal forced it"
        else:
            decision = judge_replacement(record, current, threads=self.threads, progress=job.part(0.5, 0.9))
            result.accepted, result.decision, reason = bool(decision.accept), decision.code, decision.reason
            result.unseen_error_px = float(decision.candidate_error_px)
            result.current_unseen_error_px = float(decision.current_error_px)
        if goal.dry_run:
            return _sentences(
                f"Dry run: calibration {record.id} would {'' if result.accepted else 'not '}go live", reason
            )
        if not result.accepted:
            return _sentences(f"Calibration {record.id} does not go live", reason)
        job.commit()
        job.progress("going live", 0.9)
        self.publisher.make_live(job, record, current.id if current else "", goal.force)
        result.live = True
        return _sentences(f"Calibration {record.id} is live", reason)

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
        return f"The result is saved in {folder}"


def _summary(job: Job, record: CalibrationRecord) -> str:
    figures = (
        f"Verdict {record.verdict.level}: {len(record.poses)} views, {record.parametric_name}, "
        f"{record.rms_px:.2f} px RMS, {job.result.uncertainty_px:.2f} px of expected error"
    )
    findings = (reason for reason in record.verdict.reasons if reason.level != "good")
    return _sentences(figures, *(text for reason in findings for text in (reason.message, reason.advice)))


def _sentences(*parts: str) -> str:
    return " ".join(part[0].upper() + part[1:] + ("" if part[-1] in ".?" else ".") for part in parts if part)
