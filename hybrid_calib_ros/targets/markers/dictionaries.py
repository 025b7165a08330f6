"""The marker codes. OpenCV supplies their bits, which are the same in all its versions."""

from __future__ import annotations

from functools import cache

import cv2
import numpy as np

from hybrid_calib_ros.basics.arrays import Bools, Floats, Ints
from hybrid_calib_ros.errors import InputError

APRILGRID_DICTIONARY = "apriltag_36h11"
_OPENCV_NAMES = {
    **{f"{n}x{n}_{count}": f"DICT_{n}X{n}_{count}" for n in (4, 5, 6, 7) for count in (50, 100, 250, 1000)},
    "aruco_orig": "DICT_ARUCO_ORIGINAL",
    **{f"apriltag_{family}": f"DICT_APRILTAG_{family}" for family in ("16h5", "25h9", "36h10", "36h11")},
}
# Each smaller dictionary is the start of the largest one with as many bits.
LARGEST_DICTIONARIES = tuple(name for name in _OPENCV_NAMES if name.endswith("_1000") or name.startswith("a"))


def dictionary_name(text: str) -> str:
    """Our name for a dictionary given as ROS (`4x4_250`) or OpenCV (`DICT_4X4_250`) spells it."""
    name = str(text).strip().lower().replace("×", "x").removeprefix("dict_").replace("aruco_original", "aruco_orig")
    if name not in _OPENCV_NAMES:
        raise InputError(f"{text!r} is not a marker dictionary; choose from {', '.join(_OPENCV_NAMES)}")
    return name


@cache
def marker_codes(name: str) -> Bools:
    """(markers, n, n): True for white bits, rows from the top, without the border."""
    if not hasattr(cv2, "aruco"):
        raise InputError(
            f"this OpenCV ({cv2.__version__}) has no aruco module, which holds the marker codes: "
            "install OpenCV 4.7 or later, or opencv-contrib-python-headless"
        )
    dictionary = cv2.aruco.getPredefinedDictionary(getattr(cv2.aruco, _OPENCV_NAMES[name]))
    side, count = dictionary.markerSize, len(dictionary.bytesList)
    byte_count = (side**2 + 7) // 8
    bits = np.unpackbits(dictionary.bytesList.reshape(count, -1)[:, :byte_count].astype(np.uint8), axis=1)
    # A last byte that is not full keeps its bits at the low end.
    padding = 8 * byte_count - side**2
    bits = np.delete(bits, 8 * (byte_count - 1) + np.arange(padding), axis=1)
    return bits.reshape(count, side, side).astype(bool)


@cache
def _signed_codes(name: str) -> Floats:
    codes = marker_codes(name)
    return np.where(codes.reshape(len(codes), -1), 1, -1).astype(np.float32)


def nearest_codes(name: str, bits: Bools) -> tuple[Ints, Ints]:
    """For upright readings (N, n, n): the id (N,) of the closest code, and how many bits (N,) differ from it."""
    codes = _signed_codes(name)
    bit_count = codes.shape[1]
    agreement = np.where(bits.reshape(-1, bit_count), 1, -1).astype(np.float32) @ codes.T
    return agreement.argmax(axis=1), ((bit_count - agreement.max(axis=1)) / 2).astype(int)


def tolerated_errors(name: str) -> int:
    """The wrong bits that a reading may have: few enough that random bits seldom pass for a code."""
    return {4: 0, 5: 1, 6: 3, 7: 5}[marker_codes(name).shape[1]]
