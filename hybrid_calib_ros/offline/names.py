"""Lists of views, short enough for a message."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from itertools import islice

from hybrid_calib_ros.records.camera import Dropped

_MOST_NAMES = 6


def some_names(names: Collection[str]) -> str:
    listed = ", ".join(name if name.isprintable() else repr(name) for name in islice(names, _MOST_NAMES))
    return listed + (f" and {len(names) - _MOST_NAMES} more" if len(names) > _MOST_NAMES else "")


def summarise(dropped: Iterable[Dropped]) -> list[str]:
    """One line for each reason, with the first few names."""
    names: dict[str, list[str]] = {}
    for each in dropped:
        names.setdefault(each.reason, []).append(each.view)
    return [f"left out {some_names(views)}: {reason}" for reason, views in names.items()]
