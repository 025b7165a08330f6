"""Image messages to and from arrays."""

from __future__ import annotations

from contextlib import suppress
from functools import cache
from typing import Any

import cv2
from sensor_msgs.msg import CompressedImage
from sensor_msgs.msg import Image as ImageMessage
from std_msgs.msg import Header

from hybrid_calib_ros.basics.arrays import Image
from hybrid_calib_ros.basics.image_grid import checked_image_size
from hybrid_calib_ros.formats.images.encodings import decode_compressed_grey, decode_grey
from hybrid_calib_ros.nodes.messages.raw_pixels import pixels_to_message

# What every build of cv_bridge reads right, as long as the rows are not padded. Some misread 16 bits or ignore `step`.
_BRIDGED = {"mono8": (1, None), "bgr8": (3, cv2.COLOR_BGR2GRAY), "rgb8": (3, cv2.COLOR_RGB2GRAY)}


@cache
def _bridge() -> Any:
    try:
        from cv_bridge import CvBridge

        return CvBridge()
    except (ImportError, AttributeError, SystemError):  # absent, or built for another NumPy or OpenCV
        return None


def grey_from_message(message: ImageMessage | CompressedImage) -> Image:
    """Raises InputError, naming the cause, for an unknown encoding or a damaged image."""
    if isinstance(message, CompressedImage):
        return decode_compressed_grey(message.data, message.format)
    width, height = checked_image_size((message.width, message.height))
    channels, to_grey = _BRIDGED.get(message.encoding, (0, None))
    tight = message.step == width * channels and len(message.data) == height * message.step
    if channels and tight and not message.is_bigendian and _bridge():
        with suppress(TypeError, KeyError, ValueError):  # the PyPI port does not know OpenCV 5's type numbers
            pixels = _bridge().imgmsg_to_cv2(message)
            if pixels.dtype == "uint8" and pixels.shape == ((height, width, 3) if channels == 3 else (height, width)):
                return pixels if to_grey is None else cv2.cvtColor(pixels, to_grey)
    return decode_grey(message.data, message.encoding, width, height, message.step, bool(message.is_bigendian))


def image_to_message(pixels: Image, header: Header) -> ImageMessage:
    """Grey as mono8, and three channels as bgr8."""
    return pixels_to_message(pixels, "mono8" if pixels.ndim == 2 else "bgr8", header)


def stamp_s_of(header: Any) -> float:
    return float(header.stamp.sec + 1e-9 * header.stamp.nanosec)
