"""The chessboard."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from hybrid_calib_ros.basics.arrays import Floats, Image
from hybrid_calib_ros.targets.base import Artwork, BoardProjection, BoardsInView, Detection, Target
from hybrid_calib_ros.targets.lattices.chess_corners import MIN_SQUARE_PX, REACH, ChessCorners, chess_lattices
from hybrid_calib_ros.targets.lattices.lattice import grid_nodes
from hybrid_calib_ros.targets.lattices.placement import SeenLattice, place
from hybrid_calib_ros.targets.misses import explain_lattice_miss
from hybrid_calib_ros.targets.subpixel.second_pass import recover_saddles


@dataclass(frozen=True)
class Chessboard(Target):
    """`columns` and `rows` count inner corners. Ids run along the rows from the top left, where the square is black.

    `square_height_m` is the distance between rows, where it differs from `square_m`.
    """

    pattern: ClassVar[str] = "chessboard"
    columns: int
    rows: int
    square_m: float
    square_height_m: float | None = None

    @property
    def _square(self) -> Floats:
        return np.array([self.square_m, self.square_height_m or self.square_m])

    def board_points(self) -> Floats:
        return grid_nodes(self.columns, self.rows) * self._square

    def flags(self) -> str:
        height = f" --square-height {self.square_height_m:.10g}" if self.square_height_m else ""
        return f"--pattern chessboard --size {self.columns}x{self.rows} --square {self.square_m:.10g}{height}"

    def describe(self) -> str:
        return f"a chessboard of {self.columns}x{self.rows} inner corners"

    def artwork(self) -> Artwork:
        squares = grid_nodes(self.columns + 1, self.rows + 1) - 1
        black = squares[squares.sum(axis=1) % 2 == 0]
        width, height = self._square.tolist()
        paper = (-1.5 * width, -1.5 * height, (self.columns + 0.5) * width, (self.rows + 0.5) * height)
        return Artwork(paper, np.c_[black * self._square, (black + 1) * self._square], np.zeros((0, 3)))

    def detect_all(self, image: Image) -> BoardsInView:
        return chess_lattices(image, min(8, self.columns * self.rows * 2 // 3)).boards(self.pattern, self._place)

    def _place(self, corners: ChessCorners) -> tuple[SeenLattice, Detection | None]:
        nodes = grid_nodes(self.columns, self.rows)
        detection = place(seen := corners.seen(), nodes, self.board_points(), chequered=True)
        if detection is None and corners.trim():
            detection = place(seen := corners.seen(), nodes, self.board_points(), chequered=True)
        return seen, detection

    def explain_miss(self, image: Image) -> str | None:
        return explain_lattice_miss(image, self.pattern, (self.columns, self.rows))

    def recover(self, image: Image, detection: Detection, project: BoardProjection) -> Detection:
        reach_m = REACH * float(self._square.min())
        return recover_saddles(
            image, detection, self.board_points(), project, reach_m, min_width_px=REACH * MIN_SQUARE_PX
        )
