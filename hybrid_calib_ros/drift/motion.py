"""Which way the rig was moving in each scene.

A camera that is late by a time d sees the scene moved by d times the rig's velocity. While the rig moves one way, that
is the same error in every scene, just as after a knock. It vanishes at rest and changes its sign on the way back, so
only such scenes tell the two apart.
"""

from __future__ import annotations

from collections.abc import Sequence

import cv2
import numpy as np

from hybrid_calib_ros.basics.arrays import Bools, Floats
from hybrid_calib_ros.drift.common_view import CommonView
from hybrid_calib_ros.drift.matching import STILL, Matches, unmistakable

UNMEASURED = np.full_like(STILL, np.nan)

_LEAST_TRACKED = 10  # landmarks that move alike. Frames of euroc-room that share nothing have up to 6 false matches
_PARALLAX = 0.04  # of the view's longer side: how far a landmark may stray from the common motion
_STILL_PX = 0.2  # of the map; about twice the noise of a step
_STEADY = 0.7  # the length of the mean direction, if a rig moves back for 15% of the time
_STEADY_SHARE = 0.25  # of all scenes: fewer photographs may line up by chance
_LEAST_STEADY = 3.5  # the same in number, among few scenes


def direction_between(view: CommonView, before: Matches, after: Matches) -> Floats:
    """How both maps shifted, grew and rotated, as a unit vector. Or STILL, or UNMEASURED if they share too little."""
    earlier, later = unmistakable(before.looks.astype(np.float32), after.looks.astype(np.float32))
    if len(earlier) < _LEAST_TRACKED:
        return UNMEASURED
    centre = np.array(view.size) / 2
    rms_radius_px = np.linalg.norm(centre) / np.sqrt(3)
    step_px = []
    for starts, ends in zip(before.landmarks[:, earlier], after.landmarks[:, later], strict=True):
        similarity, tracked = cv2.estimateAffinePartial2D(
            starts - centre, ends - centre, ransacReprojThreshold=_PARALLAX * max(view.size)
        )
        if similarity is None or tracked.sum() < _LEAST_TRACKED:
            return UNMEASURED
        step_px += [*similarity[:, 2], *(similarity[:, 0] - (1, 0)) * rms_radius_px]
    length_px = np.linalg.norm(step_px)
    return np.array(step_px) / length_px if length_px > _STILL_PX else STILL


def is_still(direction: Floats) -> bool:
    return not direction.any()


def net_direction(scenes: Sequence[Matches]) -> Floats:
    return np.nansum([STILL, *(scene.direction for scene in scenes)], axis=0)


def moving_one_way(scenes: Sequence[Matches]) -> Bools:
    """The scenes in which the rig moved its prevailing way, or may have.

    A scene that shares nothing with the one before is presumed to move like the others if those are steady. If they
    are not, it is a separate photograph, whose motion is unrelated.
    """
    net = net_direction(scenes)
    along = np.array([scene.direction @ net for scene in scenes])
    unmeasured = np.isnan(along)
    steady = np.linalg.norm(net) > max(_STEADY * np.sum(~unmeasured), _STEADY_SHARE * len(scenes), _LEAST_STEADY)
    return np.where(unmeasured, steady, along > 0)
