"""The keys of a JSON document that this release does not know, so that writing it again does not drop them."""

from __future__ import annotations

import json
from collections.abc import Mapping
from typing import Any

from hybrid_calib_ros.text.json_fields import Field, JsonText

UnknownKeys = Mapping[tuple[str | int, ...], JsonText]  # by the keys and the places in lists that lead to each


def unknown_keys(read: Field, known: Any) -> UnknownKeys:
    """Those of `read`, at any depth, that `known` lacks. That is the same document as this release writes it."""
    found: dict[tuple[str | int, ...], JsonText] = {}

    def search(theirs: Any, ours: Any, path: tuple[str | int, ...]) -> None:
        if isinstance(theirs, dict) and isinstance(ours, dict):
            for key, value in theirs.items():
                if key in ours:
                    search(value, ours[key], (*path, key))
                else:
                    found[(*path, key)] = _strict_text(value)
        elif isinstance(theirs, list) and isinstance(ours, list) and ours and isinstance(ours[0], dict):
            for index, entries in enumerate(zip(theirs, ours, strict=False)):
                search(*entries, (*path, index))

    try:
        search(read.value, known, ())
    except RecursionError:
        raise read.error("is nested too deeply") from None
    return found


def with_unknown_keys(document: dict[str, Any], keys: UnknownKeys) -> dict[str, Any]:
    """Puts each back into `document`, unless the object that held it has gone."""
    for (*path, key), text in keys.items():
        holder: Any = document
        try:
            for step in path:
                holder = holder[step]
        except (LookupError, TypeError):
            continue
        if isinstance(holder, dict):
            holder.setdefault(key, text)
    return document


def _strict_text(value: Any) -> JsonText:
    """A NaN becomes null, since we write only strict JSON."""
    finite = json.loads(json.dumps(value), parse_constant=lambda name: None)
    return JsonText(json.dumps(finite, separators=(",", ":")))
