"""Settings for a process that runs one command and ends. A program that calls the library keeps its own."""

from __future__ import annotations

import atexit
import ctypes
import gc
import os
import sys
from contextlib import suppress
from importlib.util import LazyLoader, find_spec, module_from_spec

_OBJECTS_BETWEEN_COLLECTIONS = 200_000  # more than the libraries make as they load
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3  # of glibc's mallopt
_KEPT_BYTES, _LARGEST_KEPT_BLOCK_BYTES = 256 * 2**20, 32 * 2**20


def tune_for_one_command() -> None:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # or each copy of it starts threads that only spin
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)  # spares the search for garbage among all the modules, as Python ends
    _keep_freed_memory()
    _load_on_first_use("f2py", "testing")


def _keep_freed_memory() -> None:
    """glibc hands large arrays back to the kernel, which must then clear each page again for the next one."""
    if sys.platform == "linux":
        with suppress(AttributeError, OSError):  # another C library
            mallopt = ctypes.CDLL(None).mallopt
            mallopt(_M_TRIM_THRESHOLD, _KEPT_BYTES)
            mallopt(_M_MMAP_THRESHOLD, _LARGEST_KEPT_BLOCK_BYTES)


def _load_on_first_use(*numpy_packages: str) -> None:
    """SciPy copies all of NumPy's names, and so would load these large packages, which neither it nor we use."""
    import numpy

    for name in numpy_packages:
        if f"numpy.{name}" not in sys.modules and (spec := find_spec(f"numpy.{name}")) and spec.loader:
            spec.loader = LazyLoader(spec.loader)
            sys.modules[spec.name] = module = module_from_spec(spec)
            spec.loader.exec_module(module)
            setattr(numpy, name, module)
