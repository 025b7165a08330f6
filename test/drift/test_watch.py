"""The steps from a knock to a mend that may go live."""

from itertools import chain, cycle, islice

import numpy as np
import pytest
from room_pair import KNOCK, SCENES, matches, subject
from solved_rigs import stored_rig

from benchmarks.knocks.drift import ALLOWED_MRAD, days_row
from hybrid_calib_ros.drift.watch import Watch

pytestmark = pytest.mark.slow

WINDOW = 9


def offers(stream, mending=True):
    """The watch, and each mend that it offers with the number of its instant."""
    watch, offered = Watch(stored_rig(), stored_rig(), scenes=WINDOW, mending=mending), []
    for number, seen in enumerate(stream):
        watch.evidence[0].add(seen)
        if mend := watch.review():
            offered.append((number, mend))
            watch.follow(mend)
    return watch, offered


def repeated(found, count):
    return islice(cycle(found), count)


def test_by_default_it_only_reports():
    watch, offered = offers(repeated(matches(KNOCK), 60), mending=False)
    assert watch.drift.status == "off" and not offered and not watch.step


def test_a_mend_goes_live_once_and_only_after_scenes_that_it_was_not_fitted_to():
    watch, [(number, mend)] = offers(chain(matches(), repeated(matches(KNOCK), 80)))
    assert number >= SCENES + 2 * WINDOW and watch.drift.status == "right"
    assert (np.abs(subject().error_mrad(mend, {"right": KNOCK})) < ALLOWED_MRAD).all()


def test_a_mend_that_later_scenes_refute_is_dropped():
    stream, watch = repeated(matches(KNOCK), 100), Watch(stored_rig(), stored_rig(), scenes=WINDOW, mending=True)
    while "trying" not in watch.step:
        watch.evidence[0].add(next(stream))
        assert watch.review() is None
    for seen in repeated(matches(), 40):  # the camera has sprung back
        watch.evidence[0].add(seen)
        assert watch.review() is None
    assert watch.drift.status == "right" and not watch.step


def test_a_robot_that_stands_still_comes_to_know_nothing():
    watch, _ = offers(chain(matches(), repeated(matches()[:1], 6 * WINDOW)))
    assert (watch.drift.status, watch.drift.cause) == ("unknown", "same_scene")


@pytest.mark.thorough
def test_over_days_of_knocks_no_mend_makes_the_rig_worse_than_it_says():
    _, _, knocks, mends, _, worse, *_ = days_row("", subject(), matches(), 12)
    assert knocks and mends and worse == 0
