"""corners.csv: one row a corner, with the columns view,id,X,Y,u,v."""

from __future__ import annotations

import csv
import io
import logging
from array import array
from collections.abc import Callable, Iterable, Iterator
from operator import itemgetter
from pathlib import Path

import numpy as np

from hybrid_calib_ros.basics import limits
from hybrid_calib_ros.basics.arrays import Floats, ImageSize, Ints
from hybrid_calib_ros.basics.image_grid import checked_image_size
from hybrid_calib_ros.errors import InputError
from hybrid_calib_ros.formats.atomic import write_atomically
from hybrid_calib_ros.records.observations import Observations, View
from hybrid_calib_ros.text import csv_table
from hybrid_calib_ros.text.files import PathLike, naming, read_text
from hybrid_calib_ros.text.numbers import NumberStyle
from hybrid_calib_ros.text.sizes import parse_size

COLUMNS = ("view", "id", "X", "Y", "u", "v")

_SUFFIXES = (".csv", ".tsv", ".txt")
_log = logging.getLogger(__name__)
_MAX_CLASHING_SHARE = 0.25  # a reflection repeats a few ids; more means that two views share a name
_METRES_PER_UNIT = {"": 1.0, "m": 1.0, "metres": 1.0, "meters": 1.0, "cm": 0.01, "mm": 0.001, "in": 0.0254}
_PIXEL_UNITS = dict.fromkeys(("", "px", "pixel", "pixels"), 1.0)
_UNITS = {"x": _METRES_PER_UNIT, "y": _METRES_PER_UNIT, "u": _PIXEL_UNITS, "v": _PIXEL_UNITS}


def is_corner_file(path: Path) -> bool:
    is_pipe = not path.is_file()
    return not path.is_dir() and (path.suffix.lower() in _SUFFIXES or is_pipe)


def read_corners(path: PathLike, image_size: Iterable[int] | str) -> Observations:
    """Read a corner file. It does not hold the `image_size`, which is (width, height) in pixels.

    Views keep the order of their first rows. Raises InputError with the file, the line and the cause.
    """
    size = checked_image_size(parse_size(image_size, "the image size") if isinstance(image_size, str) else image_size)
    table = _CornerTable(read_text(path, limits.MAX_DATA_FILE_BYTES), str(path))
    views = tuple(table.views(size))
    with naming(path):
        return Observations(size, views)


def corners_text(observations: Observations) -> str:
    """Numbers are written with all their digits, so that they read back exactly."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(COLUMNS)
    for view in observations.views:
        name = csv_table.protect_text(view.name)
        numbers = np.hstack([view.board_points, view.pixels]).tolist()
        writer.writerows((name, corner, *row) for corner, row in zip(view.ids.tolist(), numbers, strict=True))
    return text.getvalue()


def write_corners(observations: Observations, path: PathLike) -> None:
    write_atomically(path, corners_text(observations))


class _CornerTable:
    def __init__(self, text: str, source: str) -> None:
        if text.count("\n") > limits.MAX_CORNERS + csv_table.MAX_TITLE_LINES:
            raise InputError(f"{source}: the file is past the limit of {limits.MAX_CORNERS} rows")
        self._text, self._source = text, source
        self._header = csv_table.find_header(text, COLUMNS, source)
        self._numeric = COLUMNS[1:] + (("Z",) if "z" in self._header.names else ())

    def views(self, image_size: ImageSize) -> Iterator[View]:
        scales = [self._scale(column) for column in self._numeric]
        try:
            names, lines, numbers = self._parse(None)
        except _NotPlainNumber:
            names, lines, numbers = self._parse(NumberStyle(cell for _, _, cells in self._rows() for cell in cells))
        if not names:
            raise self._error(self._header.line, "there are no corners under the header")
        self._check_numbers(numbers, lines)
        numbers *= scales
        for name, row_list in names.items():
            rows = self._without_repeats(name, np.array(row_list), numbers, lines)
            try:
                view = View(name, numbers[rows, 0], numbers[rows, 1:3], numbers[rows, 3:5])
                Observations(image_size, (view,))
            except InputError as error:
                off_centre = np.abs(numbers[rows, 3:5] / image_size - 0.5).max(axis=1)
                line = lines[rows[off_centre.argmax() if off_centre.max() > 0.5 else 0]]
                raise self._error(line, str(error)) from None
            yield view

    def _error(self, line: int, cause: str) -> InputError:
        return InputError(f"{self._source}, line {line}: {cause}")

    def _scale(self, column: str) -> float:
        unit = self._header.units[self._header.names.index(column.lower())]
        known = _UNITS.get(column.lower(), {unit: 1.0})
        if unit not in known:
            choices = ", ".join(filter(None, known))
            raise self._error(self._header.line, f"the unit {unit!r} of column {column} is none of {choices}")
        return known[unit]

    def _rows(self) -> Iterator[tuple[int, str, tuple[str, ...]]]:
        """Each corner's line, view cell and number cells. Empty rows, comments and repeated headers are passed over."""
        names = self._header.names
        view_column, *number_columns = (names.index(name.lower()) for name in ("view", *self._numeric))
        numbers_of = itemgetter(*number_columns)
        needed = max(view_column, *number_columns) + 1
        for line, cells in csv_table.rows_below(self._header, self._text, self._source):
            if len(cells) != len(names) or not cells[number_columns[0]].isdigit():
                if not "".join(cells).strip() or csv_table.split_headings(cells[:needed])[0] == names[:needed]:
                    continue
                if len(cells) < needed or "".join(cells[len(names) :]).strip():
                    if cells[0].lstrip().startswith("#"):
                        continue
                    hint = "; with decimal commas, part the columns by semicolons" * (len(cells) > len(names))
                    raise self._error(line, f"the header has {len(names)} cells, and this row {len(cells)}{hint}")
                if cells[0].lstrip().startswith("#") and not any(cell.strip() for cell in numbers_of(cells)[1:]):
                    continue
            yield line, cells[view_column], numbers_of(cells)

    def _parse(self, style: NumberStyle | None) -> tuple[dict[str, array[int]], Ints, Floats]:
        """Each view's rows, each row's line (N,), and its numbers (N, 5 or 6). With no style, only plain ones."""
        parse: Callable[[str], float] = style.parse if style else float
        views: dict[str, array[int]] = {}
        lines, numbers = array("q"), array("d")
        last_cell, rows = None, array("q")
        marked_lines: dict[bool, int] = {}
        for line, cell, cells in self._rows():
            if cell != last_cell:
                last_cell, rows = cell, views.setdefault(csv_table.restore_text(cell), array("q"))
                marked_lines.setdefault(cell.lstrip().startswith("#"), line)
                if len(views) > limits.MAX_VIEWS:
                    raise self._error(line, f"the file is past the limit of {limits.MAX_VIEWS} views")
            try:
                numbers.extend(map(parse, cells))
            except ValueError as error:
                if style is None:
                    raise _NotPlainNumber from None
                column = len(numbers) % len(cells)
                raise self._error(line, f"{self._numeric[column]} = {cells[column].strip()!r:.40} {error}") from None
            rows.append(len(lines))
            lines.append(line)
        if len(marked_lines) > 1:
            raise self._error(marked_lines[True], "the # may start a comment or a view's name; remove the row or the #")
        return views, np.array(lines), np.array(numbers).reshape(-1, len(self._numeric))

    def _check_numbers(self, numbers: Floats, lines: Ints) -> None:
        column = np.arange(numbers.shape[1])
        for wrong, cause in (
            (~np.isfinite(numbers), "is not a finite number; correct it or remove the row"),
            ((column == 0) & ((numbers != np.floor(numbers)) | (np.abs(numbers) >= 2**53)), "is not a whole number"),
            ((column == 5) & (numbers != numbers[0]), "differs from the first row's, but the board must be flat"),
        ):
            if wrong.any():
                row, index = np.argwhere(wrong)[0]
                raise self._error(lines[row], f"{self._numeric[index]} = {numbers[row, index]:g} {cause}")

    def _without_repeats(self, name: str, rows: Ints, numbers: Floats, lines: Ints) -> Ints:
        """A row that was pasted twice counts once. Rows that disagree stay: the solver drops and names their ids."""
        _, first, inverse = np.unique(numbers[rows, 0], return_index=True, return_inverse=True)
        earlier = rows[first[inverse]]
        clashes = (numbers[rows] != numbers[earlier]).any(axis=1)
        if clashes.any():
            row, other = rows[clashes][0], earlier[clashes][0]
            cause = f"view {name!r:.80} has corner {numbers[row, 0]:.0f} on line {lines[other]} too, with other numbers"
            if clashes.sum() > _MAX_CLASHING_SHARE * len(rows):
                rounded = "; a spreadsheet may have rounded long names, so import them as text" * ("e+" in name.lower())
                raise self._error(lines[row], f"{cause}; each image needs a view name of its own{rounded}")
            _log.warning("%s; neither row is used", self._error(lines[row], cause))
        return rows[clashes | (rows == earlier)]


class _NotPlainNumber(Exception):
    """The quick pass met a number that needs the whole file's style."""
