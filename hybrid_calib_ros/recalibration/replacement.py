"""The gate's decision for one camera, under the name that programs import."""

from __future__ import annotations

from hybrid_calib_ros.basics.arrays import Progress
from hybrid_calib_ros.quality.comparison import Camera
from hybrid_calib_ros.recalibration.gate.decision import Decision
from hybrid_calib_ros.recalibration.gate.merit import judge_candidate
from hybrid_calib_ros.records.camera import CalibrationRecord


def judge_replacement(
    candidate: CalibrationRecord,
    current: Camera | None,
    *,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Decision:
    """Takes about as long as three solves. An exception raised in `progress` cancels it."""
    return judge_candidate(candidate, current, threads=threads, progress=progress)
