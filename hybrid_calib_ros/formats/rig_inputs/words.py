"""A file's name as words and numbers, so that Left_007 and left7 say the same."""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import NamedTuple

from hybrid_calib_ros.formats.image_sources.base import is_image_name

_WORD = re.compile(r"(?<=[0-9]\.)([0-9]+)|[0-9]+|[A-Z]+(?![a-z])|[A-Z]?[^\W\d_A-Z]+")  # a fraction keeps its zeros
_SEPARATORS = " _-./"


class Word(NamedTuple):
    """`value` is in lower case, or a number with no padding. It stands at `text[start:end]`."""

    value: str
    start: int
    end: int

    @property
    def is_number(self) -> bool:
        return self.value.isdecimal()


def words_of(text: str) -> list[Word]:
    return [Word(found[1] or found[0].lower().lstrip("0") or "0", *found.span()) for found in _WORD.finditer(text)]


def values_of(text: str) -> tuple[str, ...]:
    return tuple(word.value for word in words_of(text))


def stem_of(name: str) -> str:
    return name.rpartition(".")[0] if is_image_name(name) else name


def without(text: str, words: Iterable[Word]) -> str:
    """What is left of `text`, with underscores in the place of its `words` and of its slashes."""
    pieces, start = [], 0
    for word in sorted(words, key=lambda word: word.start):
        pieces.append(text[start : word.start])
        start = word.end
    return "_".join(filter(None, (piece.strip(_SEPARATORS) for piece in (*pieces, text[start:])))).replace("/", "_")
