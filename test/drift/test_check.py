"""check_rig on a rendered room whose truth is known, and on a real one."""

from dataclasses import replace

import cv2
import numpy as np
import pytest
from room_pair import KNOCK, instants, matches, subject
from solved_rigs import PAIR, mended, stored_rig

import hybrid_calib_ros as hc
from benchmarks.knocks.drift import ALLOWED_MRAD, scenes_of, troubles
from benchmarks.knocks.knocked_rigs import FISHEYE_PAIR, euroc_room, rendered, room_film
from hybrid_calib_ros.drift.check import judge
from hybrid_calib_ros.simulation.lenses import LENSES
from hybrid_calib_ros.simulation.rigs import SimulatedRig, mounted_at, simulate_rig
from hybrid_calib_ros.simulation.room import Room, tiled_paint

pytestmark = pytest.mark.slow


def judged(rig, found):
    return judge(rig, [scenes_of(subject(), found)])


def test_a_rig_at_rest_is_right():
    drift = judged(stored_rig(), matches())
    assert (drift.status, drift.rig) == ("right", None) and drift.row_error_px < 0.1 > drift.row_error_std_px


def test_a_knock_is_measured_and_mended_and_what_scenes_cannot_show_stays_but_is_less_certain():
    board = stored_rig()
    drift = hc.check_rig(board, (instant for instant in instants(KNOCK)))
    assert drift.status == "off" and drift.row_error_px == pytest.approx(3e-3 * subject().view.focal_px, rel=0.2)
    rig = drift.rig
    assert (np.abs(subject().error_mrad(rig, {"right": KNOCK})) < ALLOWED_MRAD).all()
    assert rig.baseline_m("left", "right") == pytest.approx(board.baseline_m("left", "right"))
    assert rig.cameras == board.cameras and rig.mended_from == board.id != rig.id
    pitch, yaw, _ = rig.overlaps[0].turn_std_rad
    assert yaw > max(pitch, board.overlaps[0].turn_std_rad[1])
    assert judged(rig, matches(KNOCK)).status == "right"
    assert hc.Rig.from_json(rig.to_json()).mended_from == board.id


@pytest.mark.parametrize(("yaw_mrad", "status"), [(0.5, "right"), (1.1, "unknown"), (3, "off")])
def test_a_yaw_that_is_measured_well_counts_although_the_rows_hardly_show_it(yaw_mrad, status):
    rig = replace(mended(stored_rig(), (0, yaw_mrad / 1e3, 0)), mended_from=None)
    drift = judged(rig, matches())
    assert drift.status == status and drift.row_error_px < drift.pairs[0].tolerance_px
    assert status == "right" or "mrad in yaw" in drift.message
    assert status != "off" or (np.abs(subject().error_mrad(drift.rig, {})) < 0.3).all()


def test_a_mend_is_never_mended_again_and_a_hard_knock_needs_the_board():
    drift = judged(mended(stored_rig(), (1e-3, 0, 0)), matches(KNOCK))
    assert (drift.status, drift.rig) == ("off", None) and "must start from its board calibration" in drift.message
    far_off = replace(mended(stored_rig(), (0.035, 0, 0)), mended_from=None)
    drift = judged(far_off, matches())
    assert (drift.status, drift.cause, drift.rig) == ("off", "needs_board", None) and "30 mrad" in drift.message


@pytest.mark.parametrize(
    ("trouble", "status"),
    [
        ("a blank wall", "unknown"),
        ("1% of the light", "unknown"),
        ("a blur of 10 px", "unknown"),
        ("one scene, shaking", "unknown"),
        ("one camera a frame late", "unknown"),
        ("one camera's frames shifted by 1 px RMS", "unknown"),
        ("one focal length changed by +1.0%", "off"),
    ],
)
def test_no_other_trouble_passes_for_a_knock(trouble, status):
    frames = next(frames for name, frames in troubles(subject(), 10) if name == trouble)
    drift = judged(stored_rig(), subject().matches([dict(enumerate(pair)) for pair in frames]))
    assert (drift.status, drift.rig) == (status, None)
    assert status == "unknown" or "the board is needed" in drift.message


def test_a_repeating_pattern_is_unknown():
    film = room_film(PAIR, 9, Room(0, tiled_paint()))
    pairs = zip(film("left", (0, 0, 0)), film("right", (0, 0, 0)), strict=True)
    assert hc.check_rig(stored_rig(), [{"left": left, "right": right} for left, right in pairs]).status == "unknown"


def test_colour_and_deep_images_give_the_same_answer():
    grey = instants(KNOCK)[:9]
    others = [
        {"left": cv2.cvtColor(each["left"], cv2.COLOR_GRAY2BGR), "right": each["right"].astype(np.uint16) * 257}
        for each in grey
    ]
    expected = judged(stored_rig(), matches(KNOCK)[:9]).row_error_px
    assert hc.check_rig(stored_rig(), others).row_error_px == pytest.approx(expected, abs=0.02)


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"left": np.zeros((360, 640))}, "takes many instants"),
        ([(1, 2)], "must map cameras' names"),
        ([{"middle": np.zeros((360, 640))}], "no camera 'middle'"),
        ([{"left": np.zeros((480, 640))}], "is 640x480, but its calibration is for 640x360"),
    ],
)
def test_bad_instants_are_named(given, cause):
    with pytest.raises(hc.InputError, match=cause):
        hc.check_rig(stored_rig(), given)


def test_a_knock_in_a_real_room_is_found_and_mended(shared):
    room, knock = euroc_room(shared, every=3), (2, 0, 0)
    assert hc.check_rig(room.rig, room.instants()).status == "right"
    drift = hc.check_rig(room.rig, room.instants("cam1", knock))
    assert drift.status == "off" and (np.abs(room.error_mrad(drift.rig, {"cam1": knock})) < ALLOWED_MRAD).all()
    good = room.instants()[:10]
    later = room.instants()[10:15]
    frozen = [each | {"cam1": good[-1]["cam1"]} for each in later]
    swapped = [{"cam0": each["cam1"], "cam1": each["cam0"]} for each in later]
    assert [hc.check_rig(room.rig, good + faulty).cause for faulty in (frozen, swapped)] == ["frozen", "behind"]


@pytest.mark.thorough
def test_a_fisheye_pair_is_mended():
    room, knock = rendered(FISHEYE_PAIR, 12), (0, 0, 3)
    drift = hc.check_rig(room.rig, room.instants("right", knock))
    assert drift.status == "off" and (np.abs(room.error_mrad(drift.rig, {"right": knock})) < ALLOWED_MRAD).all()


@pytest.mark.thorough
def test_of_three_cameras_only_the_one_that_turned_is_mended():
    lens = LENSES["wide"].scaled(1 / 3)
    mounts = {"a": np.eye(4), "b": mounted_at((0.12, 0, 0)), "c": mounted_at((0.06, -0.1, 0), (0, 10, 0))}
    truth = SimulatedRig(dict.fromkeys(mounts, lens), mounts)
    rig, film = hc.calibrate_rig(simulate_rig(truth, 0, 30, noise_px=0.05).observations), room_film(truth, 14)
    films = [film(name, (3, 0, 0) if name == "c" else (0, 0, 0)) for name in mounts]
    drift = hc.check_rig(rig, [dict(zip(mounts, images, strict=True)) for images in zip(*films, strict=True)])
    assert drift.status == "off" and drift.pairs[0].status == "right" and len(drift.pairs) == 3
    turns = {n: drift.rig.camera_from_rig[n][:3, :3] @ rig.camera_from_rig[n][:3, :3].T for n in "bc"}
    assert np.abs(cv2.Rodrigues(turns["b"])[0]).max() < 3e-4
    assert cv2.Rodrigues(turns["c"])[0].ravel() == pytest.approx([-3e-3, 0, 0], abs=5e-4)
