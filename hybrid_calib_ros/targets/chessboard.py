"""The chessboard."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from hybrid_calib_ros.arrays import Floats, Image, Ints
from hybrid_calib_ros.targets.base import Artwork, BoardProjection, Detection, Target
from hybrid_calib_ros.targets.chess_corners import REACH, chess_sightings
from hybrid_calib_ros.targets.placement import Placement, Sighting, place
from hybrid_calib_ros.targets.second_pass import recover_saddles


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

    @property
    def _nodes(self) -> Ints:
        return np.indices((self.rows, self.columns))[::-1].reshape(2, -1).T

    def board_points(self) -> Floats:
        return self._nodes * self._square

    def flags(self) -> str:
        height = f" --square-height {self.square_height_m:.10g}" if self.square_height_m else ""
        return f"--pattern chessboard --size {self.columns}x{self.rows} --square {self.square_m:.10g}{height}"

    def describe(self) -> str:
        return f"a chessboard of {self.columns}x{self.rows} inner corners"

    def artwork(self) -> Artwork:
        squares = np.indices((self.columns + 1, self.rows + 1)).reshape(2, -1).T - 1
        black = squares[squares.sum(axis=1) % 2 == 0]
        width, height = self._square.tolist()
        paper = (-1.5 * width, -1.5 * height, (self.columns + 0.5) * width, (self.rows + 0.5) * height)
        return Artwork(paper, np.c_[black * self._square, (black + 1) * self._square], np.zeros((0, 3)))

    def detect(self, image: Image) -> Detection | None:
        image = np.ascontiguousarray(image)
        for sighting in chess_sightings(image, min(6, self.columns * self.rows)):
            placement = self._place(sighting.corners) if sighting.plain else None
            if placement is not None:
                order = np.argsort(placement.ids)
                ids = placement.ids[order]
                note = "the board is cut off in some views; its visible part is used" if placement.cut_off else ""
                return Detection(ids, self.board_points()[ids], sighting.corners.pixels[order], note)
        return None

    def _place(self, corners: Sighting) -> Placement | None:
        nodes = self._nodes

        def colours_agree(ids: Ints) -> bool:
            return bool((nodes[ids[0]].sum() - corners.nodes[0].sum()) % 2 == 0)

        return place(corners, nodes, colours_agree)

    def explain_miss(self, image: Image) -> str | None:
        return None

    def recover(self, image: Image, detection: Detection, project: BoardProjection) -> Detection:
        return recover_saddles(image, detection, self.board_points(), project, REACH * self._square.min())
