"""How the images that arrive relate to the size at which the camera was calibrated."""

from __future__ import annotations

import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass

from hybrid_calib_ros.basics.arrays import ImageSize
from hybrid_calib_ros.errors import InputError
from hybrid_calib_ros.readout import WHOLE_FRAME, Readout
from hybrid_calib_ros.text.sizes import parse_size


@dataclass(frozen=True)
class ImageFit:
    """Either the calibration is scaled to `full_size`, or `readout` gives the images, or neither is needed."""

    full_size: ImageSize
    readout: Readout = WHOLE_FRAME


def fit_images(calibrated: ImageSize, arriving: ImageSize, readouts: Iterable[Readout], *, rescale: bool) -> ImageFit:
    """By the first of `readouts` that explains the size. None is guessed: sizes cannot tell binning from a crop."""
    for readout in (*readouts, WHOLE_FRAME):
        with suppress(InputError):
            if readout.image_size(calibrated) == arriving:
                return ImageFit(calibrated, readout)
    sizes = "the images are {}x{}, but the calibration is for {}x{}".format(*arriving, *calibrated)
    # Each side of a resized image may have been rounded by up to a pixel.
    same_shape = abs(arriving[0] * calibrated[1] - arriving[1] * calibrated[0]) <= max(calibrated)
    if same_shape and rescale:
        return ImageFit(arriving)
    remedy = ", set rescale if they are the same view resized," if same_shape else " (their shapes differ),"
    raise InputError(f"{sizes}. Set binning or roi if the camera bins or crops{remedy} or calibrate at this size")


def parse_readout(binning: str, roi: str) -> Readout:
    """From '2' or '2x2', and 'WIDTHxHEIGHT+X+Y'. Either may be empty."""
    factors = parse_size(f"{binning}x{binning}" if binning.isdigit() else binning or "1x1", "the binning")
    if not roi:
        return Readout(factors)
    if not (match := re.fullmatch(r"([^+]+)\+\s*([0-9]{1,9})\s*\+\s*([0-9]{1,9})", roi)):
        raise InputError(f"the roi must be WIDTHxHEIGHT+X+Y, such as 1280x720+320+180, not {roi!r:.60}")
    return Readout(factors, (int(match[2]), int(match[3]), *parse_size(match[1], "the roi's size")))
