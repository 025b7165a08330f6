"""Work on a stream of frames with every core, in order and in bounded memory."""

from __future__ import annotations

import multiprocessing
import os
import signal
import sys
import threading
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from typing import Any, TypeVar

import cv2

from hybrid_calib_ros.basics.threads import thread_limit
from hybrid_calib_ros.errors import CalibrationError, InputError

Item = TypeVar("Item")
Result = TypeVar("Result")

_ITEMS_AHEAD = 2  # for each worker: one in hand and one waiting
_inherited_work: Callable[[Any], Any]  # set in each worker process


def usable_cores(threads: int | None) -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min(threads or cores, cores)


def may_fork() -> bool:
    """Another thread of the caller's may hold a lock, of BLAS or OpenCV, that no child could ever release."""
    return sys.platform == "linux" and threading.active_count() == 1 and not multiprocessing.current_process().daemon


def fork_quietly(fork: Callable[[], object]) -> None:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # about the idle threads of BLAS
        fork()


def map_in_order(work: Callable[[Item], Result], items: Iterable[Item], threads: int | None) -> Iterator[Result]:
    """Unlike Executor.map, this draws only a few items ahead. An error of `items` comes after the earlier results.

    Items and results must be picklable. `work` need not be, and must not rely on side effects.
    """
    if threads is not None and threads < 1:
        raise InputError(f"threads must be at least 1, not {threads}")
    workers, opencv_threads = usable_cores(threads), cv2.getNumThreads()
    cv2.setNumThreads(1)  # one frame a core is faster than all cores on each frame, and OpenCV's pool cannot fork
    try:
        with thread_limit(1):
            yield from map(work, items) if workers == 1 else _in_parallel(work, items, workers)
    except BrokenExecutor:
        raise CalibrationError(
            "a worker process died, perhaps for lack of memory; try again with --threads 1"
        ) from None
    finally:
        cv2.setNumThreads(opencv_threads)


def _in_parallel(work: Callable[[Item], Result], items: Iterable[Item], workers: int) -> Iterator[Result]:
    pool, task = _start_pool(work, workers)
    pending: deque[Future[Result]] = deque()
    try:
        try:
            for item in items:
                pending.append(pool.submit(task, item))
                if len(pending) >= _ITEMS_AHEAD * workers:
                    yield pending.popleft().result()
        except InputError:
            yield from (future.result() for future in pending)
            raise
        yield from (future.result() for future in pending)
    finally:
        pool.shutdown(cancel_futures=True)


def _start_pool(work: Callable[[Item], Result], workers: int) -> tuple[Executor, Callable[[Item], Result]]:
    """Detection holds Python's lock most of the time, so it takes processes to use the cores.

    They are forked, since other ways run the caller's script again. Where forking is unsafe, threads must do.
    """
    if may_fork():
        try:
            pool = ProcessPoolExecutor(workers, multiprocessing.get_context("fork"), _become_worker, (work,))
            fork_quietly(lambda: pool.submit(int))  # now, before a video decoder starts threads
            return pool, _run_inherited_work
        except (OSError, NotImplementedError):  # a container with no shared memory for semaphores
            pass
    return ThreadPoolExecutor(workers), work


def _become_worker(work: Callable[[Any], Any]) -> None:
    global _inherited_work
    _inherited_work = work
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C reaches the parent too, which shuts the pool down
    threading.Thread(target=_exit_with_parent, daemon=True).start()


def _exit_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _run_inherited_work(item: Any) -> Any:
    return _inherited_work(item)
