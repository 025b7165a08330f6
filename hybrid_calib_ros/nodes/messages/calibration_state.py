"""The calibration node's state to and from its message."""

from __future__ import annotations

from dataclasses import asdict, fields

from hybrid_calib_ros.capture.solving.attempt import SolveState
from hybrid_calib_ros.msg import CalibrationState
from hybrid_calib_ros.msg import Reason as ReasonMessage
from hybrid_calib_ros.records.camera import Reason

STATE_TOPIC = "calibration/state"
_MOST_LINES, _MOST_CHARACTERS = 12, 1000  # of what capture will draw


def state_to_message(state: SolveState) -> CalibrationState:
    reasons = [ReasonMessage(**asdict(reason)) for reason in state.reasons]
    return CalibrationState(**vars(state) | {"reasons": reasons, "summary": list(state.summary)})


def state_from_message(message: CalibrationState) -> SolveState:
    values = {field.name: getattr(message, field.name) for field in fields(SolveState)}
    values["reasons"] = tuple(Reason(each.code, each.level, each.message, each.advice) for each in message.reasons)
    values["summary"] = tuple(line[:_MOST_CHARACTERS] for line in message.summary[:_MOST_LINES])
    values["fraction"] = message.fraction if 0 <= message.fraction <= 1 else 0.0
    return SolveState(**values)
