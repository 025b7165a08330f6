"""Kalibr's AprilGrid. Tag 0 is at the bottom left, and y runs up. Corner ids are 4 * tag + (0, 1, 2, 3)."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import ClassVar, cast

import numpy as np

from hybrid_calib_ros.basics.arrays import Floats
from hybrid_calib_ros.targets.base import Artwork
from hybrid_calib_ros.targets.lattices.lattice import grid_nodes
from hybrid_calib_ros.targets.markers.board import MarkerBoard
from hybrid_calib_ros.targets.markers.dictionaries import APRILGRID_DICTIONARY
from hybrid_calib_ros.targets.markers.layout import UNIT_QUAD, MarkerLayout, cells_around
from hybrid_calib_ros.targets.markers.survey import SeenGrid

_PAYLOAD_BITS = 6
_MIN_GAPS_MEASURED = 8
_SPACING_TOLERANCE = 0.015  # of a tag's edge


@dataclass(frozen=True)
class AprilGrid(MarkerBoard):
    """`columns` and `rows` count tags, and `spacing` is the gap between two over `tag_m`.

    `border_bits` chooses what is printed; tags with a border of 1 and of 2 bits are both detected.
    """

    pattern: ClassVar[str] = "aprilgrid"
    touching: ClassVar[bool] = True

    columns: int
    rows: int
    tag_m: float
    spacing: float = 0.3
    first_id: int = 0
    border_bits: int = 2

    @property
    def marker_count(self) -> int:
        return self.columns * self.rows

    @property
    def _pitch_m(self) -> float:
        return self.tag_m * (1 + self.spacing)

    def board_points(self) -> Floats:
        origins = grid_nodes(self.columns, self.rows) * self._pitch_m
        return (origins[:, None] + (UNIT_QUAD + 0.5) * self.tag_m).reshape(-1, 2)

    def flags(self) -> str:
        return (
            f"--pattern aprilgrid --size {self.columns}x{self.rows} --square {self.tag_m:.10g} "
            f"--tag-spacing {self.spacing:.10g}"
            + (f" --first-id {self.first_id}" if self.first_id else "")
            + (f" --tag-border {self.border_bits}" if self.border_bits != 2 else "")
        )

    def describe(self) -> str:
        return f"an AprilGrid of {self.columns}x{self.rows} tags"

    def artwork(self) -> Artwork:
        gap_m = self.spacing * self.tag_m
        joints = grid_nodes(self.columns + 1, self.rows + 1) * self._pitch_m
        rectangles = np.vstack([np.hstack([joints - gap_m, joints]), self.layout().marker_ink()])
        x1, y1 = joints[-1] + gap_m
        return Artwork((-2 * gap_m, -2 * gap_m, x1, y1), rectangles, np.zeros((0, 3)), y_up=True)

    def layout(self) -> MarkerLayout:
        border = self.border_bits / (_PAYLOAD_BITS + 2 * self.border_bits)
        return MarkerLayout(
            dictionary=APRILGRID_DICTIONARY,
            border_bits=self.border_bits,
            first_id=self.first_id,
            pitch_m=self._pitch_m,
            marker_axes_m=np.array([-self.tag_m, self.tag_m]),  # OpenCV holds these codes upside down
            centres=grid_nodes(self.columns, self.rows) * self._pitch_m + self.tag_m / 2,
            centres_beyond=cells_around(self.columns, self.rows) * self._pitch_m + self.tag_m / 2,
            corners=self.board_points(),
            light_between_axes=np.tile([False, True, False, True], self.marker_count),
            reach_m=min(self.spacing, 1.4 * border) * self.tag_m,
            field_m=min(self.spacing, border) * self.tag_m,
        )

    def _variants(self) -> list[MarkerBoard]:
        return [replace(self, border_bits=bits) for bits in (2, 1)]

    def _remark(self) -> str:
        return "" if self.border_bits == 2 else "the AprilGrid's tags have a border of 1 bit"

    def _resized(self, columns: int, rows: int, first_id: int, seen: SeenGrid) -> MarkerBoard:
        return AprilGrid(columns, rows, self.tag_m, max(round(seen.pitch_edges - 1, 2), 0.05), first_id)

    def _as_measured(self, pixels: Floats, given: MarkerBoard) -> MarkerBoard:
        # Perspective keeps the cross-ratio of the four corners along two tags: (1 + s)^2 / (s (2 + s)).
        grid = pixels.reshape(self.rows, self.columns, 4, 2)[:, :, [0, 1, 3, 2]]
        grid = grid.reshape(self.rows, self.columns, 2, 2, 2).transpose(0, 2, 1, 3, 4).reshape(2 * self.rows, -1, 2)
        measured = []
        for lines in (grid, grid.transpose(1, 0, 2)):
            a, b, c, d = lines[:, :-2:2], lines[:, 1:-2:2], lines[:, 2::2], lines[:, 3::2]
            ab, cd, ac, bd = np.linalg.norm([a - b, c - d, a - c, b - d], axis=-1)
            measured.append(np.sqrt(ac * bd / (ab * cd)).ravel() - 1)
        spacings = np.concatenate(measured)
        spacings = spacings[np.isfinite(spacings)]
        if len(spacings) < _MIN_GAPS_MEASURED:
            return self
        low, median, high = np.percentile(spacings, [25, 50, 75])
        expected = cast(AprilGrid, given).spacing
        agrees = abs(median - expected) < _SPACING_TOLERANCE + high - low
        return replace(self, spacing=expected if agrees else round(float(median), 2))
