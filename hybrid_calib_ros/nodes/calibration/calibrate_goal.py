"""The work of a goal that calibrates: fetch the views, solve, ask the gate, go live, save."""

from __future__ import annotations

import logging
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from hybrid_calib_ros.capture.solving.attempt import ABORTED, NO_RESULT, UNAVAILABLE, Attempt
from hybrid_calib_ros.capture.solving.summary import sentences
from hybrid_calib_ros.errors import CalibrationError, InputError, SetupError
from hybrid_calib_ros.formats import result_json
from hybrid_calib_ros.formats.result_folder import LAST_ATTEMPT, REPORT, keep_corners
from hybrid_calib_ros.formats.rig_folder import camera_folders, write_result
from hybrid_calib_ros.models import CAMERA_INFO_MODELS
from hybrid_calib_ros.nodes.calibration.goal_runner import Job, Unavailable
from hybrid_calib_ros.nodes.calibration.peers import CapturePeer, PublisherPeer, Refused
from hybrid_calib_ros.nodes.calibration.settings import SolveSettings, Subject
from hybrid_calib_ros.nodes.calibration.views import Views, given_views, instants_of
from hybrid_calib_ros.recalibration.gate.contest import STAGE
from hybrid_calib_ros.recalibration.gate.decision import decision_by_order
from hybrid_calib_ros.recalibration.gate.merit import judge_candidate
from hybrid_calib_ros.recalibration.gate.same_capture import confirms
from hybrid_calib_ros.records.rig import Result
from hybrid_calib_ros.rig.any_cameras import calibrate_cameras

_log = logging.getLogger(__name__)


@dataclass
class CalibrateGoal:
    subject: Subject
    settings: SolveSettings
    output: Path
    capture: CapturePeer
    publisher: PublisherPeer
    is_automatic: Callable[[], bool]
    last: Result | None = None

    def tell_last_result(self, _: Any, response: Any) -> Any:
        """Answers GetCalibration with the last goal's result, live or not."""
        if record := self.last:
            response.id = record.id
            response.calibration_json = result_json.encode(record)
        return response

    def __call__(self, job: Job) -> None:
        model = job.goal.model.strip().lower() or self.settings.model
        if model and model not in CAMERA_INFO_MODELS:
            raise InputError(f"the model must be one of {', '.join(CAMERA_INFO_MODELS)}, not {job.goal.model!r:.60}")
        job.progress("fetching the views", 0.0)
        given = given_views(job.goal, self.capture.cameras)
        views, capture_id = (given, "") if given else self.capture.views(job)
        job.attempt = Attempt(capture_id, len(instants_of(views)), dry_run=job.goal.dry_run)
        self._keep_corners(views)
        record = self._solve(job, views, model)
        try:
            outcome = self._offer(job, record)
        except (CalibrationError, InputError) as error:
            job.attempt = replace(job.attempt, decision=decision_after(error), why=str(error))
            raise CalibrationError(sentences(str(error), self._save(job, record))) from None
        job.result.message = sentences(outcome, _findings(Attempt().giving(record)), self._save(job, record))
        # After an automatic goal, capture ends by itself once no more views come.
        if capture_id and job.attempt.done and not self.is_automatic():
            with suppress(Unavailable):
                job.call(self.capture.finish)
        if record.verdict.level == "failed" and not job.result.accepted:
            raise CalibrationError(job.result.message)
        job.progress("done", 1.0)

    def _keep_corners(self, views: Views) -> None:
        try:
            for name, subfolder in camera_folders(views).items():
                keep_corners(views[name], self.output / subfolder if len(views) > 1 else self.output)
        except OSError as error:
            _log.warning("cannot save the corners in %s (%s); calibrating all the same", self.output, error.strerror)

    def _solve(self, job: Job, views: Views, model: str) -> Result:
        try:
            record = calibrate_cameras(
                views,
                intrinsics=self.subject.kept_lenses(job),
                model=model or None,
                working_distance_m=self.settings.working_distance_m or None,
                threads=self.settings.threads,
                progress=job.part(0.02, 0.5),
            )
            self.subject.fill_result(job.result, record)
        except CalibrationError as error:
            job.attempt = replace(
                job.attempt, decision=NO_RESULT, why=str(error), wrong_setup=isinstance(error, SetupError)
            )
            raise
        job.attempt = job.attempt.giving(record)
        return record

    def _offer(self, job: Job, record: Result) -> str:
        job.progress(STAGE, 0.5)
        current, has_predecessor = self.publisher.live(job)
        decision = decision_by_order(record, current, force=job.goal.force) or judge_candidate(
            record,
            current,
            has_predecessor=has_predecessor,
            unasked=self.is_automatic(),
            threads=self.settings.threads,
            progress=job.part(0.5, 0.9),
        )
        job.result.accepted = bool(decision.accept)
        job.result.decision = decision.code
        if hasattr(job.result, "unseen_error_px"):  # CalibrateRig was released without these
            job.result.unseen_error_px = float(decision.candidate_error_px)
            job.result.current_unseen_error_px = float(decision.current_error_px)
        if decision.code == "unchanged":
            job.result.live = True
            job.attempt = replace(job.attempt, decision=decision.code, live=True)
            return f"Calibration {record.id} is live already"
        job.attempt = replace(job.attempt, decision=decision.code, why=decision.reason)
        if job.goal.dry_run:
            would = "would" if decision.accept else "would not"
            return sentences(f"Dry run: calibration {record.id} {would} go live", decision.reason)
        if current is not None and confirms(decision, record, current):  # so the user should hear of that
            job.attempt = replace(job.attempt.giving(current), live=True)
        if not decision.accept:  # a failure's reasons follow anyway
            return sentences(f"Calibration {record.id} does not go live", decision.reason * (decision.code != "failed"))
        job.commit()
        job.progress("going live", 0.9)
        self.publisher.make_live(job, record, current.id if current else "")
        job.result.live = True
        job.attempt = replace(job.attempt, live=True)
        return sentences(f"Calibration {record.id} is live", decision.reason)

    def _save(self, job: Job, record: Result) -> str:
        """The folder itself holds only what went live, so that its camera_info.yaml can be trusted."""
        job.progress("writing the result folder", 0.93)
        self.last = record
        try:
            folder = write_result(record, self.output if job.result.live else self.output / LAST_ATTEMPT)
        except OSError as error:
            safe = "the publisher's store has the result and its views" if job.result.live else "the views are kept"
            return f"The result folder {self.output} could not be written ({error.strerror}), but {safe}"
        job.result.output_folder = str(folder)
        report = (folder if job.attempt.id == record.id else self.output) / REPORT
        job.attempt = replace(job.attempt, saved=True, report=str(report) if report.exists() else "")
        return f"The result is saved in {folder}"


def decision_after(error: BaseException) -> str:
    if isinstance(error, Refused):
        return error.decision
    return UNAVAILABLE if isinstance(error, Unavailable) else ABORTED


def _findings(attempt: Attempt) -> str:
    texts = (text for reason in attempt.findings for text in (reason.message, reason.advice))
    return sentences(f"Verdict {attempt.verdict}: {attempt.figures}", *texts)
