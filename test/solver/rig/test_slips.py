"""A camera that slips during the capture."""

import re

import numpy as np
import pytest
from solved_rigs import PAIR, mount_error, reasons_of, stored_rig, true_lenses, views

import hybrid_calib_ros as hc
from benchmarks.stereo_rigs.slips import slipped, spliced
from hybrid_calib_ros.quality.report.facts import Facts
from hybrid_calib_ros.quality.report.rectified_pair import draw_rectified
from hybrid_calib_ros.recalibration.check.rig import check_rig_views
from hybrid_calib_ros.simulation.rigs import SimulatedRig, mounted_at

pytestmark = pytest.mark.slow

YAW = (0, 0.01, 0)


def slipping(truth, first_later, **options):
    return spliced(views(**options), views(rig=truth, **options), first_later)


def said_rotations(rig):
    messages = (reason.message for reason in rig.verdict.reasons if reason.code == "camera_slipped")
    found = (re.search(r": (.*) turned by (\S+) degrees", message) for message in messages)
    return {each[1]: np.radians(float(each[2])) for each in found}


@pytest.mark.parametrize(
    ("camera", "rotation_rad", "instant", "named"),
    [
        ("right", YAW, 12, "right"),
        ("left", YAW, 3, "left"),
        ("left", (0.002, 0, 0), 8, "right (or left)"),  # about the baseline, both look alike
        ("right", (0, 0, 0.2), 11, "right"),
    ],
)
def test_a_slip_is_named_and_the_rig_has_the_last_mount(camera, rotation_rad, instant, named):
    truth = slipped(PAIR, camera, rotation_rad)
    rig = hc.calibrate_rig(slipping(truth, f"view{instant:03d}"))
    reasons = reasons_of(rig)
    assert rig.verdict.level == "weak" and not reasons.keys() & {"board_moved", "not_synchronised"}
    assert said_rotations(rig) == pytest.approx({named: np.linalg.norm(rotation_rad)}, rel=0.06)
    assert f"view{instant - 1:03d} and view{instant:03d}" in reasons["camera_slipped"].message
    stated_rad = np.linalg.norm(rig.mounts["right"].rotation_std_rad)
    assert 1e-3 * np.linalg.norm(mount_error(rig, truth)[0]) < 3 * stated_rad < np.linalg.norm(rotation_rad)
    assert len(rig.cameras[camera].poses) == 16


def test_a_slip_at_the_last_instant_is_in_the_stated_error():
    truth = slipped(PAIR, "left", YAW)
    rig = hc.calibrate_rig(slipping(truth, "view015"), intrinsics=true_lenses(PAIR))
    assert rig.verdict.level != "good" and "view014 and view015" in reasons_of(rig)["camera_may_have_slipped"].message
    assert rig.overlaps[0].turn_std_rad[1] == pytest.approx(0.01, rel=0.1)


def test_a_board_that_moved_at_the_last_instant_is_no_slip():
    cameras = spliced(views(), views(motion_m=0.005), "view015")
    rig = hc.calibrate_rig(cameras, intrinsics=true_lenses(PAIR))
    assert rig.verdict.level == "good" and "board_moved" in reasons_of(rig)


def test_of_three_cameras_each_that_slips_is_named():
    mounts = {**PAIR.camera_from_rig, "top": mounted_at((0.06, -0.08, 0))}
    first = SimulatedRig({**PAIR.lenses, "top": PAIR.lenses["left"]}, mounts)
    second = slipped(first, "left", (0.01, 0, 0))
    third = slipped(second, "top", (0, 0.005, 0))
    cameras = spliced(spliced(views(rig=first), views(rig=second), "view005"), views(rig=third), "view011")
    rig = hc.calibrate_rig(cameras, intrinsics=true_lenses(first))
    assert said_rotations(rig) == pytest.approx({"left": 0.01, "top": 0.005}, rel=0.06)
    assert all(np.linalg.norm(mount_error(rig, third, name)[0]) < 0.3 for name in ("right", "top"))


@pytest.mark.parametrize("first_later", ["view004", "view005"])
def test_a_check_on_views_that_end_slipped_is_not_right(first_later):
    result = check_rig_views(stored_rig(), slipping(slipped(PAIR, "right", YAW), first_later, seed=1, instants=6))
    assert result.status != "right" and "slipped" in result.message and f"and {first_later}" in result.message


def test_the_shared_capture_with_a_late_knock(shared):
    folder = shared / "faults" / "knocked-late"
    cameras = {name: hc.read_corners(folder / f"{name}.csv", (1280, 720)) for name in ("left", "right")}
    rig = hc.calibrate_rig(cameras)
    message = reasons_of(rig)["camera_slipped"].message
    assert rig.verdict.level == "weak" and "right turned by 0.5" in message and "instants 31 and 32" in message
    facts = {name: Facts(camera) for name, camera in rig.cameras.items()}
    assert int(draw_rectified(rig, rig.overlaps[0], facts, None).instant) >= 32
