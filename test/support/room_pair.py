"""The stored pair in a rendered room. Each film is drawn, and matched, once."""

from functools import cache

import numpy as np
from solved_rigs import PAIR, changed, stored_rig

from benchmarks.knocks.knocked_rigs import PAN, REST, Subject, room_film, video
from hybrid_calib_ros.simulation.rigs import mounted_at

SCENES = 14
KNOCK = (3, 0, -2)  # mrad, of the right camera


@cache
def subject():
    return Subject(stored_rig(), stored_rig().camera_from_rig, room_film(PAIR, SCENES))


def instants(turn=REST):
    return subject().instants("right", turn)


@cache
def matches(turn=REST):
    return subject().matches(instants(turn))


@cache
def late_pan():
    """The rig is right, but it pans steadily, and its right camera lags by 15 mrad."""
    return video(PAIR, PAN, np.arange(11) * 0.3, late=0.05)


def with_third_camera(turn_deg=(0, 0, 0)):
    rig = stored_rig()
    return changed(
        rig,
        cameras={**rig.cameras, "third": rig.cameras["right"]},
        camera_from_rig={**rig.camera_from_rig, "third": mounted_at((0, 0.1, 0), turn_deg)},
        mounts={**rig.mounts, "third": rig.mounts["right"]},
    )
