"""A node's parameters as one frozen dataclass: declared, described, validated, and read as people write them."""

from __future__ import annotations

import difflib
import math
from collections.abc import Collection
from dataclasses import Field, field, fields
from typing import Any, TypeVar

from rcl_interfaces.msg import FloatingPointRange, IntegerRange, ParameterDescriptor
from rclpy.node import Node

from hybrid_calib_ros.errors import InputError
from hybrid_calib_ros.text.booleans import parse_truth

Settings = TypeVar("Settings")
Value = TypeVar("Value", bool, int, float, str)


def setting(
    default: Value, description: str, *, within: tuple[float, float] | None = None, choices: Collection[str] = ()
) -> Value:
    """A field of a settings dataclass. The default's type is the parameter's, and the default is always allowed."""
    return field(default=default, metadata={"description": description, "within": within, "choices": choices})


def declare(node: Node, settings: type[Settings]) -> Settings:
    """Declare each field as a read-only parameter, and return their values. Raises InputError for a bad one."""
    values = {}
    for entry in fields(settings):  # type: ignore[arg-type]
        # First with any type, so that `square: 1` and `square: "0,025"` reach us and don't raise inside rclpy.
        given = node.declare_parameter(entry.name, entry.default, ParameterDescriptor(dynamic_typing=True)).value
        node.undeclare_parameter(entry.name)
        values[entry.name] = _checked(entry, given)
        node.declare_parameter(entry.name, values[entry.name], _descriptor(entry), ignore_override=True)
    return settings(**values)


def warn_of_misspellings(node: Node) -> None:
    """Only near misses count, since one file often serves several nodes."""
    declared = list(node.get_parameters_by_prefix(""))
    for name in getattr(node, "_parameter_overrides", ()):
        if name not in declared and (meant := difflib.get_close_matches(name, declared, 1, cutoff=0.8)):
            node.get_logger().warning(f"there is no parameter {name!r}, so it is ignored: did you mean {meant[0]!r}?")


def _checked(entry: Field[Any], given: object) -> Any:
    kind = type(entry.default)
    within = entry.metadata["within"]
    choices = entry.metadata["choices"]
    try:
        value = _converted(given, kind)
    except ValueError:
        wanted = {bool: "true or false", int: "a whole number", float: "a number", str: "text"}[kind]
        raise InputError(f"the parameter {entry.name} must be {wanted}, not {given!r:.80}") from None
    if value == entry.default:
        return value
    if within and not within[0] <= value <= within[1]:
        raise InputError(f"the parameter {entry.name} must be from {within[0]:g} to {within[1]:g}, not {value:g}")
    if choices and (value := value.lower()) not in choices:
        raise InputError(f"the parameter {entry.name} must be one of {', '.join(choices)}, not {given!r:.80}")
    return value


def _converted(given: object, kind: type) -> Any:
    if not isinstance(given, bool | int | float | str):
        raise ValueError
    text = str(given).strip()
    if kind is str:
        return text
    if kind is bool:
        return parse_truth(text)
    if kind is int and "," in text:  # 1,000 is one or a thousand
        raise ValueError
    number = float(text.replace(",", "."))
    if not math.isfinite(number) or (kind is int and (number % 1 or abs(number) > 2**53)):
        raise ValueError
    return kind(number)


def _descriptor(entry: Field[Any]) -> ParameterDescriptor:
    descriptor = ParameterDescriptor(description=entry.metadata["description"], read_only=True)
    if entry.metadata["choices"]:
        descriptor.additional_constraints = "One of: " + ", ".join(entry.metadata["choices"])
    if entry.metadata["within"]:
        ends: tuple[Any, ...] = (*entry.metadata["within"], entry.default)
        if isinstance(entry.default, int):
            descriptor.integer_range = [IntegerRange(from_value=int(min(ends)), to_value=int(max(ends)))]
        else:
            descriptor.floating_point_range = [
                FloatingPointRange(from_value=float(min(ends)), to_value=float(max(ends)))
            ]
    return descriptor
