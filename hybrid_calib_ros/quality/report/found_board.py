"""The board that a calibration found, split into the flaws that a user can recognise."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from hybrid_calib_ros.basics.arrays import Floats, rms
from hybrid_calib_ros.records.camera import CalibrationRecord
from hybrid_calib_ros.records.printed_board import PrintedBoard

_UNSEEN = 1e-5  # of the board's length: what is left of a flaw that the solve did not find, by rounding
_LONGEST_ARROW = 0.09  # of the board's length


class FoundBoard:
    """`offsets_m` (P, 3) is how far `points` (P, 2) lie from their places. A flaw that was not found measures 0."""

    def __init__(self, record: CalibrationRecord) -> None:
        self._record = record
        if not (printed := record.printed_board):
            points = np.unique(np.vstack([view.board_points for view in record.observations.views]), axis=0)
            printed = PrintedBoard(points, record.found_points(points) * (0, 0, 1), record.board_bend)
        self.points, self.offsets_m, self._printed = printed.points, printed.offsets_m, printed
        self.bounds_m = (*self.points.min(axis=0), *self.points.max(axis=0))
        self._length_m = float(np.ptp(self.points, axis=0).max())
        self.arrow_m = _LONGEST_ARROW * self._length_m

    def _seen(self, size_m: float) -> float:
        return float(size_m) if abs(size_m) > _UNSEEN * self._length_m else 0.0

    @property
    def stretch(self) -> float:
        return self._seen(self._printed.stretch * self._length_m) / self._length_m

    @property
    def shear_deg(self) -> float:
        return float(np.degrees(self._seen(self._printed.shear * self._length_m) / self._length_m))

    @property
    def misplacement_m(self) -> float:
        """The longest offset in the board's plane."""
        return self._seen(np.linalg.norm(self.offsets_m[:, :2], axis=1).max())

    @property
    def enlargement(self) -> float:
        """Of the offsets, as the chart draws them: one digit, and no arrow longer than `arrow_m`."""
        most = self.arrow_m / self.misplacement_m
        power = 10 ** np.floor(np.log10(most))
        return float(most // power * power)

    @cached_property
    def irregular_rms_m(self) -> dict[str, float]:
        """What stretch and shear leave in the plane: shifts of whole `columns` and `rows`, then of single `corners`."""
        left, sizes = self._printed.irregular_m[:, :2].copy(), {}
        for axis, name in enumerate(("columns", "rows")):
            line = np.unique(np.rint(self.points[:, axis] / (_UNSEEN * self._length_m)), return_inverse=True)[1]
            shifts = (np.bincount(line, left[:, axis]) / np.bincount(line))[line]
            left[:, axis] -= shifts
            sizes[name] = self._seen(rms(shifts))
        return {**sizes, "corners": self._seen(rms(np.linalg.norm(left, axis=1)))}

    @property
    def depth_m(self) -> float:
        """From the board's lowest corner to its highest."""
        return self._seen(np.ptp(self.offsets_m[:, 2]))

    def heights_m(self, cells: int) -> Floats:
        """(cells, cells) over `bounds_m`."""
        x0, y0, x1, y1 = self.bounds_m
        points = np.stack(np.meshgrid(np.linspace(x0, x1, cells), np.linspace(y0, y1, cells)), axis=2)
        return self._record.found_points(points.reshape(-1, 2))[:, 2].reshape(cells, cells)
