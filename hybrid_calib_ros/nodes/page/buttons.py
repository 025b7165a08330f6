"""The buttons: when each is off, and what pressing it calls."""

from __future__ import annotations

import uuid
from collections.abc import Mapping

from rclpy.parameter import Parameter
from unique_identifier_msgs.msg import UUID

from hybrid_calib_ros.errors import CalibrationError, InputError
from hybrid_calib_ros.msg import PublisherState
from hybrid_calib_ros.nodes.page.camera import Camera, Heard

_TRIGGERS = {
    "reset": "capture/reset",
    "rollback": "publisher/rollback",
    "hand_over": "publisher/hand_over",
    "restore_driver": "publisher/restore_driver",
}


def why_off(heard: Heard) -> dict[str, str]:
    """For each button, in a few words. Empty for one that is on."""
    services, publisher = heard.services, heard.publisher
    no_capture = "capture does not run" * ("capture/reset" not in services)
    no_solver = "calibration does not run" * (f"{_solving_action(heard)}/_action/send_goal" not in services)
    no_publisher = "the publisher does not run" * ("publisher/get_calibration" not in services)
    busy = "a solve is running" if heard.solve.stage else "a check is running" * heard.is_checking
    locked, nothing_live = "the publisher is locked" * publisher.locked, "nothing is live" * (not publisher.live_id)
    no_check = "calibration does not run" * ("check_calibration/_action/send_goal" not in services)
    holds_it = "the driver has it" * (publisher.driver == PublisherState.DRIVER_LIVE)
    causes = {
        "calibrate": (no_solver, no_capture, locked, busy, "no views yet" * (not heard.coverage.view_count)),
        "cancel": (no_solver, "nothing is running" * (not busy)),
        "reset": (no_capture, busy),
        "check": (no_check, no_capture, nothing_live, busy),
        "rollback": (no_publisher, locked, "nothing earlier" * (not publisher.earlier_ids)),
        "hand_over": (no_publisher, locked, nothing_live, holds_it),
        "restore_driver": (no_publisher, locked),
        "set_board": (no_capture, "this capture keeps its board" * ("capture/set_board" not in services), busy),
    }
    return {button: next(filter(None, each), "") for button, each in causes.items()}


async def press(camera: Camera, button: str, live_id: str, board: Mapping[str, str]) -> str:
    """What was done, or else it raises why not. `live_id` is what the person saw when asked to confirm."""
    heard, calls = camera.heard, camera.calls
    if (cause := why_off(heard).get(button)) is None:
        raise InputError(f"there is no button {button!r:.40}")
    if cause:
        raise CalibrationError(f"nothing was done: {cause}")
    if button in ("rollback", "hand_over") and live_id != heard.publisher.live_id:
        raise CalibrationError("nothing was done: another calibration has gone live since you were asked")
    if button in _TRIGGERS:
        answer = await calls.call(_TRIGGERS[button])
        return _said(answer.success, answer.message)
    if button == "set_board":
        parameters = [Parameter(name, value=value).to_parameter_msg() for name, value in board.items()]
        result = (await calls.call("capture/set_board", parameters=parameters)).result
        return _said(result.successful, result.reason)
    if button == "cancel":
        action = "check_calibration" if heard.is_checking else _solving_action(heard)
        answer = await calls.call(f"{action}/_action/cancel_goal")  # with no id, it means every goal
        if not answer.goals_canceling:
            raise CalibrationError("it is too late to cancel")
        return "cancelled; the live calibration stays as it was"
    action = "check_calibration" if button == "check" else _solving_action(heard)
    answer = await calls.call(f"{action}/_action/send_goal", goal_id=UUID(uuid=list(uuid.uuid4().bytes)))
    if not answer.accepted:
        raise CalibrationError("the calibration node is busy with another goal")
    return ""


def _solving_action(heard: Heard) -> str:
    return "calibrate_rig" if "calibrate_rig/_action/send_goal" in heard.services else "calibrate"


def _said(success: bool, message: str) -> str:
    if not success:
        raise CalibrationError(message)
    return message
