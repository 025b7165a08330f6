"""The frames beside a recording's kept views, which thinning would lose. They give the board's speed."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace

from hybrid_calib_ros.records.observations import View


class Neighbours:
    """Give it every frame in which the board was found, in order. It holds only those beside a kept one."""

    def __init__(self) -> None:
        self._beside: dict[str, list[tuple[float, View]]] = defaultdict(list)
        self._last: tuple[View, float, bool] | None = None

    def add(self, view: View, time_s: float, *, kept: bool) -> None:
        if self._last and time_s > self._last[1]:
            last, last_s, last_kept = self._last
            if last_kept:
                self._beside[last.name].append((time_s - last_s, view))
            if kept:
                self._beside[view.name].append((last_s - time_s, last))
        self._last = view, time_s, kept

    def given_to(self, views: Iterable[View]) -> list[View]:
        return [replace(view, neighbours=tuple(self._beside.get(view.name, ()))) for view in views]
