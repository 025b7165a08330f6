"""What to call the cameras of an input, and which of them are the ones that a rig or the user names."""

from __future__ import annotations

import operator
import os
import re
from collections.abc import Mapping, Sequence
from itertools import groupby
from pathlib import Path

from hybrid_calib_ros.basics import limits
from hybrid_calib_ros.errors import InputError
from hybrid_calib_ros.formats.rig_inputs.words import values_of

Named = Mapping[str, Sequence[str]]  # cameras in their order, each with any other names of it, such as its topic

DEPTH_WORDS = frozenset(("depth", "disparity"))  # such images show no print
_SAYS_NOTHING = re.compile(
    r"corners(\W.*)?|calibration|camera_info|sensor|ost|images?|imgs?|data|last-attempt|image_raw", re.IGNORECASE
)
_REDUNDANT = re.compile(r"^corners[_ -]|[_ -]corners$", re.IGNORECASE)
_SYNONYMS = {"camera": "cam", "l": "left", "r": "right", "colour": "color"}
_LONGEST_NAME = 60


def tidy_names(labels: Sequence[Sequence[str]]) -> list[str]:
    """From each camera's words, without those that all have: left, front_left, cam0."""
    common = set.intersection(*map(set, labels))
    names = []
    for label in labels:
        own = [value for value in label if value not in common] or list(label)
        own = list(dict.fromkeys(own)) if len(own) > 1 else own
        numbered = all(value.isdecimal() for value in own)
        names.append("cam" * numbered + re.sub(r"(?<=[a-z])_(?=\d)", "", "_".join(own)))
    return _distinct(names)


def names_of_paths(paths: Sequence[Path]) -> list[str]:
    """The last part in which the paths all differ: left.mp4, left/images, mav0/cam0/data, left/corners.csv."""
    parts = [(*Path(os.path.abspath(path)).parent.parts, _stem(path)) for path in paths]
    telling = [[part for part in reversed(own) if not _SAYS_NOTHING.fullmatch(part)] for own in parts]
    level = next((level for level in zip(*telling, strict=False) if len(set(level)) == len(paths)), None)
    if not level:
        return _of_parts(parts if len(paths) > 1 else [telling[0][:1] or ["camera"]])
    return _distinct([_REDUNDANT.sub("", part) for part in level])


def _stem(path: Path) -> str:
    return Path(os.path.abspath(path)).name if path.is_dir() else path.stem


def names_of_topics(topics: Sequence[str]) -> list[str]:
    """/stereo/left/image_raw gives left."""
    parts = [topic.strip("/").split("/") for topic in topics]
    spaces = [[part for part in own if not re.fullmatch(r"image(_.*)?|compressed|zstd", part)] for own in parts]
    return _of_parts(spaces if all(spaces) and len(set(map(tuple, spaces))) == len(topics) else parts)


def _of_parts(parts: Sequence[Sequence[str]]) -> list[str]:
    common = set.intersection(*map(set, parts)) if len(parts) > 1 else set()
    own = [[part for part in each if part not in common] or each[-1:] for each in parts]
    return _distinct(["_".join(part for part, _ in groupby(each)) for each in own])


def _distinct(names: Sequence[str]) -> list[str]:
    """Each also serves as a folder's name and a frame's."""
    names = [re.sub(r"\W+", "_", name, flags=re.ASCII).strip("_")[-_LONGEST_NAME:] for name in names]
    names = ["cam" * name[:1].isdecimal() + name for name in names]
    if all(names) and len({name.lower() for name in names}) == len(names):
        return names
    return [f"cam{number}" for number in range(len(names))]


def match_cameras(wanted: Named, found: Named) -> dict[str, str]:
    """Which of `found` each `wanted` camera is, for those that a name tells."""
    matched: dict[str, str] = {}
    for alike in (operator.eq, _within):
        pairs = [
            (camera, other)
            for camera in wanted
            for other, aliases in found.items()
            if camera not in matched and other not in matched.values()
            if any(alike(_plain(a), _plain(b)) for a in (camera, *wanted[camera]) for b in (other, *aliases))
        ]
        for camera, other in pairs:
            if sum(camera == each[0] or other == each[1] for each in pairs) == 1:
                matched[camera] = other
    return {camera: matched[camera] for camera in wanted if camera in matched}


def match_or_order(wanted: Named, found: Named, source: str, remedy: str) -> dict[str, str]:
    """By name, or in their order if no name tells and they are as many. Either side may have more cameras."""
    matched = match_cameras(wanted, found)
    if len(matched) == min(len(wanted), len(found)):
        return matched
    in_order = dict(zip(wanted, found, strict=False))
    if len(wanted) == len(found) and matched.items() <= in_order.items():
        return in_order
    raise InputError(
        f"{source} has {', '.join(found)}, and no name tells which is which of {', '.join(wanted)}. {remedy}"
    )


def choose_cameras(found: Named, wanted: Named, source: str, *, all_needed: bool) -> tuple[dict[str, str], list[str]]:
    """Each camera to use, with its name in `found`, and a line on any that is renamed. With none `wanted`, all."""
    remedy = "Give as many on both sides, in the same order"
    chosen = match_or_order(wanted, found, source, remedy) if wanted else {name: name for name in found}
    if all_needed and (missing := [name for name in wanted if name not in chosen]):
        raise InputError(f"{source} has no camera {missing[0]}, only {', '.join(found)}")
    if not 2 <= len(chosen) <= limits.MAX_RIG_CAMERAS:
        raise InputError(f"a rig has 2 to {limits.MAX_RIG_CAMERAS} cameras, and {source} gives {len(chosen)}")
    renamed = ", ".join(f"{own} as {name}" for name, own in chosen.items() if name != own)
    return chosen, [f"took {renamed}"] * bool(renamed)


def _plain(name: str) -> tuple[str, ...]:
    return tuple(_SYNONYMS.get(value, value) for value in values_of(name))


def _within(first: tuple[str, ...], second: tuple[str, ...]) -> bool:
    """left is within stereo_left, and within /left/image_raw."""
    short, long = sorted((first, second), key=len)
    return bool(short) and any(long[start : start + len(short)] == short for start in range(len(long)))
