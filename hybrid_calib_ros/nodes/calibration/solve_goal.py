"""The work of a goal that calibrates a camera or a rig: fetch the views, solve, judge, go live, save."""

from __future__ import annotations

import logging
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Generic, TypeVar

from hybrid_calib_ros.basics.arrays import Progress
from hybrid_calib_ros.capture.solving.attempt import ABORTED, NO_RESULT, UNAVAILABLE, Attempt
from hybrid_calib_ros.capture.solving.summary import sentences
from hybrid_calib_ros.errors import CalibrationError, InputError
from hybrid_calib_ros.formats.result_folder import LAST_ATTEMPT, REPORT
from hybrid_calib_ros.models import CAMERA_INFO_MODELS
from hybrid_calib_ros.nodes.calibration.goal_runner import Job, Unavailable
from hybrid_calib_ros.nodes.calibration.peers import CapturePeer, PublisherPeer, Refused
from hybrid_calib_ros.recalibration.gate.decision import Decision
from hybrid_calib_ros.records.camera import CalibrationRecord
from hybrid_calib_ros.records.rig import RigRecord

Views = TypeVar("Views")
Record = TypeVar("Record", CalibrationRecord, RigRecord)

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class SolveOptions:
    default_model: str
    output: Path
    threads: int
    working_distance_m: float | None
    is_automatic: Callable[[], bool]


class SolveGoal(ABC, Generic[Views, Record]):
    """The steps, which are the same for both. A subclass gives what differs, in the order in which it is needed."""

    def __init__(self, capture: CapturePeer, publisher: PublisherPeer, options: SolveOptions) -> None:
        self.capture, self.publisher, self.options = capture, publisher, options
        self._last: Record | None = None

    def tell_last_result(self, _: Any, response: Any) -> Any:
        """Answers GetCalibration with the last goal's result, live or not."""
        if record := self._last:
            response.id, response.calibration_json = record.id, self.encode(record)
        return response

    @abstractmethod
    def fetch(self, job: Job) -> tuple[Views, str, int]:
        """With the capture's id, which is empty if the goal brought the views, and their count."""

    @abstractmethod
    def keep_corners(self, views: Views) -> None: ...

    @abstractmethod
    def solve(self, job: Job, views: Views, model: str | None, progress: Progress) -> Record:
        """It also fills the job's result."""

    @abstractmethod
    def decode(self, text: str, source: str) -> Record: ...

    @abstractmethod
    def judge(self, job: Job, record: Record, current: Record | None, **options: Any) -> Decision:
        """`options` are those of `judge_candidate`."""

    @abstractmethod
    def confirms(self, decision: Decision, record: Record, current: Record) -> bool: ...

    @abstractmethod
    def encode(self, record: Record) -> str: ...

    @abstractmethod
    def write(self, record: Record, folder: Path) -> Path: ...

    def __call__(self, job: Job) -> None:
        model = job.goal.model.strip().lower() or self.options.default_model
        if model and model not in CAMERA_INFO_MODELS:
            raise InputError(f"the model must be one of {', '.join(CAMERA_INFO_MODELS)}, not {job.goal.model!r:.60}")
        job.progress("fetching the views", 0.0)
        views, capture_id, view_count = self.fetch(job)
        job.attempt = Attempt(capture_id, view_count, dry_run=job.goal.dry_run)
        self._keep(views)
        record = self._solve(job, views, model)
        try:
            outcome = self._replace(job, record)
        except (CalibrationError, InputError) as error:
            decision = error.decision if isinstance(error, Refused) else decision_after(error)
            job.attempt = replace(job.attempt, decision=decision, why=str(error))
            raise CalibrationError(sentences(str(error), self._save(job, record))) from None
        job.result.message = sentences(outcome, _findings(Attempt().giving(record)), self._save(job, record))
        # After an automatic goal, capture ends by itself once no more views come.
        if capture_id and job.attempt.done and not self.options.is_automatic():
            with suppress(Unavailable):
                self.capture.finish(job)
        if record.verdict.level == "failed" and not job.result.accepted:
            raise CalibrationError(job.result.message)
        job.progress("done", 1.0)

    def _solve(self, job: Job, views: Views, model: str) -> Record:
        try:
            record = self.solve(job, views, model or None, job.part(0.02, 0.5))
        except CalibrationError as error:
            job.attempt = replace(job.attempt, decision=NO_RESULT, why=str(error))
            raise
        job.attempt = job.attempt.giving(record)
        return record

    def _replace(self, job: Job, record: Record) -> str:
        goal, result = job.goal, job.result
        job.progress("comparing with the current calibration", 0.5)
        text, has_predecessor = self.publisher.live_text(job)
        current = self.decode(text, "the publisher's calibration") if text else None
        if current is not None and current.id == record.id:
            result.accepted, result.live, result.decision = True, True, "unchanged"
            job.attempt = replace(job.attempt, decision=result.decision, live=True)
            return f"Calibration {record.id} is live already"
        decision = Decision(True, "forced", "The goal forced it")
        if not goal.force:
            decision = self.judge(
                job,
                record,
                current,
                has_predecessor=has_predecessor,
                unasked=self.options.is_automatic(),
                threads=self.options.threads,
                progress=job.part(0.5, 0.9),
            )
        result.accepted, result.decision = bool(decision.accept), decision.code
        job.attempt = replace(job.attempt, decision=decision.code, why=decision.reason)
        if goal.dry_run:
            would = "would" if result.accepted else "would not"
            return sentences(f"Dry run: calibration {record.id} {would} go live", decision.reason)
        if current is not None and self.confirms(decision, record, current):  # so the user should hear of that
            job.attempt = replace(job.attempt.giving(current), live=True)
        if not result.accepted:  # a failure's reasons follow anyway
            return sentences(f"Calibration {record.id} does not go live", decision.reason * (decision.code != "failed"))
        job.commit()
        job.progress("going live", 0.9)
        self.publisher.make_live(job, record.id, self.encode(record), current.id if current else "", goal.force)
        result.live, job.attempt = True, replace(job.attempt, live=True)
        return sentences(f"Calibration {record.id} is live", decision.reason)

    def _keep(self, views: Views) -> None:
        try:
            self.keep_corners(views)
        except OSError as error:
            output = self.options.output
            _log.warning("cannot save the corners in %s (%s); calibrating all the same", output, error.strerror)

    def _save(self, job: Job, record: Record) -> str:
        """The folder itself holds only what went live, so that its camera_info.yaml can be trusted."""
        job.progress("writing the result folder", 0.93)
        output, self._last = self.options.output, record
        try:
            folder = self.write(record, output if job.result.live else output / LAST_ATTEMPT)
        except OSError as error:
            safe = "the publisher's store has the result and its views" if job.result.live else "the views are kept"
            return f"The result folder {output} could not be written ({error.strerror}), but {safe}"
        job.result.output_folder = str(folder)
        report = (folder if job.attempt.id == record.id else output) / REPORT
        job.attempt = replace(job.attempt, saved=True, report=str(report) if report.exists() else "")
        return f"The result is saved in {folder}"


def decision_after(error: BaseException) -> str:
    return UNAVAILABLE if isinstance(error, Unavailable) else ABORTED


def _findings(attempt: Attempt) -> str:
    texts = (text for reason in attempt.findings for text in (reason.message, reason.advice))
    return sentences(f"Verdict {attempt.verdict}: {attempt.figures}", *texts)
