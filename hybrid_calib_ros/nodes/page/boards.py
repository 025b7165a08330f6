"""Capture's board: the one that would fit better, and the same board in the whole pixels of a screen."""

from __future__ import annotations

import re
from contextlib import suppress
from functools import lru_cache
from typing import Any

import numpy as np

from hybrid_calib_ros.errors import InputError
from hybrid_calib_ros.formats.target_file import SETTINGS
from hybrid_calib_ros.nodes.page.wording import BOARD_ADVICE
from hybrid_calib_ros.targets import Target, make_target
from hybrid_calib_ros.targets.aprilgrid import AprilGrid
from hybrid_calib_ros.targets.charuco import Charuco
from hybrid_calib_ros.targets.markers.dictionaries import APRILGRID_DICTIONARY, marker_codes

_LENGTHS = ("square", "charuco_marker_size")
_ONLY_FOR_PRINTING = ("legacy_layout", "tag_border")  # capture detects either kind, and no launch takes them
_LEAST_SQUARE_PX, _LEAST_BIT_PX = 16, 2  # of the screen: below these a camera sees its pixels, and not the board


def board_of(flags: str) -> Target:
    """The board that capture's diagnostics name."""
    if not flags:
        raise InputError("capture has not named its board: is it running?")
    board = make_target(**_settings_in(flags))  # type: ignore[arg-type]
    if board.flags() != flags:
        raise InputError(f"the page cannot draw the board {flags!r:.200}")
    return board


@lru_cache(maxsize=32)
def described(flags: str) -> dict[str, Any] | None:
    with suppress(InputError):
        return _description(board_of(flags))
    return None


@lru_cache(maxsize=32)
def board_offer(flags: str, advice: str) -> dict[str, Any] | None:
    """The board that the advice asks for, in words such as `use size:=9x6` or `use --pattern circles --size 7x5`."""
    found = BOARD_ADVICE.search(advice)
    wanted = _settings_in(re.sub(r"(\w+):=", r"--\1 ", found[1])) if found else {}
    settings = _settings_in(flags)
    if "pattern" in wanted:  # the old pattern's own settings do not carry over
        settings = {name: value for name, value in settings.items() if name in ("size", "square")}
    if not (wanted and settings):
        return None
    with suppress(InputError):
        board = make_target(**settings | wanted)  # type: ignore[arg-type]
        return _description(board) | {"label": " ".join(wanted[key] for key in ("pattern", "size") if key in wanted)}
    return None


def screen_board(flags: str, room_px: tuple[int, int], pixel_m: float) -> dict[str, Any]:
    """The largest such board that the screen holds, with every edge between two pixels. Its long side lies along x."""
    settings, board = _settings_in(board_of(flags).flags()), board_of(flags)
    settings.pop("square_height", None)
    room = np.sort(room_px)
    square_px = int((room / np.sort(_paper_size(make_target(**settings)))).min() * float(settings["square"]))  # type: ignore[arg-type]
    while square_px >= _LEAST_SQUARE_PX:
        lengths = _whole_lengths(board, square_px)
        if lengths:
            scaled = {name: value * pixel_m if name in _LENGTHS else value for name, value in lengths.items()}
            shown = make_target(**settings | scaled)  # type: ignore[arg-type]
            if (np.sort(_paper_size(shown)) / pixel_m <= room + 1e-6).all():
                return _description(shown) | _drawing(shown, pixel_m) | {"square_px": square_px}
        square_px -= 1
    raise InputError(f"this screen has too few pixels for {board.describe()}: print it, or launch with a smaller size")


def _whole_lengths(board: Target, square_px: int) -> dict[str, float] | None:
    """The settings nearest to the board's in which a marker's bits are whole pixels too, if this square has any."""
    if isinstance(board, Charuco):
        bits = marker_codes(board.dictionary).shape[1] + 2
        marker_px = bits * int(square_px * board.marker_m / board.square_m / bits + 1e-6)
        is_whole = marker_px >= bits * _LEAST_BIT_PX and (square_px - marker_px) % 2 == 0
        return {"square": square_px, "charuco_marker_size": marker_px} if is_whole else None
    if isinstance(board, AprilGrid):
        bits = marker_codes(APRILGRID_DICTIONARY).shape[1] + 2 * board.border_bits
        is_whole = square_px >= bits * _LEAST_BIT_PX and square_px % bits == 0
        return {"square": square_px, "tag_spacing": round(board.spacing * square_px) / square_px} if is_whole else None
    return {"square": square_px}


def _paper_size(board: Target) -> Any:
    return np.ptp(np.reshape(board.artwork().paper, (2, 2)), axis=0)


def _drawing(board: Target, pixel_m: float) -> dict[str, Any]:
    """In pixels, about a whole pixel near the paper's middle."""
    art = board.artwork()
    screen_from_board = np.diag([1, -1 if art.y_up else 1]) / pixel_m
    width, height = _paper_size(board)
    if height > width:
        screen_from_board = np.array([[0, -1], [1, 0]]) @ screen_from_board
    middle = np.rint(screen_from_board @ np.reshape(art.paper, (2, 2)).mean(axis=0))
    corners = np.rint(art.rectangles.reshape(-1, 2, 2) @ screen_from_board.T - middle).astype(int)
    centres = np.rint(art.discs[:, :2] @ screen_from_board.T - middle)
    discs = np.hstack([centres, art.discs[:, 2:] / pixel_m])
    reach = np.vstack([np.abs(corners).reshape(-1, 2), np.abs(centres) + discs[:, 2:]]).max(axis=0)
    return {
        "ink_px": (2 * reach).tolist(),
        "rectangles": np.hstack([corners.min(axis=1), np.ptp(corners, axis=1)]).tolist(),
        "discs": discs.tolist(),
    }


def _settings_in(flags: str) -> dict[str, str]:
    pairs = (flag.strip().partition(" ") for flag in flags.split("--"))
    return {key: value or "true" for name, _, value in pairs if (key := name.replace("-", "_")) in SETTINGS}


def _description(board: Target) -> dict[str, Any]:
    settings = {name: value for name, value in _settings_in(board.flags()).items() if name not in _ONLY_FOR_PRINTING}
    arguments = " ".join(f"{name}:={value}" for name, value in settings.items())
    words = f"{board.describe()}, with a square of {1000 * float(settings['square']):.4g} mm"
    return {"words": words, "settings": settings, "arguments": arguments}
