"""Builds a board from a user's description, and refuses what no board can be."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

from hybrid_calib_ros.basics import limits
from hybrid_calib_ros.errors import InputError
from hybrid_calib_ros.targets.aprilgrid import AprilGrid
from hybrid_calib_ros.targets.base import Target
from hybrid_calib_ros.targets.charuco import Charuco
from hybrid_calib_ros.targets.chessboard import Chessboard
from hybrid_calib_ros.targets.circles import AsymmetricCircleGrid, CircleGrid
from hybrid_calib_ros.targets.markers.dictionaries import APRILGRID_DICTIONARY, dictionary_name, marker_codes
from hybrid_calib_ros.text.sizes import parse_size

# For each pattern: what its size counts, its smallest size, and the further settings that it takes.
_PATTERNS = {
    "chessboard": ("inner corners", (3, 3), ("square_height",)),
    "charuco": ("squares", (3, 4), ("charuco_marker_size", "aruco_dict", "first_id", "legacy_layout")),
    "aprilgrid": ("tags", (2, 2), ("tag_spacing", "first_id", "tag_border")),
    "circles": ("circles", (3, 3), ()),
    "acircles": ("circles", (2, 3), ()),
}
PATTERNS = tuple(_PATTERNS)
_MIN_MARKER_SHARE, _MAX_MARKER_SHARE = 0.25, 0.95  # of its square; outside these a unit is likely wrong
_MIN_TAG_SPACING, _MAX_TAG_SPACING = 0.05, 2  # likewise
_MIN_LENGTH_M = 1e-6


def make_target(
    pattern: str = "chessboard",
    size: str | Sequence[int] = "8x6",
    square: float = 0.025,
    charuco_marker_size: float | None = None,
    aruco_dict: str | None = None,
    tag_spacing: float | None = None,
    first_id: int = 0,
    *,
    square_height: float | None = None,
    legacy_layout: bool = False,
    tag_border: int | None = None,
) -> Target:
    """The board that these settings name; they are the command line's flags. Lengths are in metres.

    None, zero and the empty string leave an optional setting out, since ROS parameters cannot be None.
    """
    name = str(pattern).strip().lower()
    if name not in _PATTERNS:
        raise InputError(f"the pattern must be one of {', '.join(PATTERNS)}, not {pattern!r:.60}")
    optional = {
        "charuco_marker_size": charuco_marker_size,
        "aruco_dict": aruco_dict,
        "tag_spacing": tag_spacing,
        "first_id": whole_number(first_id or 0, "first_id"),
        "square_height": square_height,
        "legacy_layout": legacy_layout,
        "tag_border": tag_border,
    }
    for setting, value in optional.items():
        if value and setting not in _PATTERNS[name][2]:
            owners = " or ".join(other for other, (*_, settings) in _PATTERNS.items() if setting in settings)
            raise InputError(f"{setting} belongs to the pattern {owners}, but the pattern is {name}")

    columns, rows = _counts(name, size)
    square_m, first_id = positive_number(square, "square"), whole_number(first_id or 0, "first_id")
    if name == "chessboard":
        height_m = positive_number(square_height, "square_height") if square_height else square_m
        return Chessboard(columns, rows, square_m, None if height_m == square_m else height_m)
    if name == "circles":
        return CircleGrid(columns, rows, square_m)
    if name == "acircles":
        return AsymmetricCircleGrid(min(columns, rows), max(columns, rows), square_m)  # as camera_calibration does
    if name == "charuco":
        marker_m, dictionary = _charuco_markers(square_m, charuco_marker_size, aruco_dict)
        _check_ids(dictionary, first_id, columns * rows // 2)
        return Charuco(columns, rows, square_m, marker_m, dictionary, first_id, bool(legacy_layout) and rows % 2 == 0)
    _check_ids(APRILGRID_DICTIONARY, first_id, columns * rows)
    return AprilGrid(columns, rows, square_m, _tag_spacing(tag_spacing), first_id, _tag_border(tag_border))


def positive_number(value: Any, setting: str) -> float:
    """`value`, which may be text with a decimal comma, as a length or ratio that a board can have."""
    text = re.sub(r"^(0?),", r"\1.", str(value).strip())
    try:
        number = float(text)
    except ValueError:
        number = float("nan")
    if not _MIN_LENGTH_M <= number <= limits.MAX_BOARD_SQUARE:
        raise InputError(
            f"{setting} must be a number from {_MIN_LENGTH_M:g} to {limits.MAX_BOARD_SQUARE:g} without a unit, "
            f"not {value!r:.60}; lengths are in metres, so 25 mm is 0.025"
        )
    return number


def whole_number(value: Any, setting: str) -> int:
    match = re.fullmatch(r"\+?([0-9]{1,9})(\.0*)?", str(value).strip())
    if not match:
        raise InputError(f"{setting} must be a whole number, zero or more, not {value!r:.60}")
    return int(match[1])


def _counts(pattern: str, size: str | Sequence[int]) -> tuple[int, int]:
    counted, (short, long), _ = _PATTERNS[pattern]
    text = "x".join(map(str, size)) if isinstance(size, (list, tuple)) else str(size)
    columns, rows = parse_size(text, f"the board's size, in {counted},")
    if min(columns, rows) < short or max(columns, rows) < long:
        raise InputError(f"the size {columns}x{rows} is too small: {pattern} needs at least {short}x{long} {counted}")
    if max(columns, rows) > limits.MAX_BOARD_CELLS_A_SIDE:
        raise InputError(
            f"the size {columns}x{rows} is past the limit of {limits.MAX_BOARD_CELLS_A_SIDE} {counted} a side"
        )
    return columns, rows


def _charuco_markers(square_m: float, marker_size: float | None, aruco_dict: str | None) -> tuple[float, str]:
    if not marker_size or not aruco_dict:
        raise InputError(
            "the pattern charuco needs charuco_marker_size, the marker's edge in metres, and aruco_dict, such as "
            "4x4_1000. If you do not know the dictionary, give any: the one that is seen will be named"
        )
    marker_m = positive_number(marker_size, "charuco_marker_size")
    if not _MIN_MARKER_SHARE <= marker_m / square_m <= _MAX_MARKER_SHARE:
        raise InputError(
            f"charuco_marker_size is {marker_m:g} and square is {square_m:g}, but a marker must span "
            f"{_MIN_MARKER_SHARE:.0%} to {_MAX_MARKER_SHARE:.0%} of its square. Both are in metres"
        )
    return marker_m, dictionary_name(aruco_dict)


def _tag_spacing(value: float | None) -> float:
    spacing = positive_number(value, "tag_spacing") if value else AprilGrid.spacing
    if not _MIN_TAG_SPACING <= spacing <= _MAX_TAG_SPACING:
        raise InputError(
            f"tag_spacing must lie from {_MIN_TAG_SPACING} to {_MAX_TAG_SPACING}, not {spacing:g}: it is no length, "
            "but the gap between two tags divided by a tag's edge, usually 0.3"
        )
    return spacing


def _tag_border(value: int | None) -> int:
    bits = whole_number(value, "tag_border") if value else AprilGrid.border_bits
    if bits not in (1, 2):
        raise InputError(f"tag_border must be 1 or 2 bits, not {bits}")
    return bits


def _check_ids(dictionary: str, first_id: int, count: int) -> None:
    available = len(marker_codes(dictionary))
    if first_id + count > available:
        raise InputError(
            f"this board needs the marker ids {first_id} to {first_id + count - 1}, but {dictionary} ends at "
            f"{available - 1}: check the size, the first id and the dictionary"
        )
