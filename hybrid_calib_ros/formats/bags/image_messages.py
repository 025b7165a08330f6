"""sensor_msgs's Image and CompressedImage, as ROS 1 and ROS 2 serialise them. Every release has the same fields."""

from __future__ import annotations

import struct
from collections.abc import Callable
from functools import partial

from hybrid_calib_ros.basics.arrays import Image
from hybrid_calib_ros.errors import InputError
from hybrid_calib_ros.formats.bags.base import Message, Topic
from hybrid_calib_ros.formats.compression import ZSTD_MAGIC, DamagedData, unpack
from hybrid_calib_ros.formats.images.encodings import decode_compressed_grey, decode_grey

_RAW, _COMPRESSED = "sensor_msgs/Image", "sensor_msgs/CompressedImage"


def holds_images(topic: Topic) -> bool:
    is_depth = topic.name.endswith("/compressedDepth")
    return _kind(topic) in (_RAW, _COMPRESSED) and topic.serialisation in ("cdr", "ros1") and not is_depth


def stamp_and_loader(message: Message) -> tuple[float, Callable[[], Image]]:
    """The header's stamp in seconds, or else the time of recording, and a picklable call that decodes the image."""
    stamp_s, load = 0.0, _refuse_damaged
    try:
        fields = _Fields(message)
        stamp_s = fields.number("i") + 1e-9 * fields.number("I")
        fields.text()  # frame_id
        if _kind(message.topic) == _COMPRESSED:
            image_format = fields.text()
            load = partial(decode_compressed_grey, fields.counted(), image_format)
        else:
            height, width, encoding = fields.number("I"), fields.number("I"), fields.text()
            is_bigendian, step = bool(fields.number("B")), fields.number("I")
            load = partial(decode_grey, fields.counted(), encoding, width, height, step, is_bigendian)
    except (struct.error, DamagedData):
        pass
    return stamp_s or 1e-9 * message.received_ns, load


def _kind(topic: Topic) -> str:
    return topic.type_name.replace("/msg/", "/")


def _refuse_damaged() -> Image:
    raise InputError("the message is damaged")


class _Fields:
    """Both start after four bytes: ROS 1's sequence number, or CDR's byte order. Only CDR aligns its numbers."""

    def __init__(self, message: Message) -> None:
        self._data, self._at, self._is_cdr = message.data, 4, message.topic.serialisation == "cdr"
        if self._is_cdr and self._data.startswith(ZSTD_MAGIC):  # recorded with --compression-mode message
            self._data = unpack("zstd", self._data)
        self._order = ">" if self._is_cdr and not struct.unpack_from("xB", self._data)[0] % 2 else "<"

    def number(self, code: str) -> int:
        size = struct.calcsize(code)
        self._at += size + (-self._at % size if self._is_cdr else 0)
        return struct.unpack_from(self._order + code, self._data, self._at - size)[0]

    def counted(self) -> bytes:
        size = self.number("I")
        self._at += size
        return struct.unpack_from(f"{size}s", self._data, self._at - size)[0]

    def text(self) -> str:
        return self.counted().rstrip(b"\0").decode(errors="replace")
