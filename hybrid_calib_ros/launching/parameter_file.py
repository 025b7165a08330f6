"""ROS parameter files as people save them, rewritten in the one form that rcl's strict parser reads."""

from __future__ import annotations

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml

from hybrid_calib_ros.errors import InputError
from hybrid_calib_ros.text.files import PathLike
from hybrid_calib_ros.text.safe_yaml import read_yaml

Sections = dict[str, dict[str, Any]]  # node name pattern -> parameter -> value

_MARKERS = ("ros__parameters", "ros_parameters")


def read_parameter_file(path: PathLike) -> Sections:
    """A bare node name holds in any namespace, and parameters under no node name hold for every node."""
    document = read_yaml(path)
    if document is None:
        return {}
    if not isinstance(document, dict):
        raise InputError(f"{path}: a parameter file holds lines of 'name: value', not {document!r:.60}")
    sections: Sections = {}
    for names, name, value in _entries(document, ()):
        pattern = "/".join(names) or "/**"
        pattern = pattern if pattern.startswith("/") else f"/**/{pattern}"
        if sections.setdefault(pattern, {}).setdefault(name, value) != value:
            raise InputError(f"{path}: the parameter {name} is given twice for {pattern}, so remove one of them")
    return sections


def parameter_file_text(sections: Sections) -> str:
    lines = []
    for pattern, values in sections.items():
        lines += [f"{_scalar(pattern)}:", "  ros__parameters:"]
        lines += [f"    {_scalar(name)}: {_scalar(value)}" for name, value in values.items()]
    return "\n".join(lines) + "\n"


def with_clean_files(arguments: list[str], folder: Path) -> list[str]:
    """ROS `arguments`, with each parameter file rewritten into `folder`.

    A value that a later one overrides is left out: where their types differ, rcl may keep the earlier in silence.
    """
    cleaned: list[list[str]] = []  # a file's flag and its path stand together
    files: dict[int, Sections] = {}
    for flag, argument in zip(["", *arguments], arguments, strict=False):
        given: Sections = {}
        if flag == "--params-file":
            given = files[len(cleaned) - 1] = read_parameter_file(argument)
            cleaned[-1].append(argument)
        else:
            cleaned.append([argument])
        if flag in ("-p", "--param"):
            given = {"/**": {argument.partition(":=")[0]: None}}
        for sections in (each for each in files.values() if each is not given):
            for pattern in sections.keys() & given.keys():
                sections[pattern] = {name: v for name, v in sections[pattern].items() if name not in given[pattern]}
    for place, sections in files.items():
        path, kept = folder / f"{place}-{Path(cleaned[place][1]).name}", {p: v for p, v in sections.items() if v}
        path.write_text(parameter_file_text(kept), encoding="utf-8")
        cleaned[place] = ["--params-file", str(path)] if kept else []
    return [word for words in cleaned for word in words]


def _entries(tree: dict[Any, Any], names: tuple[str, ...]) -> Iterator[tuple[tuple[str, ...], str, Any]]:
    for key, value in tree.items():
        key = str(key).strip()
        if not isinstance(value, dict):
            yield from ((names, name, leaf) for name, leaf in _flattened({key: value}, ""))
        elif key.lower() in _MARKERS:
            yield from ((names, name, leaf) for name, leaf in _flattened(value, ""))
        else:
            yield from _entries(value, (*names, key.rstrip("/").lower() if _is_bare(key) else key.rstrip("/")))


def _is_bare(key: str) -> bool:
    """Our nodes' names are lower case, while a user's namespace may have capitals."""
    return key.lower() in ("capture", "calibration", "publisher", "rectify", "simulated_camera", "page")


def _flattened(tree: dict[Any, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    for key, value in tree.items():
        name = prefix + str(key).strip().lower().replace("-", "_").replace(" ", "_")
        if isinstance(value, dict):
            yield from _flattened(value, f"{name}.")
        elif value is not None and value != []:  # a name with no value keeps its default
            yield name, value


def _scalar(value: Any) -> str:
    # Quoted, a string stays one: rcl would read 0x6 as a hexadecimal number.
    style = '"' if isinstance(value, str) else None
    return yaml.safe_dump([value], default_style=style, default_flow_style=True, width=math.inf).strip()[1:-1]
