"""Turns a launch plan into the actions of ROS's launch system. A robot's own launch file calls `include`."""

from __future__ import annotations

import difflib
import os
from collections.abc import Mapping
from typing import Any

from ament_index_python.packages import get_package_share_directory
from launch.actions import DeclareLaunchArgument, LogInfo, OpaqueFunction
from launch.launch_context import LaunchContext
from launch.launch_description import LaunchDescription
from launch.utilities import normalize_to_list_of_substitutions, perform_substitutions
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from hybrid_calib_ros.errors import InputError
from hybrid_calib_ros.launching.parameter_file import read_parameter_file
from hybrid_calib_ros.launching.plan import BAD_INPUT, Argument, PlannedNode, arguments_of, plan

_PACKAGE = "hybrid_calib_ros"
_RESPAWN_DELAY_S = 1.0  # keeps a node that crashes as it starts from taking a whole core


def include(launch_file: str, **arguments: Any) -> OpaqueFunction:
    """The nodes of "publish.launch.py" or "calibrate.launch.py", with these arguments and no others.

    It neither reads nor sets a launch configuration, so it can stand several times in any launch file. A value may be
    text, a number, a truth value, a path or a substitution.
    """
    known = arguments_of(launch_file, arguments)

    def actions(context: LaunchContext) -> list[Any]:
        return _nodes(known, {name: _text(context, value) for name, value in arguments.items()})

    return OpaqueFunction(function=actions)


def launch_description(arguments: Mapping[str, Argument]) -> LaunchDescription:
    declarations = [
        DeclareLaunchArgument(name, default_value=argument.default, description=argument.description)
        for name, argument in arguments.items()
    ]
    return LaunchDescription([*declarations, OpaqueFunction(function=_actions, args=[arguments])])


def _text(context: LaunchContext, value: Any) -> str:
    if isinstance(value, bool | int | float | os.PathLike):
        return str(value)
    return perform_substitutions(context, normalize_to_list_of_substitutions(value))


def _actions(context: LaunchContext, arguments: Mapping[str, Argument]) -> list[Any]:
    given = {name: value for name, value in context.launch_configurations.items() if isinstance(value, str)}
    warnings = [
        LogInfo(msg=f"there is no argument {name!r}, so it is ignored: did you mean {meant[0]!r}?")
        for name in given.keys() - arguments.keys() - {"ros_namespace"}  # launch_ros's own
        if (meant := difflib.get_close_matches(name, arguments, 1, cutoff=0.8))
    ]
    return [*warnings, *_nodes(arguments, given)]


def _nodes(arguments: Mapping[str, Argument], given: Mapping[str, str]) -> list[Node]:
    files = [os.path.expanduser(given["params_file"])] if given.get("params_file") else []
    for path in files:
        read_parameter_file(path)  # launch would only warn of a missing file, and start without it
    return [_node(planned, files) for planned in plan(arguments, given)]


def _node(planned: PlannedNode, files: list[str]) -> Node:
    defaults = os.path.join(get_package_share_directory(_PACKAGE), "config", f"{planned.executable}.yaml")
    # As text, which the nodes convert themselves: launch would read the size 0x6 as a hexadecimal number.
    overrides: dict[str, Any] = {
        name: ParameterValue(value, value_type=str) for name, value in planned.parameters.items()
    }
    if planned.spare:
        overrides["spare"] = True
    if planned.use_sim_time is not None:
        overrides["use_sim_time"] = planned.use_sim_time

    def stop_on_bad_input(event: Any, _: LaunchContext) -> None:
        if event.returncode == BAD_INPUT:
            raise InputError(f"{planned.name} cannot start, for the reason that it gave above")

    return Node(
        package=_PACKAGE,
        executable=planned.executable,
        name=planned.name,
        namespace=planned.namespace,
        parameters=[defaults, *files, *([overrides] if overrides else [])],
        remappings=[("image", planned.image_topic)] if planned.image_topic else [],
        output="screen",
        on_exit=stop_on_bad_input,
        respawn=True,
        respawn_delay=_RESPAWN_DELAY_S,
    )
