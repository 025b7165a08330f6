"""A late camera on a moving rig must not pass for a turned one."""

from functools import cache

import numpy as np
import pytest
from room_pair import KNOCK, late_pan, subject
from solved_rigs import PAIR, stored_rig

import hybrid_calib_ros as hc
from benchmarks.knocks.drift import ALLOWED_MRAD, scenes_of
from benchmarks.knocks.knocked_rigs import PAN, REST, video
from hybrid_calib_ros.drift.check import judge

pytestmark = pytest.mark.slow

THERE_AND_BACK = np.r_[0:9, 9:-1:-1] * 0.2


@cache
def knocked_pan():
    return subject().matches(video(PAIR, PAN, np.arange(10) * 0.3, turn=KNOCK))


def judged(found):
    return judge(stored_rig(), [scenes_of(subject(), found)])


def test_a_steady_pan_gives_no_mend_unless_the_frames_are_known_to_be_simultaneous():
    drift = hc.check_rig(stored_rig(), late_pan())
    assert (drift.status, drift.cause, drift.rig) == ("unknown", "one_way", None) and "move back" in drift.message
    assert hc.check_rig(stored_rig(), late_pan(), simultaneous=True).cause == "turned"


@pytest.mark.parametrize("motion", [(1, 0, 0, 0, 0, 0), (0, 0, 1, 0, 0, 0)], ids=["tilt", "roll"])
def test_nor_does_any_other_steady_motion(motion):
    drift = hc.check_rig(stored_rig(), video(PAIR, motion, np.arange(12) * 0.25, late=0.012))
    assert (drift.cause, drift.rig) == ("one_way", None)


@pytest.mark.parametrize("late", [0.015, 0.075], ids=["3 mrad", "15 mrad"])
def test_a_late_camera_is_not_mended_when_the_way_back_shows_the_same_scenes(late):
    drift = hc.check_rig(stored_rig(), video(PAIR, PAN, THERE_AND_BACK, late, REST))
    assert (drift.status, drift.rig) == ("unknown", None)


@pytest.mark.parametrize("order", [np.r_[0:10, 8:-1:-1], np.repeat(range(10), 3)], ids=["there and back", "stops"])
def test_a_knock_is_mended_from_motion_both_ways_or_from_stops(order):
    drift = judged([knocked_pan()[index] for index in order])
    assert (np.abs(subject().error_mrad(drift.rig, {"right": KNOCK})) < ALLOWED_MRAD).all()


def test_a_repeated_frame_is_no_stop():
    assert judged([knocked_pan()[index] for index in np.repeat(range(10), 2)]).cause == "one_way"


def test_a_smooth_video_counts_as_many_scenes():
    drift = hc.check_rig(stored_rig(), video(PAIR, PAN, np.arange(30) * 0.05))
    assert drift.status == "right" and 8 <= drift.pairs[0].scenes <= 15
