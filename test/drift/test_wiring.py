"""A rig is not right while a camera is frozen, swapped or unchecked, whatever its earlier scenes showed."""

import numpy as np
import pytest
from room_pair import instants, matches, subject, with_third_camera
from solved_rigs import stored_rig

import hybrid_calib_ros as hc
from benchmarks.knocks.drift import scenes_of
from hybrid_calib_ros.drift.check import judge, overall
from hybrid_calib_ros.drift.judgement import PairCheck
from hybrid_calib_ros.drift.watch import Watch

pytestmark = pytest.mark.slow


def after_good_scenes(later):
    scenes = scenes_of(subject(), matches())
    for instant in later:
        scenes.see(instant, simultaneous=True)
    return judge(stored_rig(), [scenes])


def grainy(image, seed):
    return (image + np.random.default_rng(seed).normal(0, 2, image.shape)).clip(0, 255).astype(np.uint8)


def swapped(instant):
    return {"left": instant["right"], "right": instant["left"]}


@pytest.mark.parametrize("name", ["left", "right"])
def test_a_frozen_camera_is_named_even_under_fresh_noise_until_it_recovers(name):
    frozen = [each | {name: grainy(instants()[0][name], seed)} for seed, each in enumerate(instants()[:6])]
    drift = after_good_scenes(frozen)
    assert (drift.status, drift.cause) == ("unknown", "frozen") and f"{name} is frozen" in drift.message
    assert after_good_scenes(frozen + instants()[6:9]).status == "right"


def test_a_new_exposure_or_a_hand_before_one_lens_of_a_still_rig_is_no_freeze():
    still = instants()[0]
    darker = (still["left"] * 0.6).astype(np.uint8)
    with_hand = still["left"].copy()
    with_hand[:, :200] = 40
    for left in (darker, with_hand):
        assert after_good_scenes([still] + [still | {"left": left}] * 5).status == "right"


def test_swapped_cameras_are_named_even_if_the_rig_stands_still():
    drift = after_good_scenes([swapped(instants()[0])] * 4)
    assert (drift.status, drift.cause) == ("unknown", "behind") and "swapped" in drift.message


def test_a_torn_frame_hides_no_later_swap_and_a_swap_that_was_undone_is_forgotten():
    still = instants()[0]
    torn = [still | {"right": np.roll(still["right"], rows, axis=0)} for rows in (-3, 3)]
    scenes = scenes_of(subject(), [])
    for instant in [*torn, still] + [swapped(still)] * 8:
        scenes.see(instant, simultaneous=True)
    assert judge(stored_rig(), [scenes]).cause == "behind"
    for instant in [still] * 3:
        scenes.see(instant, simultaneous=True)
    assert judge(stored_rig(), [scenes]).cause == "few_scenes"


def test_a_swap_outranks_what_it_does_to_the_other_pairs():
    findings = [("a", "b", "unknown", "behind"), ("a", "c", "right", ""), ("b", "c", "off", "turned")]
    assert overall([PairCheck(*each, "", 10, 0.2) for each in findings], "abc").cause == "behind"


@pytest.mark.parametrize(("turn_deg", "cause"), [((0, 0, 0), "no_images"), ((0, 180, 0), "no_overlap")])
def test_two_cameras_do_not_make_three_right(turn_deg, cause):
    drift = hc.check_rig(with_third_camera(turn_deg), instants()[:10])
    assert (drift.status, drift.cause, drift.pairs[0].status) == ("unknown", cause, "right")
    assert "third" in drift.message


def test_the_watch_notices_a_camera_that_stops():
    watch = Watch(stored_rig(), stored_rig())
    for seen in matches():
        watch.evidence[0].add(seen)
        watch.review()
    assert watch.drift.status == "right"
    for instant in instants()[:9]:
        watch.see({"left": instant["left"]})
    assert watch.drift.cause == "no_images" and "images of right" in watch.drift.message
