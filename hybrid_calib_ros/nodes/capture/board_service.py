"""capture/set_board: another board for a running capture node, named by the same parameters as at its start."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import fields
from typing import Any

from rcl_interfaces.msg import ParameterType
from rcl_interfaces.srv import SetParametersAtomically
from rclpy.node import Node
from rclpy.parameter import Parameter

from hybrid_calib_ros.errors import InputError
from hybrid_calib_ros.nodes.common.target_settings import TargetSettings
from hybrid_calib_ros.targets import Target, make_target

_NAMES = [entry.name for entry in fields(TargetSettings) if entry.name != "target"]  # no request may name a file
_KINDS = (ParameterType.PARAMETER_STRING, ParameterType.PARAMETER_INTEGER, ParameterType.PARAMETER_DOUBLE)


def serve_board(node: Node, look_for: Callable[[Target], str]) -> None:
    """A request names the whole board: what it leaves out has its default. `look_for` returns what it did."""

    def respond(request: Any, response: Any) -> Any:
        try:
            response.result.reason = look_for(_board_in(request.parameters))
            response.result.successful = True
        except InputError as error:
            response.result.reason = str(error)
        return response

    node.create_service(SetParametersAtomically, "capture/set_board", respond)


def _board_in(parameters: list[Any]) -> Target:
    settings: dict[str, Any] = {}
    for parameter in parameters:
        if parameter.name not in _NAMES:
            raise InputError(f"a board has no {parameter.name!r:.60}, only {', '.join(_NAMES)}")
        if parameter.value.type not in _KINDS:
            raise InputError(f"{parameter.name} must be text or a number")
        settings[parameter.name] = Parameter.from_parameter_msg(parameter).value
    return make_target(**settings)
