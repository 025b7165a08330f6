"""Ends a process whose executor hangs, with its threads' stacks and the status 1, so that the launch restarts it."""

from __future__ import annotations

import faulthandler
import os
import re
import sys
import threading
import time
import traceback
from contextlib import suppress
from pathlib import Path

from hybrid_calib_ros.errors import InputError

_VARIABLE = "HYBRID_CALIB_WATCHDOG_S"
_DEFAULT_LIMIT_S = 60.0  # no callback comes near it, but Fast DDS can loop for ever inside one
_LOOKS_PER_LIMIT = 4


class Watchdog:
    """Set `fed_s` to `time.monotonic()` after each callback.

    faulthandler's timer does the ending, since it needs no GIL. A thread of ours puts that timer off.
    """

    def __init__(self) -> None:
        text = os.environ.get(_VARIABLE, "").strip()
        if not re.fullmatch(r"[0-9]{0,6}", text):
            raise InputError(f"{_VARIABLE} must be a whole number of seconds, or 0 for no watchdog, not {text!r:.40}")
        self._limit_s = float(text or _DEFAULT_LIMIT_S)
        self.fed_s = 0.0
        self._stopped = threading.Event()
        self._thread = threading.Thread(target=self._watch, name="Watchdog", daemon=True)

    def __enter__(self) -> None:
        self.fed_s = time.monotonic()
        self._thread.start()

    def __exit__(self, *_: object) -> None:
        self._stopped.set()
        self._thread.join()
        faulthandler.cancel_dump_traceback_later()

    def _watch(self) -> None:
        while self._limit_s:
            if _is_debugged():
                self.fed_s = time.monotonic()
                faulthandler.cancel_dump_traceback_later()
            elif (left_s := self.fed_s + self._limit_s - time.monotonic()) > 0:
                faulthandler.dump_traceback_later(left_s, exit=True)
            if self._stopped.wait(self._limit_s / _LOOKS_PER_LIMIT):
                return


def _is_debugged() -> bool:
    if "pydevd" in sys.modules:  # VS Code and PyCharm stop our thread too, so the timer must never run
        return True
    with suppress(OSError):
        if re.search(rb"TracerPid:\s*[1-9]", Path("/proc/self/status").read_bytes()):  # gdb
            return True
    stacks = map(traceback.walk_stack, sys._current_frames().values())
    return any(frame.f_globals.get("__name__") in ("pdb", "bdb") for stack in stacks for frame, _ in stack)
