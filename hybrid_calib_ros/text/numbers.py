"""Numbers with decimal commas and grouped thousands."""

from __future__ import annotations

import re
from collections.abc import Iterable

from hybrid_calib_ros.basics import limits

_CLEAN = str.maketrans({"\u2212": "-", "\u2013": "-", "\u00a0": " ", "\u202f": " ", "\u2009": " ", "\u2019": "'"})
_EITHER = re.compile(r"[-+]?([1-9][0-9]{0,2})([.,])[0-9]{3}")  # 1,061 is a thousand and more, or just over one
_PLAIN = re.compile(r"[-+]?(?:[0-9]+|(?=[.,][0-9]))(?:([.,])[0-9]*)?(?:[eE][-+]?[0-9]+)?")
_GROUPED = re.compile(r"[-+]?[1-9][0-9]{0,2}([., '])[0-9]{3}(?:\1[0-9]{3})*(?:(?!\1)([.,])[0-9]*)?")


class NumberStyle:
    """How one file writes its numbers, learnt from those of its `cells` that can be read in one way only."""

    def __init__(self, cells: Iterable[str]) -> None:
        self._decimal_marks: set[str | None] = set()
        self._group_marks: set[str | None] = set()
        for cell in map(_cleaned, cells):
            if either := _EITHER.fullmatch(cell):
                if int(either[1]) * 1000 > limits.MAX_IMAGE_SIDE_PX:  # as thousands, no pixel is that large
                    self._decimal_marks.add(either[2])
            elif plain := _PLAIN.fullmatch(cell):
                self._decimal_marks.add(plain[1])
            elif grouped := _GROUPED.fullmatch(cell):
                self._group_marks.add(grouped[1])
                self._decimal_marks.add(grouped[2])

    def parse(self, cell: str) -> float:
        """Raises ValueError with a cause that can follow the cell in a sentence."""
        cell = _cleaned(cell)
        if either := _EITHER.fullmatch(cell):
            mark = either[2]
            whole, fraction = float(cell.replace(mark, "")), float(cell.replace(mark, "."))
            if (mark in self._decimal_marks) == (mark in self._group_marks):
                raise ValueError(f"could mean {whole:g} or {fraction:g}; save the numbers with no thousands separator")
            return fraction if mark in self._decimal_marks else whole
        if _PLAIN.fullmatch(cell):
            return float(cell.replace(",", "."))
        if grouped := _GROUPED.fullmatch(cell):
            return float(cell.replace(grouped[1], "").replace(",", "."))
        raise ValueError("is not a number; correct it or remove the row")


def _cleaned(cell: str) -> str:
    return (cell if cell.isascii() else cell.translate(_CLEAN)).strip().strip("'")
