from array import array

import cv2
import numpy as np
from camera_encodings import encode, zstd_transport
from sensor_msgs.msg import CompressedImage, Image

from hybrid_calib_ros.nodes.messages.images import grey_from_message
from hybrid_calib_ros.nodes.messages.raw_pixels import image_size_of, pixels_from_message

GREY = np.random.default_rng(0).integers(0, 255, (32, 48), np.uint8)


def test_a_zstd_message_gives_every_node_what_its_raw_twin_does():
    for encoding in ("rgb8", "mono16", "bayer_grbg8", "yuv422", "nv21"):
        fields = encode(GREY, encoding, padding=2, tint=(1, 0.6, 0.2))
        raw = Image(**fields | {"data": array("B", fields["data"]), "is_bigendian": 0})
        packed = CompressedImage(format="zstd", data=array("B", zstd_transport(fields)))
        assert image_size_of(packed) == (48, 32)
        assert np.array_equal(grey_from_message(packed), grey_from_message(raw))
        (pixels, name), (raw_pixels, raw_name) = pixels_from_message(packed), pixels_from_message(raw)
        assert name == raw_name and np.array_equal(pixels, raw_pixels)


def test_a_compressed_message_keeps_its_colours_and_its_grey():
    def received(image_format, pixels):
        data = array("B", cv2.imencode(".tiff", pixels)[1].tobytes())
        return pixels_from_message(CompressedImage(format=image_format, data=data))

    orange = np.full((32, 48, 3), (250, 120, 10), np.uint8)
    pixels, encoding = received("rgb8; tiff compressed ", orange)
    assert encoding == "rgb8" and np.array_equal(pixels, orange)
    pixels, encoding = received("bayer_rggb8; jpeg compressed mono8", GREY)
    assert encoding == "mono8" and np.array_equal(pixels, GREY)
