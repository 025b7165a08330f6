"""Strict JSON: parsing within limits, typed access that names the faulty key, and a readable layout."""

from __future__ import annotations

import json
import math
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from hybrid_calib_ros.basics import limits
from hybrid_calib_ros.basics.arrays import Floats, Ints
from hybrid_calib_ros.errors import InputError

_MAX_VALUES = 10 * limits.MAX_CORNERS
_MAX_CONTAINERS_AND_KEYS = 40 * limits.MAX_VIEWS


class JsonText(str):
    """A value that is JSON already, and is written as it is."""


def to_json_text(value: Any, indent: str = "") -> str:
    """One key a line, and each list of numbers on a single line. Raises ValueError for a NaN."""
    if isinstance(value, JsonText):
        return value
    inner = indent + "  "
    if isinstance(value, dict) and value:
        lines = (f"{inner}{json.dumps(key)}: {to_json_text(item, inner)}" for key, item in value.items())
        return "{\n" + ",\n".join(lines) + f"\n{indent}}}"
    if isinstance(value, list) and value and isinstance(value[0], dict):
        return "[\n" + ",\n".join(inner + to_json_text(item, inner) for item in value) + f"\n{indent}]"
    return json.dumps(value, allow_nan=False, separators=(",", ":"), default=lambda array: array.tolist())


def parse_json(text: str, source: str) -> Field:
    # Counted first, because the parser builds every object before we see any.
    if (
        len(text) > limits.MAX_DATA_FILE_BYTES
        or text.count(",") > _MAX_VALUES
        or sum(map(text.count, '[{"')) > 2 * _MAX_CONTAINERS_AND_KEYS
    ):
        raise InputError(f"{source}: past the limit of {limits.MAX_VIEWS} views or {limits.MAX_CORNERS} corners")
    try:
        return Field(json.loads(text, object_pairs_hook=_without_clashes), source, "")
    except json.JSONDecodeError as error:
        raise InputError(f"{source}, line {error.lineno}: not JSON, or damaged or cut short: {error.msg}") from None
    except RecursionError:
        raise InputError(f"{source}: the JSON is nested too deeply") from None
    except ValueError as error:
        raise InputError(f"{source}: {error!s:.200}") from None


def _without_clashes(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for key, value in pairs:
        if key in values and values[key] != value:
            raise ValueError(f"the key {key!r:.60} is given twice, with different values")
        values[key] = value
    return values


@dataclass(frozen=True)
class Field:
    """A parsed value, and the keys that lead to it."""

    value: Any
    source: str
    path: str

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.source}: {self.path or 'the document'} {cause}")

    def __getitem__(self, key: str) -> Field:
        field = Field(self._typed(dict, "an object").get(key), self.source, f"{self.path}.{key:.60}".lstrip("."))
        if key not in self.value:
            raise field.error("is missing")
        return field

    def names(self) -> list[str]:
        return list(self._typed(dict, "an object"))

    def __iter__(self) -> Iterator[Field]:
        for index, item in enumerate(self._typed(list, "a list")):
            yield Field(item, self.source, f"{self.path}[{index}]")

    def text(self, choices: Collection[str] | None = None) -> Any:
        if choices is not None and self._typed(str, "text") not in choices:
            raise self.error(f"must be one of {', '.join(choices)}, not {self.value!r:.60}")
        return self._typed(str, "text")

    def flag(self) -> bool:
        return self._typed(bool, "true or false")

    def number(self, minimum: float = -math.inf) -> float:
        if type(self.value) not in (int, float) or not abs(self.value) < 1e308 or self.value < minimum:
            least = f" of at least {minimum:g}" if math.isfinite(minimum) else ""
            raise self.error(f"must be a finite number{least}, not {self.value!r:.60}")
        return float(self.value)

    def integer(self, minimum: int, maximum: int) -> int:
        if not minimum <= self.number() <= maximum or self.value != int(self.value):
            raise self.error(f"must be a whole number from {minimum} to {maximum}, not {self.value!r:.60}")
        return int(self.value)

    def numbers(self, *shape: int, nulls: bool = False) -> Floats:
        """A flat list, as an array of `shape`, or of any length with none. With `nulls`, a null becomes NaN."""
        values = self._typed(list, "a list")
        if shape and len(values) != math.prod(shape):
            raise self.error(f"must hold {math.prod(shape)} numbers, not {len(values)}")
        if set(map(type, values)) <= {int, float, type(None)}:
            try:
                array = np.array(values, dtype=float)
            except OverflowError:
                raise self.error("holds a number that is too large") from None
            if np.count_nonzero(~np.isfinite(array)) == (values.count(None) if nulls else 0):
                return array.reshape(shape or -1)
        raise self.error("must hold only finite numbers")

    def integers(self, *shape: int) -> Ints:
        if (self.numbers(*shape) % 1).any() or max(map(abs, self.value), default=0) >= 2**63:
            raise self.error("must hold only whole numbers")
        return np.array(self.value, dtype=np.int64).reshape(shape or -1)

    def _typed(self, kind: type, description: str) -> Any:
        if not isinstance(self.value, kind):
            raise self.error(f"must be {description}, not {self.value!r:.60}")
        return self.value
