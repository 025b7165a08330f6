"""A grey picture as a camera would send it in each encoding, written from the encodings' definitions."""

import gzip
import struct

import numpy as np

COLOUR = [order + bits for order in ("rgb", "bgr", "rgba", "bgra") for bits in ("8", "16")]
BAYER = [f"bayer_{order}{bits}" for order in ("rggb", "bggr", "gbrg", "grbg") for bits in ("8", "16")]
YUV = ["yuv422", "uyvy", "yuv422_yuy2", "yuyv", "nv21", "nv24"]
ENCODINGS = ["mono8", "mono16", *COLOUR, *BAYER, *YUV, "8UC1", "8UC3", "16UC1", "32FC1"]


def encode(grey, encoding, *, bits=16, big_endian=False, padding=0, tint=(1.0, 1.0, 1.0)):
    """The fields of a sensor_msgs/Image. `tint` scales red, green and blue; `bits` are those used of 16."""
    height, width = grey.shape
    planes = {letter: np.rint(grey * share) for letter, share in zip("rgb", tint, strict=True)}
    planes |= {"a": np.full_like(grey, 255), "y": grey, "c": np.full_like(grey, 128)}
    if encoding in BAYER:
        pixels = np.zeros(grey.shape)
        for index, letter in enumerate(encoding[6:10]):
            pixels[index // 2 :: 2, index % 2 :: 2] = planes[letter][index // 2 :: 2, index % 2 :: 2]
    else:
        packed = {"yuv422": "cy", "uyvy": "cy", "yuv422_yuy2": "yc", "yuyv": "yc", "8UC3": "bgr"}
        order = encoding.rstrip("168") if encoding in COLOUR else packed.get(encoding, "y")
        pixels = np.dstack([planes[letter] for letter in order])
    byte_order = ">" if big_endian else "<"
    if "16" in encoding:
        pixels = (pixels.astype(np.uint16) << (bits - 8)).astype(f"{byte_order}u2")
    else:
        pixels = (pixels / 255).astype(f"{byte_order}f4") if encoding == "32FC1" else pixels.astype(np.uint8)
    rows = np.pad(pixels.reshape(height, -1).view(np.uint8), ((0, 0), (0, padding)), constant_values=255)
    chroma = bytes([128]) * int({"nv21": 0.5, "nv24": 2}.get(encoding, 0) * rows.size)
    fields = {"encoding": encoding, "width": width, "height": height, "step": rows.shape[1]}
    return {"data": rows.tobytes() + chroma, **fields, "is_bigendian": big_endian}


def zstd_transport(fields, compress=gzip.compress):
    """The data of the CompressedImage that zstd_image_transport publishes for the Image `fields`."""
    name = fields["encoding"].encode()
    header = struct.pack("<IIBII", *(fields[key] for key in ("height", "width", "is_bigendian", "step")), len(name))
    return header + name + compress(fields["data"])
