"""Binning and cropping: how the pixels of a delivered image lie on the calibrated one."""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Integral

import numpy as np

from hybrid_calib_ros.basics.arrays import Floats, ImageSize
from hybrid_calib_ros.errors import InputError


@dataclass(frozen=True)
class Readout:
    """As in CameraInfo: a binning of 0 means 1, and `roi` is x, y, width and height in unbinned pixels, or all zero."""

    binning: tuple[int, int] = (1, 1)
    roi: tuple[int, int, int, int] = (0, 0, 0, 0)

    def __post_init__(self) -> None:
        for field, count in (("binning", 2), ("roi", 4)):
            values = tuple(getattr(self, field))
            if len(values) != count or not all(isinstance(value, Integral) and int(value) >= 0 for value in values):
                raise InputError(f"{field} must be {count} whole numbers, none negative, not {list(values)}")
            object.__setattr__(self, field, tuple(max(int(value), int(field == "binning")) for value in values))
        if any(self.roi) and not all(self.roi[2:]):
            raise InputError(f"the roi {list(self.roi)} (x, y, width, height) is empty; all zero means the whole frame")

    def image_size(self, full_size: ImageSize) -> ImageSize:
        """The size of the delivered image."""
        x, y, width, height = self.roi if any(self.roi) else (0, 0, *full_size)
        if x + width > full_size[0] or y + height > full_size[1]:
            raise InputError(
                f"the roi {list(self.roi)} (x, y, width, height) leaves the {full_size[0]}x{full_size[1]} image"
            )
        if width < self.binning[0] or height < self.binning[1]:
            raise InputError(f"the binning {list(self.binning)} leaves nothing of a {width}x{height} image")
        return width // self.binning[0], height // self.binning[1]

    def to_full(self, pixels: Floats) -> Floats:
        """Delivered pixels (N, 2) to calibrated ones. A binned pixel's centre is the middle of those it merges."""
        return (np.asarray(pixels) + 0.5) * self.binning - 0.5 + self.roi[:2]

    def from_full(self, pixels: Floats) -> Floats:
        return (np.asarray(pixels) - self.roi[:2] + 0.5) / self.binning - 0.5


WHOLE_FRAME = Readout()
