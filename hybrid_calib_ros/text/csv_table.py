"""Rows of a delimited text file as spreadsheets and people save it, and text cells that stay text."""

from __future__ import annotations

import csv
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from urllib.parse import quote, unquote

from hybrid_calib_ros.basics import limits
from hybrid_calib_ros.errors import InputError

MAX_TITLE_LINES = 100
_LONGEST_HEADER = 2_000  # characters; a longer line is not worth trying with every delimiter
_DELIMITERS = ",;\t| "
_LINE = re.compile(r"[^\n]*\n|[^\n]+")
_HEADING = re.compile(r"[#%\s'\"]*(.*?)[\s'\"]*(?:[(\[](.*)[)\]])?", re.DOTALL)


@dataclass(frozen=True)
class Header:
    """`names` are in lower case. `units` holds what stood in brackets after each, as in 'X (mm)'."""

    line: int
    delimiter: str
    names: tuple[str, ...]
    units: tuple[str, ...]


def find_header(text: str, wanted: Sequence[str], source: str) -> Header:
    """The first line that names all `wanted` columns, in any order and letter case. A title may stand above it."""
    candidates = [
        _header(number, match[0], delimiter)
        for number, match in enumerate(islice(_LINE.finditer(text), MAX_TITLE_LINES), start=1)
        if match.end() - match.start() < _LONGEST_HEADER
        for delimiter in _DELIMITERS
    ]
    best = max(candidates, key=lambda header: sum(name.lower() in header.names for name in wanted), default=None)
    missing = [name for name in wanted if best is None or name.lower() not in best.names]
    if best is None or len(missing) > len(wanted) / 2:
        cause = "no header was found" if re.search(r"\S", text) else "the file is empty"
        raise InputError(f"{source}, line 1: {cause}; the first row must name the columns {','.join(wanted)}")
    if missing:
        raise InputError(f"{source}, line {best.line}: the header lacks {', '.join(missing)} of {','.join(wanted)}")
    for name in wanted:
        if best.names.count(name.lower()) > 1:
            raise InputError(f"{source}, line {best.line}: two columns are named {name}; rename or remove one")
    return best


def _header(number: int, line: str, delimiter: str) -> Header:
    line = line.lstrip("#% ").rstrip() if delimiter == " " else line
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    return Header(number, delimiter, *split_headings(cells))


def split_headings(cells: Sequence[str]) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """Each cell's name and unit."""
    matches = [_HEADING.fullmatch(cell.strip().lower()[:60]) for cell in cells]
    return tuple(m[1] if m else "" for m in matches), tuple((m[2] or "").strip() if m else "" for m in matches)


def rows_below(header: Header, text: str, source: str) -> Iterator[tuple[int, list[str]]]:
    """Each row under the header, after the number of the line that it starts on."""
    start, characters = header.line + 1, 0

    def lines() -> Iterator[str]:
        nonlocal characters
        for match in islice(_LINE.finditer(text), header.line, None):
            characters += match.end() - match.start()
            if characters > limits.MAX_ROW_CHARACTERS:
                raise InputError(
                    f"{source}, line {start}: the row is past the limit of {limits.MAX_ROW_CHARACTERS} characters; "
                    "is a quotation mark left open?"
                )
            yield match[0].strip() if header.delimiter == " " else match[0]

    reader = csv.reader(lines(), delimiter=header.delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            yield start, cells
            start, characters = header.line + reader.line_num + 1, 0
    except csv.Error as error:
        raise InputError(f"{source}, line {start}: {error}") from None


def protect_text(text: str) -> str:
    """Wrap in apostrophes what a spreadsheet would run as a formula, or a reader would trim or take for a comment."""
    if text.isprintable() and text == text.strip() and not text.startswith(tuple("=+-@#'")):
        return text
    escaped = (c if c.isprintable() and c != "%" else quote(c, errors="surrogatepass") for c in text)
    return f"'{''.join(escaped)}'"


def restore_text(cell: str) -> str:
    """The inverse of `protect_text`, after trimming."""
    cell = cell.strip()
    if len(cell) < 2 or cell[0] != "'" or cell[-1] != "'":
        return cell
    try:
        return unquote(cell[1:-1], errors="surrogatepass")
    except UnicodeDecodeError:
        return cell[1:-1]
