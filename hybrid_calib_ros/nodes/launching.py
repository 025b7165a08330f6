"""Turns a launch plan into the actions of ROS's launch system."""

from __future__ import annotations

import difflib
import os
from collections.abc import Mapping
from typing import Any

from ament_index_python.packages import get_package_share_directory
from launch.actions import DeclareLaunchArgument, LogInfo, OpaqueFunction
from launch.launch_context import LaunchContext
from launch.launch_description import LaunchDescription
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from hybrid_calib_ros.errors import InputError
from hybrid_calib_ros.launching.parameter_file import read_parameter_file
from hybrid_calib_ros.launching.plan import Argument, PlannedNode, plan

_PACKAGE = "hybrid_calib_ros"
_BAD_INPUT = 2


def launch_description(arguments: Mapping[str, Argument]) -> LaunchDescription:
    declarations = [
        DeclareLaunchArgument(name, default_value=argument.default, description=argument.description)
        for name, argument in arguments.items()
    ]
    return LaunchDescription([*declarations, OpaqueFunction(function=_actions, args=[arguments])])


def _actions(context: LaunchContext, arguments: Mapping[str, Argument]) -> list[Any]:
    given = {name: value for name, value in context.launch_configurations.items() if isinstance(value, str)}
    files = [os.path.expanduser(given["params_file"])] if given["params_file"] else []
    for path in files:
        read_parameter_file(path)  # launch would only warn of a missing file, and start without it
    warnings = [
        LogInfo(msg=f"there is no argument {name!r}, so it is ignored: did you mean {meant[0]!r}?")
        for name in given.keys() - arguments.keys()
        if (meant := difflib.get_close_matches(name, arguments, 1, cutoff=0.8))
    ]
    return [*warnings, *(_node(planned, files) for planned in plan(arguments, given))]


def _node(planned: PlannedNode, files: list[str]) -> Node:
    defaults = os.path.join(get_package_share_directory(_PACKAGE), "config", f"{planned.name}.yaml")
    # As text, which the nodes convert themselves: launch would read the size 0x6 as a hexadecimal number.
    overrides = {name: ParameterValue(value, value_type=str) for name, value in planned.parameters.items()}

    def stop_on_bad_input(event: Any, _: LaunchContext) -> None:
        if event.returncode == _BAD_INPUT:
            raise InputError(f"{planned.name} cannot start, for the reason that it gave above")

    return Node(
        package=_PACKAGE,
        executable=planned.name,
        name=planned.name,
        namespace=planned.namespace,
        parameters=[defaults, *files, *([overrides] if overrides else [])],
        remappings=[("image", planned.image_topic)],
        output="screen",
        on_exit=stop_on_bad_input,
    )
