"""The one place where users' text files are opened and decoded."""

from __future__ import annotations

import codecs
import logging
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from hybrid_calib_ros.basics import limits
from hybrid_calib_ros.errors import InputError

PathLike = str | os.PathLike[str]

_log = logging.getLogger(__name__)
_CHUNK_BYTES = 2**22
_CODE_FENCE = re.compile(r"^```[\w-]* *$", re.MULTILINE)  # copied along from a web page
_DOUBLE_BYTE_PAGES = {"Shift JIS": "cp932", "GBK": "gbk", "Big5": "cp950"}
# Kana and bytes that Windows-1252 lacks, or a backslash after a symbol or after two accented letters.
_NOT_WESTERN = re.compile(rb"[\x81-\x83\x8d\x8f\x90][\x40-\xfc]|(?:[\x81-\xbf]|[\x80-\xff]{2})\\")
# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


@contextmanager
def naming(path: PathLike) -> Iterator[None]:
    """An InputError then starts with the file that it is about."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"{path}: {error}") from None


def read_bytes(path: PathLike, max_bytes: int) -> bytes:
    """The whole file, which may be a pipe. A longer one than `max_bytes` is refused without being read."""
    too_large = InputError(f"{path}: the file is larger than the limit of {max_bytes / 2**20:g} MB")
    try:
        with open(path, "rb") as file:
            if os.fstat(file.fileno()).st_size > max_bytes:
                raise too_large
            chunks, size = [], 0
            while chunk := file.read(_CHUNK_BYTES):
                chunks.append(chunk)
                size += len(chunk)
                if size > max_bytes:
                    raise too_large
            return b"".join(chunks)
    except OSError as error:
        cause = "it is a folder, not a file" if Path(path).is_dir() else error.strerror
        raise InputError(f"cannot read {path}: {cause}") from None


def read_text(path: PathLike, max_bytes: int = limits.MAX_SETTINGS_FILE_BYTES) -> str:
    """The file's text, with no byte-order mark and with every line ending in a plain newline."""
    if "\0" in str(path):
        raise InputError(f"cannot read {path!r}: a path cannot hold a NUL character")
    return decode_text(read_bytes(path, max_bytes), str(path))


def decode_text(data: bytes, source: str) -> str:
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None) or _unmarked_encoding(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(encoding, "replace").count("\n") + 1
        if encoding != "utf-8" or b"\0" in data:
            raise InputError(f"{source}, line {line}: this is not text, or the file is damaged or cut short") from None
        # Numbers and keys are ASCII, so a wrong guess at the code page can only misspell a name or a comment.
        page, text = _in_a_code_page(data)
        _log.warning("%s, line %d: not UTF-8, so read as %s; if names look wrong, save it as UTF-8", source, line, page)
    text = text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n").removesuffix("\x1a")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(f"{source}, line {line}: this is not text, or the file is damaged (it holds a NUL byte)")
    return _CODE_FENCE.sub("", text) if "```" in text else text


def _in_a_code_page(data: bytes) -> tuple[str, str]:
    """The page's name, and the text. In a double-byte page a letter's second half may look like a backslash."""
    readings = []
    for name, encoding in _DOUBLE_BYTE_PAGES.items() if _NOT_WESTERN.search(data) else ():
        with suppress(UnicodeDecodeError):
            readings.append((name, data.decode(encoding)))
    western = "Windows-1252", data.decode("cp1252", "backslashreplace")
    return min(readings, key=lambda reading: reading[1].count("\\"), default=western)


def _unmarked_encoding(data: bytes) -> str:
    """Mostly ASCII text in UTF-16 has a zero in every other byte."""
    even, odd = data[0:4096:2], data[1:4096:2]
    if odd.count(0) > len(odd) / 2 > 4 * even.count(0):
        return "utf-16-le"
    if even.count(0) > len(even) / 2 > 4 * odd.count(0):
        return "utf-16-be"
    return "utf-8"
