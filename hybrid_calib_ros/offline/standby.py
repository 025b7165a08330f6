"""Prepare a later piece of work on a core that would stand idle."""

from __future__ import annotations

import multiprocessing
import signal
from collections.abc import Callable
from contextlib import suppress
from multiprocessing.connection import Connection
from multiprocessing.process import BaseProcess
from typing import Generic

from hybrid_calib_ros.offline.workers import Item, Result, fork_quietly, may_fork, usable_cores


class Standby(Generic[Item, Result]):
    """A forked process that runs `prepare` at once, and `work` on the one item that it is given later.

    Where there is no such process, or it fails, the caller does the work itself, and so gets any error first hand.
    """

    def __init__(self, prepare: Callable[[], object], work: Callable[[Item], Result], threads: int | None) -> None:
        self._work = work
        self._process: BaseProcess | None = None
        self._pipe, theirs = multiprocessing.Pipe()
        with theirs, suppress(OSError):
            if usable_cores(threads) > 1 and may_fork():
                process = multiprocessing.get_context("fork").Process(target=self._serve, args=(prepare, theirs))
                fork_quietly(process.start)
                self._process = process

    def _serve(self, prepare: Callable[[], object], pipe: Connection) -> None:
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        self._pipe.close()  # so that the parent's end, however it comes, ends the wait
        with suppress(Exception):
            prepare()
            pipe.send(self._work(pipe.recv()))

    def begin(self, item: Item) -> Callable[[], Result]:
        """Returns the function that waits for the result."""

        def result() -> Result:
            with suppress(OSError, EOFError):
                return self._pipe.recv()
            return self._work(item)

        try:
            self._pipe.send(item)
        except Exception:  # pickling has many kinds
            self.close()
        return result

    def close(self) -> None:
        self._pipe.close()
        if self._process:
            self._process.kill()
            self._process.join()
