"""ChArUco: a chessboard with a marker in each white square. The origin is its top left corner, and y runs down."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from hybrid_calib_ros.basics.arrays import Bools, Floats, Ints
from hybrid_calib_ros.targets.base import Artwork
from hybrid_calib_ros.targets.lattices.lattice import grid_nodes
from hybrid_calib_ros.targets.markers.board import MarkerBoard
from hybrid_calib_ros.targets.markers.dictionaries import marker_codes
from hybrid_calib_ros.targets.markers.layout import MarkerLayout, cells_around
from hybrid_calib_ros.targets.markers.survey import SeenGrid

_MARKER_SIZE_TOLERANCE = 0.08  # blur and exposure move a marker's outline by about this share


@dataclass(frozen=True)
class Charuco(MarkerBoard):
    """`columns` and `rows` count squares. `legacy_layout` chooses what is printed; either layout is detected.

    The top left square is black, but for an even number of rows in the legacy layout (OpenCV before 4.6, calib.io).
    """

    pattern: ClassVar[str] = "charuco"
    touching: ClassVar[bool] = False

    columns: int
    rows: int
    square_m: float
    marker_m: float
    dictionary: str
    first_id: int = 0
    legacy_layout: bool = False

    @property
    def marker_count(self) -> int:
        return self.columns * self.rows // 2

    def board_points(self) -> Floats:
        return (grid_nodes(self.columns - 1, self.rows - 1) + 1) * self.square_m

    def flags(self) -> str:
        return (
            f"--pattern charuco --size {self.columns}x{self.rows} --square {self.square_m:.10g} "
            f"--charuco_marker_size {self.marker_m:.10g} --aruco_dict {self.dictionary}"
            + (f" --first-id {self.first_id}" if self.first_id else "")
            + (" --legacy-layout" if self.legacy_layout else "")
        )

    def describe(self) -> str:
        return f"a ChArUco board of {self.columns}x{self.rows} squares with {self.dictionary} markers"

    def artwork(self) -> Artwork:
        cells = grid_nodes(self.columns, self.rows)
        black = cells[~self._is_white(cells)]
        rectangles = np.vstack([np.hstack([black, black + 1]) * self.square_m, self.layout().marker_ink()])
        x0, y0, x1, y1 = np.array([-0.5, -0.5, self.columns + 0.5, self.rows + 0.5]) * self.square_m
        return Artwork((x0, y0, x1, y1), rectangles, np.zeros((0, 3)))

    def layout(self) -> MarkerLayout:
        cells, beyond = grid_nodes(self.columns, self.rows), cells_around(self.columns, self.rows)
        bit_m = self.marker_m / (marker_codes(self.dictionary).shape[1] + 2)
        return MarkerLayout(
            dictionary=self.dictionary,
            border_bits=1,
            first_id=self.first_id,
            pitch_m=self.square_m,
            marker_axes_m=np.full(2, self.marker_m),
            centres=(cells[self._is_white(cells)] + 0.5) * self.square_m,
            centres_beyond=(beyond[self._is_white(beyond)] + 0.5) * self.square_m,
            corners=self.board_points(),
            light_between_axes=self._is_white(grid_nodes(self.columns - 1, self.rows - 1)),
            reach_m=min(1.3 * ((self.square_m - self.marker_m) / 2 + bit_m), 0.45 * self.square_m),
            field_m=(self.square_m - self.marker_m) / 2,
        )

    def _is_white(self, cells: Ints) -> Bools:
        return cells.sum(axis=1) % 2 != (self.legacy_layout and self.rows % 2 == 0)

    def _variants(self) -> list[MarkerBoard]:
        return [replace(self, legacy_layout=legacy) for legacy in (False, True)[: 2 - self.rows % 2]]

    def _remark(self) -> str:
        if self.rows % 2:
            return ""
        if self.legacy_layout:
            return "the ChArUco board has the legacy layout, of calib.io and OpenCV before 4.6"
        return "the ChArUco board has the current layout, of OpenCV 4.6 and later"

    def _resized(self, columns: int, rows: int, first_id: int, seen: SeenGrid) -> MarkerBoard:
        marker_m = float(f"{self.square_m / seen.pitch_edges:.2g}")
        return Charuco(
            columns,
            rows,
            self.square_m,
            self.marker_m if abs(marker_m / self.marker_m - 1) < _MARKER_SIZE_TOLERANCE else marker_m,
            seen.dictionary_for(self.dictionary),
            first_id,
        )
