"""Pixels of any depth as the 8-bit grey that the detectors take."""

from __future__ import annotations

from typing import Any

import cv2
import numpy as np

from hybrid_calib_ros.basics.arrays import Floats, Image
from hybrid_calib_ros.errors import InputError

_MIN_GREY_LEVELS = 64  # an image or a board that would span fewer is stretched
_VISIBLE_NOISE = 1.0  # grey levels; where the noise is as large as this, rounding hides nothing
_BOARD_MARGIN = 0.5  # of its contrast, kept below its dark and above its light for uneven heat or light
_BULK = (15, 85)  # percentiles that leave out a hot patch or a cold sky


def to_grey8(array: Any) -> Image:
    """Grey, BGR or BGRA pixels of any depth as 8-bit grey.

    A deep image is scaled by the bits that it really uses, or, where that would flatten a board, by the board's levels.
    """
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
    shift = max(0, int(high).bit_length() - 8) if pixels.dtype == np.uint16 else None
    if shift and high - low < _MIN_GREY_LEVELS << shift:
        shift = None
    if shift != 0 and (curve := _tone_curve(pixels, sample, 1 << shift if shift else (high - low) / 255)):
        return _mapped(pixels, *curve)
    if shift is None:
        return _mapped(pixels, [low, high], [0, 255 if high - low > 1e-30 else 0])
    return np.minimum(pixels >> shift, 255).astype(np.uint8)


def _tone_curve(pixels: Floats, sample: Floats, step: float) -> tuple[list[float], list[float]] | None:
    """Levels and their greys, where a plain scale of `step` levels to a grey could lose a board."""
    from hybrid_calib_ros.targets.deep_frames import board_levels, noise_of  # 8-bit images need no detector

    noise, low, high = noise_of(pixels), float(sample.min()), float(sample.max())
    if noise >= _VISIBLE_NOISE * step or not 1e-30 < step < 1e30:
        return None
    if board := board_levels(pixels):
        dark, light = board
        if not 0 < light - dark < _MIN_GREY_LEVELS * step:
            return None
        margin = _BOARD_MARGIN * (light - dark)
        return [max(low, dark - margin), min(high, light + margin)], [0, 255]
    # A board too small for that look may be anywhere: the bulk gets up to half of the greys, and nothing is clipped.
    dark, light = np.percentile(sample[::2, ::2], _BULK).tolist()
    greys = min(128.0, (light - dark) / max(noise / _VISIBLE_NOISE, 1e-30))
    if greys <= 4 * (light - dark) / step:
        return None
    tails = np.sqrt([dark - low, high - light])  # the root leaves the short tail some greys beside a very long one
    below = (255 - greys) * float(tails[0] / tails.sum())
    return [low, dark, light, high], [0, below, below + greys, 255]


def _mapped(pixels: Floats, levels: list[float], greys: list[float]) -> Image:
    if pixels.dtype == np.uint16:
        return np.rint(np.interp(np.arange(int(pixels.max()) + 1), levels, greys)).astype(np.uint8)[pixels]
    return np.rint(np.interp(pixels, levels, greys)).astype(np.uint8)
