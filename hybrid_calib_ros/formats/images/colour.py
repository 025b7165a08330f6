"""Image files with their colours and their depth kept, for rectification. Calibration reads them as 8-bit grey."""

from __future__ import annotations

from pathlib import Path

import cv2
import numpy as np

from hybrid_calib_ros.basics import limits
from hybrid_calib_ros.basics.arrays import Image
from hybrid_calib_ros.errors import InputError
from hybrid_calib_ros.formats.image_sources.base import is_image_name, visible_entries
from hybrid_calib_ros.formats.images.files import decode_file
from hybrid_calib_ros.text.files import read_bytes


def list_images(path: Path) -> list[Path]:
    """The image file itself, or those in the folder."""
    if not path.exists():
        raise InputError(f"cannot read {path}: there is no such file or folder")
    entries = visible_entries(path) if path.is_dir() else [path]
    found = [each for each in entries if is_image_name(each.name) and each.is_file()]
    if not found:
        raise InputError(
            f"{path} {'holds no' if path.is_dir() else 'is not an'} image file (PNG, JPEG, TIFF and the like). "
            "For a bag, play it into the rectify node."
        )
    return found


def read_unchanged(path: Path) -> Image:
    """(height, width) or (height, width, channels) as the sensor took it: an EXIF orientation is ignored."""
    return decode_file(read_bytes(path, limits.MAX_IMAGE_FILE_BYTES), cv2.IMREAD_UNCHANGED)


def encode_lossless(image: Image) -> tuple[str, bytes]:
    """The suffix and the bytes of a PNG, or of a TIFF for what a PNG cannot hold."""
    suffix = ".png" if image.dtype in (np.uint8, np.uint16) else ".tiff"
    try:
        written, data = cv2.imencode(suffix, image)
    except cv2.error:
        written = False
    if not written:
        raise InputError(f"OpenCV cannot write an image of {image.dtype} and the shape {image.shape}")
    return suffix, data.tobytes()
