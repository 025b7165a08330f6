"""The pixel encodings of sensor_msgs/Image and CompressedImage, decoded to 8-bit grey without ROS."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Any

import cv2
import numpy as np

from hybrid_calib_ros.arrays import Image
from hybrid_calib_ros.errors import InputError
from hybrid_calib_ros.formats.images.depth import to_grey8
from hybrid_calib_ros.formats.images.header import check_encoded_image
from hybrid_calib_ros.observations import checked_image_size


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
    layout, pixels = _layout_of(encoding), decode_pixels(data, encoding, width, height, step, is_bigendian)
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


def decode_compressed_pixels(data: Any, image_format: str = "") -> Image:
    """The fields of a sensor_msgs/CompressedImage as stored: grey, BGR or BGRA, of any depth."""
    return _decompress(data, image_format, cv2.IMREAD_UNCHANGED)


def _decompress(data: Any, image_format: str, flags: int) -> Image:
    raw = np.frombuffer(data, np.uint8)
    check_encoded_image(raw.tobytes())
    try:
        image = cv2.imdecode(raw, flags) if raw.size else None
    except cv2.error:
        image = None
    if image is None:
        named = f" ({image_format[:60]!r})" if image_format else ""
        raise InputError(f"the compressed image{named} is damaged, or in a format that OpenCV cannot read")
    checked_image_size(image.shape[1::-1])
    return image


def decode_compressed_grey(data: Any, image_format: str = "") -> Image:
    """The fields of a sensor_msgs/CompressedImage as grey."""
    image = _decompress(data, image_format, cv2.IMREAD_ANYDEPTH | cv2.IMREAD_IGNORE_ORIENTATION)
    # image_transport compresses a mosaic as it is, and names it first: "bayer_rggb8; png compressed ".
    source = image_format.split(";")[0].strip().lower()
    if source.startswith("bayer") and source in _LAYOUTS and image.dtype.kind == "u":
        image = cv2.cvtColor(image, _LAYOUTS[source].to_grey or 0)
    return to_grey8(image)
