"""image_transport's /zstd topics: a CompressedImage whose data is a whole Image, packed.

The data is the height, the width, is_bigendian, the step and the encoding's length, all little-endian, then the
encoding and the packed pixels. Despite its name the plugin packs with gzip, and only its later versions with zstd.
"""

from __future__ import annotations

import struct
from dataclasses import dataclass

from hybrid_calib_ros.formats.compression import GZIP_MAGIC, ZSTD_MAGIC, unpack

_HEADER = struct.Struct("<II?II")
_LONGEST_ENCODING = 64


@dataclass(frozen=True)
class PackedImage:
    height: int
    width: int
    is_bigendian: bool
    step: int
    encoding: str
    packed: bytes

    @staticmethod
    def of(data: bytes) -> PackedImage | None:
        """None for data in any other layout, such as a JPEG."""
        if len(data) < _HEADER.size:
            return None
        height, width, is_bigendian, step, length = _HEADER.unpack_from(data)
        start = _HEADER.size + length
        if not (0 < length <= _LONGEST_ENCODING and data.startswith((GZIP_MAGIC, ZSTD_MAGIC), start)):
            return None
        encoding = data[_HEADER.size : start].decode(errors="replace")
        return PackedImage(height, width, is_bigendian, step, encoding, data[start:])

    def fields(self) -> tuple[bytes, str, int, int, int, bool]:
        """The Image's data, encoding, width, height, step and is_bigendian."""
        data = unpack("gzip" if self.packed.startswith(GZIP_MAGIC) else "zstd", self.packed)
        return data, self.encoding, self.width, self.height, self.step, self.is_bigendian
