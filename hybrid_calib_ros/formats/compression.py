"""The codecs of bags and of image_transport, within a limit, and as far as damaged data goes."""

from __future__ import annotations

import importlib
import io
from collections.abc import Iterator
from contextlib import suppress
from typing import IO, Any

from hybrid_calib_ros.basics import limits
from hybrid_calib_ros.errors import InputError

ZSTD_MAGIC, GZIP_MAGIC = b"\x28\xb5\x2f\xfd", b"\x1f\x8b"
# Each codec's modules, any one of which will do, and its package. zstd is part of Python from 3.14 on.
_CODECS = {
    "zstd": (("compression.zstd", "backports.zstd", "zstandard"), "zstandard"),
    "lz4": (("lz4.frame",), "lz4"),
    "bz2": (("bz2",), ""),
    "gzip": (("gzip",), ""),
}
_BLOCK_BYTES = 2**20


class DamagedData(InputError):
    """Bytes that are cut short or garbled. What came before them is sound."""


def unpacked_blocks(codec: str, file: IO[bytes], most_bytes: int) -> Iterator[bytes]:
    stream, size = _open(codec, file), 0
    while True:
        try:
            block = stream.read1(_BLOCK_BYTES)
        except Exception as error:  # each library has errors of its own
            raise DamagedData(f"the {codec} data is damaged or cut short ({error!s:.100})") from None
        if not block:
            return
        if (size := size + len(block)) > most_bytes:
            raise InputError(f"the {codec} data unpacks to more than the limit of {most_bytes / 2**20:g} MB")
        yield block


def unpack(codec: str, data: bytes, *, salvage: bool = False) -> bytes:
    """With `salvage`, damaged data gives what comes before the damage."""
    blocks = []
    try:
        for block in unpacked_blocks(codec, io.BytesIO(data), limits.MAX_IMAGE_FILE_BYTES):
            blocks.append(block)
    except DamagedData:
        if not salvage:
            raise
    return b"".join(blocks)


def _open(codec: str, file: IO[bytes]) -> Any:
    if codec not in _CODECS:
        raise InputError(f"the compression {codec!r:.40} is none of {', '.join(_CODECS)}")
    modules, package = _CODECS[codec]
    for name in modules:
        with suppress(ImportError):
            return importlib.import_module(name).open(file, "rb")
    remedy = f": sudo apt install python3-{package}, or pip install {package}" if package else ""
    raise InputError(f"this is compressed with {codec}, which needs a library{remedy}")
