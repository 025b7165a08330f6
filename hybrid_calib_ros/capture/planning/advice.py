"""The sentences that tell a person what to do. Left and right are the image's."""

from __future__ import annotations

import numpy as np

from hybrid_calib_ros.basics.arrays import Floats

READY = "There are enough views: the camera can be calibrated now."
ANYWHERE = "Show the whole board, in a new place and tilted."
_PLACES = (("top left", "top", "top right"), ("left", "middle", "right"), ("bottom left", "bottom", "bottom right"))
_MIDDLE = (0.41, 0.59)  # of the lit image. A board's middle never gets near the border, so this is less than a third
_NOTABLE_DISTANCE_RATIO = 1.35  # the sizes in placements.SPANS differ by at least 1.5


def place_names(pixels: Floats, lit_pixels: Floats) -> list[str]:
    """One of nine parts of the lit image, for each of `pixels` (N, 2)."""
    low, high = lit_pixels.min(axis=0), lit_pixels.max(axis=0)
    return [_PLACES[row][column] for column, row in np.digitize((pixels - low) / np.maximum(high - low, 1), _MIDDLE)]


def sentence(place: str, near_edge: str, distance_ratio: float = 1.0) -> str:
    """`distance_ratio` is the suggested distance over that of the last view; `near_edge` is empty for no tilt."""
    distance = ""
    if distance_ratio > _NOTABLE_DISTANCE_RATIO:
        distance = ", farther away,"
    elif distance_ratio < 1 / _NOTABLE_DISTANCE_RATIO:
        distance = ", closer,"
    tilt = f"tilt its {near_edge} edge towards the camera" if near_edge else "turn it to face the camera"
    return f"Move the board to the {place} of the image{distance} and {tilt}."
