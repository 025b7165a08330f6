"""The calibration node's state to and from its message."""

from __future__ import annotations

from dataclasses import fields

from hybrid_calib_ros.capture.solving.attempt import SolveState
from hybrid_calib_ros.msg import CalibrationState
from hybrid_calib_ros.nodes.messages.calibrations import reason_messages
from hybrid_calib_ros.records.camera import Reason

STATE_TOPIC = "calibration/state"
_MOST_LINES, _MOST_CHARACTERS = 12, 1000  # of what capture will draw


def state_to_message(state: SolveState) -> CalibrationState:
    return CalibrationState(**vars(state) | {"reasons": reason_messages(state.reasons), "summary": list(state.summary)})


def state_from_message(message: CalibrationState) -> SolveState:
    values = {field.name: getattr(message, field.name) for field in fields(SolveState)}
    values["reasons"] = tuple(Reason(each.code, each.level, each.message, each.advice) for each in message.reasons)
    values["summary"] = tuple(line[:_MOST_CHARACTERS] for line in message.summary[:_MOST_LINES])
    values["fraction"] = message.fraction if 0 <= message.fraction <= 1 else 0.0
    return SolveState(**values)
