"""Writes that leave the old file or the new one, whenever the power goes."""

from __future__ import annotations

import os
import secrets
import shutil
import time
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path

from hybrid_calib_ros.text.files import PathLike

_SUFFIX = ".hybrid-calib-partial"


def write_atomically(path: PathLike, data: str | bytes) -> None:
    """Replace the file, making its folder if need be. Text is written as UTF-8. Raises OSError, naming `path`."""
    write_together({Path(path): data})


def write_together(files: Mapping[Path, str | bytes], withdrawn: Iterable[Path] = ()) -> None:
    """Replace several files, but none before all are on the disk, so that a full disk leaves the old set whole.

    The `withdrawn` files are deleted just before, so that a kill leaves none of them beside a new one.
    """
    staged: dict[Path, Path] = {}
    path = None
    try:
        for path, data in files.items():
            content = data.encode("utf-8", "backslashreplace") if isinstance(data, str) else data
            if path.exists() and not path.is_file():  # a pipe or /dev/stdout must not be replaced
                path.write_bytes(content)
                continue
            target = Path(os.path.realpath(path))  # a link stays a link
            target.parent.mkdir(parents=True, exist_ok=True)
            staged[target] = target.with_name(f".{secrets.token_hex(8)}{_SUFFIX}")
            with open(staged[target], "xb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
            with suppress(OSError):
                shutil.copymode(target, staged[target])
        emptied = set()
        for path in withdrawn:
            target = Path(os.path.realpath(path))
            if path.is_file():
                (target if target in staged else path).unlink()
                emptied.add(target.parent)
        for folder in emptied:
            sync_folder(folder)
        for path, temporary in staged.items():
            os.replace(temporary, path)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        for temporary in staged.values():
            with suppress(OSError):
                temporary.unlink()
    for folder in {target.parent for target in staged}:
        sync_folder(folder)


def sync_folder(folder: PathLike) -> None:
    """Make the folder's new and removed names durable. Some file systems cannot, and need not."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def remove_leftovers(folder: PathLike, older_than_s: float = 600.0) -> None:
    """Delete the partial files of writers that were killed. A younger one may belong to a running writer."""
    for leftover in Path(folder).glob(f".*{_SUFFIX}"):
        with suppress(OSError):
            if time.time() - leftover.stat().st_mtime >= older_than_s:
                leftover.unlink()
