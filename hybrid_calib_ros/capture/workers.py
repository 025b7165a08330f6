"""Work that must not queue up."""

from __future__ import annotations

import logging
import threading
from collections.abc import Callable
from typing import Generic, TypeVar

Item = TypeVar("Item")

_log = logging.getLogger(__name__)


class NewestWorker(Generic[Item]):
    """Calls `work` on a thread of its own. An item that is still waiting gives way to a newer one."""

    def __init__(self, name: str, work: Callable[[Item], None]) -> None:
        self._work = work
        self._waiting: list[Item] = []
        self._changed = threading.Condition()
        self._stopping = self.is_busy = False
        self._thread = threading.Thread(target=self._run, name=name, daemon=True)
        self._thread.start()

    def submit(self, item: Item) -> None:
        with self._changed:
            self._waiting = [item]
            self._changed.notify()

    def stop(self) -> None:
        """Wait for the item in hand, and drop the one that is waiting."""
        with self._changed:
            self._stopping = True
            self._changed.notify()
        self._thread.join()

    def _run(self) -> None:
        while True:
            with self._changed:
                self.is_busy = False
                self._changed.wait_for(lambda: self._waiting or self._stopping)
                if self._stopping:
                    return
                item, self.is_busy = self._waiting.pop(), True
            try:
                self._work(item)
            except Exception:  # a robot has nobody to restart it, and the next item may well go through
                _log.exception("%s failed, and goes on", self._thread.name)
