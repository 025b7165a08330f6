"""A limit on the threads of NumPy and SciPy."""

from __future__ import annotations

from contextlib import AbstractContextManager, nullcontext
from typing import Any


def thread_limit(threads: int | None) -> AbstractContextManager[Any]:
    """The solver's matrices are small, so the default is one thread."""
    try:
        from threadpoolctl import threadpool_limits
    except ImportError:  # rosdep has no key for it; the nodes set the limit in their environment instead
        return nullcontext()
    return threadpool_limits(threads or 1, user_api="blas")
