"""Image messages for the nodes that keep an image's colour and depth, or need only its size."""

from __future__ import annotations

import sys
from array import array

import cv2
from sensor_msgs.msg import CompressedImage
from sensor_msgs.msg import Image as ImageMessage
from std_msgs.msg import Header

from hybrid_calib_ros.basics.arrays import Image, ImageSize
from hybrid_calib_ros.basics.image_grid import checked_image_size
from hybrid_calib_ros.errors import InputError
from hybrid_calib_ros.formats.images.encodings import (
    compressed_size,
    decode_compressed_pixels,
    decode_pixels,
    plain_encoding,
)

# Neighbouring values of a mosaic or of YUV belong to different colours, so these cannot be interpolated as they are.
_TO_BGR = {
    "bayer_rggb": cv2.COLOR_BayerBG2BGR,
    "bayer_bggr": cv2.COLOR_BayerRG2BGR,
    "bayer_gbrg": cv2.COLOR_BayerGR2BGR,
    "bayer_grbg": cv2.COLOR_BayerGB2BGR,
    "yuv422": cv2.COLOR_YUV2BGR_UYVY,
    "uyvy": cv2.COLOR_YUV2BGR_UYVY,
    "yuv422_yuy2": cv2.COLOR_YUV2BGR_YUY2,
    "yuyv": cv2.COLOR_YUV2BGR_YUY2,
}


def image_size_of(message: ImageMessage | CompressedImage) -> ImageSize:
    if not isinstance(message, CompressedImage):
        return checked_image_size((message.width, message.height))
    return compressed_size(message.data, message.format)


def pixels_from_message(message: ImageMessage | CompressedImage) -> tuple[Image, str]:
    """Pixels that can be interpolated, and their encoding: the message's own where possible."""
    if isinstance(message, CompressedImage):
        pixels, encoding = decode_compressed_pixels(message.data, message.format)
    else:
        encoding = message.encoding
        pixels = decode_pixels(
            message.data, encoding, message.width, message.height, message.step, message.is_bigendian
        )
    name = encoding.strip().lower()
    if (code := _TO_BGR.get(name.removesuffix("8").removesuffix("16"))) is not None:
        try:
            pixels = cv2.cvtColor(pixels, code)
        except cv2.error:
            raise InputError(f"a {pixels.shape[1]}x{pixels.shape[0]} image cannot be {encoding}") from None
        return pixels, plain_encoding(pixels)
    return pixels, "mono8" if name.startswith("nv") else encoding


def pixels_to_message(pixels: Image, encoding: str, header: Header) -> ImageMessage:
    height, width = pixels.shape[:2]
    message = ImageMessage(header=header, width=width, height=height, encoding=encoding, step=pixels.nbytes // height)
    message.is_bigendian, message.data = int(sys.byteorder == "big"), array("B", pixels.tobytes())
    return message
