"""An image file's bytes to pixels. What a PNG or a JPEG says of itself is checked before any pixel is decoded."""

from __future__ import annotations

import struct
from contextlib import suppress

import cv2
import numpy as np

from hybrid_calib_ros.basics.arrays import Image, ImageSize
from hybrid_calib_ros.basics.image_grid import checked_image_size
from hybrid_calib_ros.errors import InputError

_PNG, _JPEG, _JPEG_END = b"\x89PNG\r\n\x1a\n", b"\xff\xd8", b"\xff\xd9"
_FRAME_MARKERS = frozenset(range(0xC0, 0xD0)) - {0xC4, 0xC8, 0xCC}
_SCAN_MARKER = 0xDA
_MAX_SEGMENTS = 10_000
_UNREADABLE = "the file is damaged, or in a format that this OpenCV cannot read"


def decode_file(data: bytes, flags: int, refusal: str = _UNREADABLE) -> Image:
    """`cv2.imdecode`, within the limits. Raises InputError with the `refusal` where that gives no image."""
    check_encoded_image(data)
    with suppress(cv2.error):
        if (image := cv2.imdecode(np.frombuffer(data, np.uint8), flags)) is not None:
            checked_image_size(image.shape[1::-1])
            return image
    raise InputError(refusal)


def check_encoded_image(data: bytes) -> ImageSize | None:
    """The stated size, or None for another format.

    Refuses a size past the limits, and a JPEG that is cut short, which libjpeg would fill with grey in silence.
    """
    if data.startswith(_PNG) and data[12:16] == b"IHDR" and len(data) >= 24:
        return checked_image_size(struct.unpack_from(">II", data, 16))
    return _check_jpeg(data) if data.startswith(_JPEG) else None


def _check_jpeg(data: bytes) -> ImageSize | None:
    """Walks the segments, since a thumbnail before the pixels and a phone's video after them hold markers too."""
    at, size = len(_JPEG), None
    for _ in range(_MAX_SEGMENTS):
        if at + 9 > len(data) or data[at] != 0xFF:
            break
        marker, length, _, height, width = struct.unpack_from(">BHBHH", data, at + 1)
        if marker in _FRAME_MARKERS:
            size = checked_image_size((width, height))
        if marker == _SCAN_MARKER:
            if data.find(_JPEG_END, at + length) < 0:
                raise InputError("the JPEG image is damaged: it is cut short")
            break
        at += 1 if marker == 0xFF else 2 + length  # 0xFF is padding
    return size
