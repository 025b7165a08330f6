"""Pixels of any depth as the 8-bit grey that the detectors take."""

from __future__ import annotations

from typing import Any

import cv2
import numpy as np

from hybrid_calib_ros.arrays import Image
from hybrid_calib_ros.errors import InputError

_MIN_GREY_LEVELS = 64  # a deep image that spans fewer after dropping its low bits is stretched instead


def to_grey8(array: Any) -> Image:
    """Grey, BGR or BGRA pixels of any depth as 8-bit grey. Deep images are scaled by the bits that they really use."""
    pixels = np.asarray(array)
    if pixels.ndim == 3 and pixels.shape[2] in (1, 2):  # the second is alpha
        pixels = pixels[:, :, 0]
    if not pixels.size or not (pixels.ndim == 2 or (pixels.ndim == 3 and pixels.shape[2] in (3, 4))):
        raise InputError(f"an image must be grey, BGR or BGRA, not an array of the shape {pixels.shape}")
    if pixels.dtype not in (np.uint8, np.uint16):
        with np.errstate(over="ignore"):
            pixels = np.nan_to_num(pixels.astype(np.float32), nan=0.0, posinf=0.0, neginf=0.0)
    if pixels.ndim == 3:
        pixels = cv2.cvtColor(pixels, cv2.COLOR_BGR2GRAY if pixels.shape[2] == 3 else cv2.COLOR_BGRA2GRAY)
    pixels = np.ascontiguousarray(pixels)
    if pixels.dtype == np.uint8:
        return pixels
    # The range of a median-filtered sample, so that hot and dead pixels do not set it.
    skip = max(1, min(pixels.shape) // 240)
    sample = cv2.medianBlur(np.ascontiguousarray(pixels[::skip, ::skip]), 3)
    low, high = float(sample.min()), float(sample.max())
    if pixels.dtype == np.uint16:
        shift = max(0, int(high).bit_length() - 8)
        if shift == 0 or high - low >= _MIN_GREY_LEVELS << shift:
            return np.minimum(pixels >> shift, 255).astype(np.uint8)
    gain = 255 / (high - low) if high - low > 1e-30 else 0.0
    return np.rint((np.clip(pixels, low, high).astype(float) - low) * gain).astype(np.uint8)
