"""The flags that name a board, shared by every verb. They follow ROS's camera_calibration."""

from __future__ import annotations

import argparse
import logging
from typing import TYPE_CHECKING, Any

from hybrid_calib_ros.errors import InputError

if TYPE_CHECKING:
    from hybrid_calib_ros.targets import Target

# `--help` reads this module, so the library is loaded only once a board is made. A test holds this list equal to its.
PATTERNS = ("chessboard", "charuco", "aprilgrid", "circles", "acircles")
_LONGEST_LIKELY_BOARD_M = 30.0  # a longer one has most likely been given in millimetres
_log = logging.getLogger(__name__)


def add_target_flags(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("the board")

    def add(*names: str, **options: Any) -> None:
        # Appending lets a repeated flag be refused: in camera_calibration it names a second board.
        group.add_argument(*names, action="append", **options)

    add("-p", "--pattern", metavar="NAME", help=f"{', '.join(PATTERNS)} (default: chessboard)")
    add(
        "-s",
        "--size",
        metavar="COLUMNSxROWS",
        help="inner corners of a chessboard, squares of a ChArUco board, tags or circles (default: 8x6)",
    )
    add("-q", "--square", metavar="METRES", help="a square's or tag's edge, or the circles' spacing (default: 0.025)")
    add("-m", "--charuco_marker_size", "--charuco-marker-size", metavar="METRES", help="charuco: a marker's edge")
    add("-d", "--aruco_dict", "--aruco-dict", metavar="NAME", help="charuco: the dictionary, such as 4x4_1000")
    add("--tag-spacing", "--tag_spacing", metavar="RATIO", help="aprilgrid: the gap over a tag's edge (default: 0.3)")
    add("--first-id", "--first_id", metavar="ID", help="charuco, aprilgrid: the first marker's id (default: 0)")
    add("--square-height", metavar="METRES", help="chessboard: the distance between rows, if it is not --square")
    add("--tag-border", metavar="BITS", help="aprilgrid: print a border of 1 or 2 bits (default: 2); both are detected")
    group.add_argument(
        "--legacy-layout",
        action="append_const",
        const=True,
        help="charuco: print the layout of calib.io and OpenCV before 4.6; both layouts are detected",
    )
    add("--target", metavar="FILE", help="a target file, ours or Kalibr's, in place of the flags above")


def target_flags_given(args: argparse.Namespace) -> bool:
    return bool(_typed(args))


def target_from_flags(args: argparse.Namespace) -> Target:
    import numpy as np

    from hybrid_calib_ros.formats.target_file import read_target
    from hybrid_calib_ros.targets import make_target

    typed = _typed(args)
    if "target" not in typed:
        target = make_target(**typed)
        if (length_m := np.ptp(target.board_points(), axis=0).max()) > _LONGEST_LIKELY_BOARD_M:
            _log.warning("the board would be %.0f m long; --square is in metres. Only the poses depend on it", length_m)
        return target
    path = typed.pop("target")
    if typed:
        raise InputError(f"--target describes the whole board, so leave out {', '.join(typed)} or leave out --target")
    return read_target(path)


def _typed(args: argparse.Namespace) -> dict[str, Any]:
    from hybrid_calib_ros.formats.target_file import SETTINGS

    typed = {name: values for name in (*SETTINGS, "target") if (values := getattr(args, name))}
    for name, values in typed.items():
        if len(set(values)) > 1:
            raise InputError(f"{name} is given as {' and as '.join(values)}, but a calibration uses one board")
    return {name: values[0] for name, values in typed.items()}
