"""The parameters that name the board."""

from __future__ import annotations

import os
from dataclasses import dataclass

from hybrid_calib_ros.formats.target_file import read_target
from hybrid_calib_ros.nodes.common.parameters import setting
from hybrid_calib_ros.targets import PATTERNS, make_target
from hybrid_calib_ros.targets.base import Target


@dataclass(frozen=True)
class TargetSettings:
    """`make_target` checks the values, with the same messages as on the command line."""

    pattern: str = setting("chessboard", "The kind of board.", choices=tuple(PATTERNS))
    size: str = setting("8x6", "Columns x rows of inner corners (chessboard), squares (ChArUco), tags or circles.")
    square: float = setting(0.025, "The edge of a square or a tag, or the spacing of circles [m].")
    square_height: float = setting(0.0, "Chessboard: the distance between rows, where it differs from square [m].")
    charuco_marker_size: float = setting(0.0, "ChArUco: the edge of a marker [m].")
    aruco_dict: str = setting("", "ChArUco: the markers' dictionary, such as 4x4_1000.")
    tag_spacing: float = setting(0.0, "AprilGrid: the gap between tags, as a ratio of their edge.")
    first_id: int = setting(0, "ChArUco and AprilGrid: the id of the first marker.")
    target: str = setting("", "A target file, ours or Kalibr's. It takes the place of the other board parameters.")

    def board(self) -> Target:
        if self.target:
            return read_target(os.path.expanduser(self.target))
        markers = (self.charuco_marker_size, self.aruco_dict, self.tag_spacing, self.first_id)
        return make_target(self.pattern, self.size, self.square, *markers, square_height=self.square_height)
