"""Work on a stream of frames with every core, in order and in bounded memory."""

from __future__ import annotations

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

import cv2

from hybrid_calib_ros.errors import InputError
from hybrid_calib_ros.threads import thread_limit

Item = TypeVar("Item")
Result = TypeVar("Result")


def map_in_order(work: Callable[[Item], Result], items: Iterable[Item], threads: int | None) -> Iterator[Result]:
    """Unlike Executor.map, this draws only a few items ahead. An error of `items` comes after the earlier results."""
    if threads is not None and threads < 1:
        raise InputError(f"threads must be at least 1, not {threads}")
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    workers = min(threads or cores, cores)
    pending: deque[Future[Result]] = deque()
    pool, opencv_threads = ThreadPoolExecutor(workers), cv2.getNumThreads()
    cv2.setNumThreads(1)  # one frame a core is faster than all cores on each frame
    try:
        with thread_limit(1):
            try:
                for item in items:
                    pending.append(pool.submit(work, item))
                    if len(pending) > workers + 1:
                        yield pending.popleft().result()
            except InputError:
                yield from (future.result() for future in pending)
                raise
            yield from (future.result() for future in pending)
    finally:
        pool.shutdown(cancel_futures=True)
        cv2.setNumThreads(opencv_threads)
