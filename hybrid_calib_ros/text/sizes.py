"""Sizes as people type them: 8x6, 8X6, 8 × 6."""

from __future__ import annotations

import re
import unicodedata

from hybrid_calib_ros.errors import InputError

_SIZE = re.compile(r"([0-9]{1,9})\s*[x×*\u0445\u2715]\s*([0-9]{1,9})")  # with the Cyrillic and the dingbat cross


def parse_size(text: str, what: str = "the size") -> tuple[int, int]:
    """The two positive whole numbers of `text`, in the order given. `what` names the setting in the error."""
    match = _SIZE.fullmatch(unicodedata.normalize("NFKC", str(text)).strip().lower())
    if not match or int(match[1]) == 0 or int(match[2]) == 0:
        raise InputError(f"{what} must be two positive whole numbers joined by an x, such as 8x6, not {text!r:.60}")
    return int(match[1]), int(match[2])
