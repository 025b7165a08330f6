"""The pixel encodings of sensor_msgs/Image and CompressedImage, decoded to 8-bit grey without ROS."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Any

import cv2
import numpy as np

from hybrid_calib_ros.basics.arrays import Image, ImageSize
from hybrid_calib_ros.basics.image_grid import checked_image_size
from hybrid_calib_ros.errors import InputError
from hybrid_calib_ros.formats.images.depth import to_grey8
from hybrid_calib_ros.formats.images.files import check_encoded_image, decode_file
from hybrid_calib_ros.formats.images.zstd_transport import PackedImage


@dataclass(frozen=True)
class _Layout:
    dtype: str
    channels: int = 1
    to_grey: int | None = None  # OpenCV's conversion code
    luma_channel: int | None = None
    planes: float = 1.0  # the size of a planar image, in luma planes


def _layouts() -> dict[str, _Layout]:
    layouts = {}
    for bits, dtype in (("8", "u1"), ("16", "u2")):
        layouts[f"mono{bits}"] = _Layout(dtype)
        for order in ("rgb", "bgr", "rgba", "bgra"):
            layouts[order + bits] = _Layout(dtype, len(order), getattr(cv2, f"COLOR_{order.upper()}2GRAY"))
        # ROS names a mosaic by its first two rows, OpenCV by the second row's second and third pixels.
        for ros, opencv in (("rggb", "BG"), ("bggr", "RG"), ("gbrg", "GR"), ("grbg", "GB")):
            layouts[f"bayer_{ros}{bits}"] = _Layout(dtype, 1, getattr(cv2, f"COLOR_Bayer{opencv}2GRAY"))
    layouts["yuv422"] = layouts["uyvy"] = _Layout("u1", 2, luma_channel=1)
    layouts["yuv422_yuy2"] = layouts["yuyv"] = _Layout("u1", 2, luma_channel=0)
    layouts["nv21"] = layouts["nv12"] = _Layout("u1", planes=1.5)
    layouts["nv24"] = _Layout("u1", planes=3.0)
    return layouts


_LAYOUTS = _layouts()
_PLAIN_COLOURS = {1: "mono", 3: "bgr", 4: "bgra"}
_OPENCV_TYPE = re.compile(r"(8u|8s|16u|16s|32s|32f|64f)(?:c([134]))?")


def _layout_of(encoding: str) -> _Layout:
    name = encoding.strip().lower()
    if name in _LAYOUTS:
        return _LAYOUTS[name]
    if match := _OPENCV_TYPE.fullmatch(name):
        kind = {"u": "u", "s": "i", "f": "f"}[match[1][-1]]
        return _Layout(f"{kind}{int(match[1][:-1]) // 8}", int(match[2] or 1))
    raise InputError(
        f"the image encoding {encoding[:40]!r} is not known: set the camera to mono, rgb, bgr or Bayer in 8 or 16 "
        "bits, yuv422, yuv422_yuy2, nv21 or nv24"
    )


def decode_grey(data: Any, encoding: str, width: int, height: int, step: int, is_bigendian: bool = False) -> Image:
    """The fields of a sensor_msgs/Image as grey. `data` is any buffer of bytes, and the result may share its memory."""
    return _grey(decode_pixels(data, encoding, width, height, step, is_bigendian), encoding)


def _grey(pixels: Image, encoding: str) -> Image:
    layout = _layout_of(encoding)
    if layout.luma_channel is not None:
        return np.ascontiguousarray(pixels[:, :, layout.luma_channel])
    return to_grey8(pixels if layout.to_grey is None else cv2.cvtColor(pixels, layout.to_grey))


def decode_pixels(data: Any, encoding: str, width: int, height: int, step: int, is_bigendian: bool = False) -> Image:
    """(height, width, channels) as stored, unpadded and in this machine's byte order. Of planar YUV, the luma plane."""
    layout = _layout_of(encoding)
    width, height = checked_image_size((width, height))
    raw = np.frombuffer(data, np.uint8)
    dtype = np.dtype((">" if is_bigendian else "<") + layout.dtype)
    row_bytes = width * layout.channels * dtype.itemsize
    stride = int(step) or row_bytes
    if layout.planes > 1 and stride * height * layout.planes > raw.size:
        stride = int(raw.size / (height * layout.planes))  # some drivers count the chroma planes into `step`
    if stride < row_bytes or raw.size < stride * (height - 1) + row_bytes:
        raise InputError(
            f"a {width}x{height} {encoding} image needs {height} rows of at least {row_bytes} bytes, but this one "
            f"has {raw.size} bytes and a step of {step}"
        )
    rows = np.ascontiguousarray(np.ndarray((height, row_bytes), np.uint8, raw, strides=(stride, 1)))
    return rows.view(dtype).astype(dtype.newbyteorder("="), copy=False).reshape(height, width, layout.channels)


def decode_compressed_pixels(data: Any, image_format: str = "") -> tuple[Image, str]:
    """The fields of a sensor_msgs/CompressedImage as the pixels that are stored in it, and their encoding."""
    data = bytes(data)
    if packed := PackedImage.of(data):
        return decode_pixels(*packed.fields()), packed.encoding
    pixels, encoding = _decompress(data, image_format, cv2.IMREAD_UNCHANGED), _stored_encoding(image_format)
    layout = _LAYOUTS.get(encoding)
    fits = layout and (layout.channels, layout.dtype) == (pixels[0, 0].size, pixels.dtype.str[1:])
    return pixels, encoding if fits else plain_encoding(pixels)


def decode_compressed_grey(data: Any, image_format: str = "") -> Image:
    """The fields of a sensor_msgs/CompressedImage as grey."""
    data = bytes(data)
    if packed := PackedImage.of(data):
        return decode_grey(*packed.fields())
    if _stored_encoding(image_format):
        return _grey(*decode_compressed_pixels(data, image_format))
    return to_grey8(_decompress(data, image_format, cv2.IMREAD_ANYDEPTH | cv2.IMREAD_IGNORE_ORIENTATION))


def compressed_size(data: Any, image_format: str = "") -> ImageSize:
    """From the header alone, where the format has one that is known here."""
    data = bytes(data)
    if packed := PackedImage.of(data):
        return checked_image_size((packed.width, packed.height))
    return check_encoded_image(data) or checked_image_size(decode_compressed_grey(data, image_format).shape[::-1])


def plain_encoding(pixels: Image) -> str:
    """ROS's name for grey, BGR or BGRA pixels."""
    channels, bits = pixels[0, 0].size, 8 * pixels.itemsize
    if channels in _PLAIN_COLOURS and pixels.dtype.name in ("uint8", "uint16"):
        return f"{_PLAIN_COLOURS[channels]}{bits}"
    return f"{bits}{pixels.dtype.kind.replace('i', 's').upper()}C{channels}"


def _stored_encoding(image_format: str) -> str:
    """A mosaic or an RGB order that the codec was given as it is. Empty for the grey and BGR that OpenCV assumes.

    image_transport writes "ORIGINAL; CODEC compressed STORED", and leaves STORED out where it converted nothing.
    """
    original, _, rest = image_format.lower().partition(";")
    stored = rest.partition("compressed")[2].strip() or original.strip()
    if "jpeg" in rest and stored.endswith("16"):  # a JPEG has 8 bits, whatever it was given
        stored = stored.removesuffix("16") + "8"
    return stored if stored.startswith(("bayer", "rgb") if rest else "bayer") and stored in _LAYOUTS else ""


def _decompress(data: bytes, image_format: str, flags: int) -> Image:
    named = f" ({image_format[:60]!r})" if image_format else ""
    return decode_file(data, flags, f"the compressed image{named} is damaged, or in a format that OpenCV cannot read")
