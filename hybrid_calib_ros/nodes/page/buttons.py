"""The buttons: when each is off, and what pressing it calls."""

from __future__ import annotations

import uuid
from collections.abc import Mapping

from rclpy.parameter import Parameter
from unique_identifier_msgs.msg import UUID

from hybrid_calib_ros.errors import CalibrationError, InputError
from hybrid_calib_ros.msg import PublisherState
from hybrid_calib_ros.nodes.page.calls import TRIGGERS
from hybrid_calib_ros.nodes.page.camera import Camera
from hybrid_calib_ros.nodes.status import Heard


def why_off(heard: Heard, services: frozenset[str]) -> dict[str, str]:
    """For each button, in a few words. Empty for one that is on."""

    def absent(node: str, service: str) -> str:
        return f"{node} does not run" * (service not in services or node in heard.silent)

    publisher = heard.publisher
    no_capture = absent("capture", "capture/reset")
    no_solver = absent("calibration", "check_calibration/_action/send_goal")
    no_publisher = absent("publisher", "publisher/get_calibration")
    busy = "a solve is running" if heard.calibration.stage else "a check is running" * bool(heard.check.stage)
    locked = "the publisher is locked" * publisher.locked
    nothing_live = "nothing is live" * (not publisher.live_id)
    holds_it = "the driver has it" * (publisher.driver == PublisherState.DRIVER_LIVE)
    causes = {
        "calibrate": (no_solver, no_capture, locked, busy, "no views yet" * (not heard.capture.view_count)),
        "cancel": (no_solver, "nothing is running" * (not busy)),
        "reset": (no_capture, busy),
        "check": (no_solver, no_capture, nothing_live, busy),
        "rollback": (no_publisher, locked, "nothing earlier" * (not publisher.earlier_ids)),
        "hand_over": (no_publisher, locked, nothing_live, holds_it),
        "restore_driver": (no_publisher, locked),
        "set_board": (no_capture, "this capture keeps its board" * ("capture/set_board" not in services), busy),
    }
    return {button: next(filter(None, each), "") for button, each in causes.items()}


async def press(camera: Camera, button: str, live_id: str, capture_id: str, board: Mapping[str, str]) -> str:
    """What was done, or else it raises why not. The ids are those that the page showed when it asked to confirm."""
    heard = camera.heard
    calls = camera.calls
    if (cause := why_off(heard, camera.services).get(button)) is None:
        raise InputError(f"there is no button {button!r:.40}")
    if cause:
        raise CalibrationError(f"nothing was done: {cause}")
    if button in ("rollback", "hand_over") and live_id != heard.publisher.live_id:
        raise CalibrationError("nothing was done: another calibration has gone live since you were asked")
    if button in ("reset", "calibrate", "set_board") and capture_id != heard.capture.capture_id:
        raise CalibrationError("nothing was done: another capture has begun since you were asked")
    if button in TRIGGERS:
        answer = await calls.call(TRIGGERS[button])
        return _said(answer.success, answer.message)
    if button == "set_board":
        parameters = [Parameter(name, value=value).to_parameter_msg() for name, value in board.items()]
        result = (await calls.call("capture/set_board", parameters=parameters)).result
        return _said(result.successful, result.reason)
    solving = "calibrate_rig" if "calibrate_rig/_action/send_goal" in camera.services else "calibrate"
    if button == "cancel":
        action = "check_calibration" if heard.check.stage else solving
        answer = await calls.call(f"{action}/_action/cancel_goal")  # with no id, it means every goal
        if not answer.goals_canceling:
            raise CalibrationError("it is too late to cancel")
        return "cancelled; the live calibration stays as it was"
    action = "check_calibration" if button == "check" else solving
    answer = await calls.call(f"{action}/_action/send_goal", goal_id=UUID(uuid=list(uuid.uuid4().bytes)))
    if not answer.accepted:
        raise CalibrationError("the calibration node is busy with another goal")
    return ""


def _said(success: bool, message: str) -> str:
    if not success:
        raise CalibrationError(message)
    return message
