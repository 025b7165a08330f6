"""Refuses one camera that is given as two of a rig's. It would fit perfectly, with a baseline of zero."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import combinations

import numpy as np

from hybrid_calib_ros.basics.arrays import Floats
from hybrid_calib_ros.errors import SetupError
from hybrid_calib_ros.records.observations import Observations
from hybrid_calib_ros.records.rig import RigRecord

SAME_PLACE_PX = 0.25  # coarse JPEG moves a board's middle by far less, and any useful baseline by far more
# Of the board's distance: a baseline under the first is none, nor is one under the second that its error explains.
NO_BASELINE_SHARES = (0.001, 0.005)
SAME_DIRECTION_RAD = np.radians(3)  # rectification turns an image by less; a panoramic head's cameras differ by more
_ADVICE = "Give each camera its own files or image topic."


def require_different_views(cameras: Mapping[str, Observations]) -> None:
    """Finds copies before any solve, whatever the views' names and the corners' order."""
    places = {name: _places(observations) for name, observations in cameras.items()}
    for first, second in combinations(cameras, 2):
        fewer, more = sorted((places[first], places[second]), key=len)
        copies = sum(np.linalg.norm(more - place, axis=1).min() < SAME_PLACE_PX for place in fewer)
        if copies > len(fewer) / 2:
            raise SetupError(
                f"{first} and {second} are the same camera: {copies} of {len(fewer)} views show the board at the same "
                f"pixels. {_ADVICE}"
            )


def require_different_viewpoints(rig: RigRecord) -> None:
    """Finds a copy that was resized, cropped, turned, rectified or delayed."""
    if not rig.poses:
        return
    distance_m = np.median([np.linalg.norm(pose[:3, 3]) for pose in rig.poses.values()])
    for first, second in combinations(rig.cameras, 2):
        baseline_m = rig.baseline_m(first, second)
        error_m = np.linalg.norm([rig.mounts[name].position_std_m for name in (first, second)])
        is_same_place = baseline_m < np.clip(3 * error_m, *np.multiply(NO_BASELINE_SHARES, distance_m))
        if is_same_place and rig.second_from_first(first, second)[2, 2] > np.cos(SAME_DIRECTION_RAD):
            raise SetupError(
                f"{first} and {second} are the same camera: they look the same way from the same point, to "
                f"{1e3 * baseline_m:.2f} mm. {_ADVICE}"
            )


def _places(observations: Observations) -> Floats:
    """(V, 4): the middle and the spread of each view's corners."""
    return np.array(
        [np.r_[view.pixels.mean(axis=0), view.pixels.std(axis=0)] for view in observations.views if len(view)]
    )
