"""The services of one camera's nodes, to be awaited on the server's thread."""

from __future__ import annotations

import asyncio
import time
from collections.abc import Callable
from typing import Any

from action_msgs.srv import CancelGoal
from rcl_interfaces.srv import SetParametersAtomically
from rclpy.node import Node
from std_srvs.srv import Trigger

from hybrid_calib_ros.action import Calibrate, CalibrateRig, CheckCalibration
from hybrid_calib_ros.errors import CalibrationError
from hybrid_calib_ros.srv import GetCalibration

TRIGGERS = {  # by button
    "reset": "capture/reset",
    "rollback": "publisher/rollback",
    "hand_over": "publisher/hand_over",
    "restore_driver": "publisher/restore_driver",
}
_ACTIONS = {"calibrate": Calibrate, "calibrate_rig": CalibrateRig, "check_calibration": CheckCalibration}
# An action by its own services: an ActionClient could cancel only its own goals, and would hear every goal's feedback.
_SERVICES = {
    **dict.fromkeys(TRIGGERS.values(), Trigger),
    **{f"{name}/_action/send_goal": kind.Impl.SendGoalService for name, kind in _ACTIONS.items()},
    **{f"{name}/_action/cancel_goal": CancelGoal for name in _ACTIONS},
    "capture/set_board": SetParametersAtomically,
    "calibration/get_result": GetCalibration,
    "publisher/get_calibration": GetCalibration,
    "publisher/history": Trigger,
}
_ANSWER_S = 30.0  # a rollback waits for the driver and writes a report
_QUESTION_S, _TRIES = 4.0, 4
_REPORTING_S = 3.0  # each node reports once a second, also while it works on a request
_POLL_S = 0.02


class NoAnswer(CalibrationError):
    pass


class Calls:
    """`silence_s` tells how long ago a node was last heard: one that was killed seems to serve for 20 s more."""

    def __init__(self, node: Node, prefix: str, silence_s: Callable[[str], float]) -> None:
        self._silence_s = silence_s
        self._clients = {name: node.create_client(kind, prefix + name) for name, kind in _SERVICES.items()}

    def served(self) -> frozenset[str]:
        return frozenset(name for name, client in self._clients.items() if client.service_is_ready())

    async def call(self, service: str, timeout_s: float = _ANSWER_S, **fields: Any) -> Any:
        client = self._clients[service]
        node = "calibration" if "/_action/" in service else service.partition("/")[0]
        if not client.service_is_ready():
            raise CalibrationError(f"the {node} node does not run")
        future = client.call_async(client.srv_type.Request(**fields))
        asked_s = time.monotonic()
        while not future.done():
            waited_s = time.monotonic() - asked_s
            if min(waited_s, self._silence_s(node)) > _REPORTING_S:
                client.remove_pending_request(future)
                raise CalibrationError(f"the {node} node does not answer: is it still running?")
            if waited_s > timeout_s:
                client.remove_pending_request(future)
                raise NoAnswer(f"the {node} node gives no answer")
            await asyncio.sleep(_POLL_S)
        return future.result()

    async def ask(self, service: str) -> Any:
        """For a request that changes nothing, and so may be repeated: DDS loses a new server's first answers."""
        for _ in range(_TRIES - 1):
            try:
                return await self.call(service, _QUESTION_S)
            except NoAnswer:
                continue
        return await self.call(service)
