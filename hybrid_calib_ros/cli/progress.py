"""Progress on standard error: a bar on a terminal, and one line for each stage in a log."""

from __future__ import annotations

import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib.util import find_spec

_LOG_EVERY_S = 10.0


@contextmanager
def shown_progress() -> Iterator[Callable[[str, float], None]]:
    if not (sys.stderr.isatty() and os.get_terminal_size(sys.stderr.fileno()).columns > 0 and find_spec("tqdm")):
        yield _LogLines().show
        return
    from tqdm import tqdm

    tqdm.monitor_interval = 0  # its thread would keep the search from forking
    with tqdm(total=1.0, leave=False, bar_format="{desc:32} {percentage:3.0f}% |{bar:30}| {elapsed}") as bar:

        def show(stage: str, fraction: float) -> None:
            bar.set_description_str(stage, refresh=stage != bar.desc)
            bar.miniters = 0  # the fraction starts again with each task
            bar.update(min(max(fraction, 0.0), 1.0) - bar.n)

        yield show


class _LogLines:
    def __init__(self) -> None:
        self._stages: set[str] = set()
        self._last_s = 0.0

    def show(self, stage: str, fraction: float) -> None:
        if stage == "done":  # of one solve; more may follow
            return
        if stage not in self._stages or time.monotonic() - self._last_s > _LOG_EVERY_S:
            print(f"{stage}: {fraction:.0%}" if stage in self._stages else f"{stage}...", file=sys.stderr, flush=True)
            self._stages.add(stage)
            self._last_s = time.monotonic()
