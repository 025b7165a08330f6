"""Target files: our own YAML, whose keys are the command line's flags, and Kalibr's."""

from __future__ import annotations

import inspect
import re
from typing import Any

from hybrid_calib_ros.errors import InputError
from hybrid_calib_ros.targets import Target, make_target
from hybrid_calib_ros.targets.circles import AsymmetricCircleGrid
from hybrid_calib_ros.targets.factory import positive_number, whole_number
from hybrid_calib_ros.text.files import PathLike, naming
from hybrid_calib_ros.text.safe_yaml import read_yaml

FORMAT_VERSION = 1
SETTINGS = tuple(inspect.signature(make_target).parameters)


def read_target(path: PathLike) -> Target:
    document = read_yaml(path)
    with naming(path):
        entries = _Entries(document)
        return _kalibr_target(entries) if entries.has("target_type") else _own_target(entries)


def target_yaml(target: Target) -> str:
    """The text of a target file that `read_target` turns into `target`."""
    lines = [f"format_version: {FORMAT_VERSION}"]
    for flag in target.flags().removeprefix("--").split(" --"):
        name, _, value = flag.partition(" ")
        lines.append(f"{name.replace('-', '_')}: {value or 'true'}")
    return "\n".join(lines) + "\n"


class _Entries:
    """A file's keys, whatever their letter case, spaces, dashes and underscores."""

    def __init__(self, document: Any) -> None:
        if not isinstance(document, dict):
            raise InputError("a target file holds lines of 'key: value', starting with pattern or target_type")
        self._entries: dict[str, tuple[Any, Any]] = {}
        for key, value in document.items():
            earlier, earlier_value = self._entries.setdefault(_plain(key), (key, value))
            if earlier != key and earlier_value != value:
                raise InputError(f"{earlier!r:.60} and {key!r:.60} are the same key, so remove one of them")

    def has(self, key: str) -> bool:
        return self._entries.get(_plain(key), (key, None))[1] is not None

    def __getitem__(self, key: str) -> Any:
        if not self.has(key):
            raise InputError(f"{key} is missing or has no value")
        return self._entries[_plain(key)][1]

    def number(self, key: str) -> float:
        return positive_number(self[key], key)

    def count(self, key: str) -> int:
        return whole_number(self[key], key)

    def switch(self, key: str) -> bool:
        word = _plain(self[key])
        if word not in ("true", "yes", "1", "false", "no", "0"):
            raise InputError(f"{key} must be true or false, not {self[key]!r:.60}")
        return word in ("true", "yes", "1")

    def other_than(self, known: tuple[str, ...]) -> list[Any]:
        return [key for plain, (key, _) in self._entries.items() if plain not in map(_plain, known)]


def _plain(word: Any) -> str:
    return re.sub(r"[\s_-]", "", str(word)).lower()


def _own_target(entries: _Entries) -> Target:
    if not entries.has("pattern"):
        raise InputError("this is no target file: it has neither our key pattern nor Kalibr's key target_type")
    version = entries.count("format_version") if entries.has("format_version") else 1
    if version != FORMAT_VERSION:
        raise InputError(f"format_version is {version}, but this release reads version {FORMAT_VERSION}")
    for key in entries.other_than(("format_version", *SETTINGS)):
        raise InputError(f"{key!r:.60} is not a key of a target file; the keys are {', '.join(SETTINGS)}")
    settings = {key: entries[key] for key in SETTINGS if entries.has(key) or key in ("size", "square")}
    if "legacy_layout" in settings:
        settings["legacy_layout"] = entries.switch("legacy_layout")
    return make_target(**settings)


def _kalibr_target(entries: _Entries) -> Target:
    kind = _plain(entries["target_type"])
    if kind == "aprilgrid":
        return make_target(
            "aprilgrid",
            (entries.count("tagCols"), entries.count("tagRows")),
            entries.number("tagSize"),
            tag_spacing=entries.number("tagSpacing"),
            first_id=entries.count("codeOffset") if entries.has("codeOffset") else 0,
        )
    if kind not in ("checkerboard", "circlegrid"):
        raise InputError(
            f"target_type must be aprilgrid, checkerboard or circlegrid, not {entries['target_type']!r:.60}"
        )
    size = entries.count("targetCols"), entries.count("targetRows")
    if kind == "checkerboard":
        width_m, height_m = entries.number("colSpacingMeters"), entries.number("rowSpacingMeters")
        return make_target("chessboard", size, width_m, square_height=height_m)
    spacing_m = entries.number("spacingMeters")
    if not entries.switch("asymmetricGrid"):
        return make_target("circles", size, spacing_m)
    make_target("acircles", size, spacing_m)  # validates, but would put the smaller count first, which Kalibr does not
    return AsymmetricCircleGrid(*size, spacing_m)
