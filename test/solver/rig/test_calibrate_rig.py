"""calibrate_rig against rigs whose truth is known, and against real ones."""

from dataclasses import replace

import numpy as np
import pytest
from solved_rigs import PAIR, mount_error, reasons_of, stored_rig, table_of, true_lenses, views

import hybrid_calib_ros as hc
from benchmarks.stereo_rigs.rigs import read_rig_set
from hybrid_calib_ros.simulation.lenses import LENSES
from hybrid_calib_ros.simulation.rigs import ring, stereo_pair
from hybrid_calib_ros.simulation.scenes import grid_points

pytestmark = pytest.mark.slow


def codes(rig):
    return {reason.code for reason in rig.verdict.reasons}


def assert_true_as_stated(rig, truth):
    for name in list(rig.cameras)[1:]:
        mount = rig.mounts[name]
        stated = 1e3 * np.linalg.norm([mount.rotation_std_rad, mount.position_std_m], axis=1)
        assert (np.linalg.norm(mount_error(rig, truth, name), axis=1) < 3 * stated).all()
        assert (stated < (3, 1)).all()


def renumbered(observations, names, turn):
    """As a detector gives those views if it starts from another corner of the board."""
    points = np.unique(np.vstack([view.board_points for view in observations.views]), axis=0)
    ids = {
        tuple(p.round(6)): i for view in observations.views for p, i in zip(view.board_points, view.ids, strict=True)
    }
    middle = points.mean(axis=0)

    def turned(view):
        places = (view.board_points - middle) @ np.linalg.matrix_power([[0, 1], [-1, 0]], turn) + middle
        return hc.View(view.name, [ids[tuple(place.round(6) + 0)] for place in places], places, view.pixels)

    return observations.with_views(turned(view) if view.name in names else view for view in observations.views)


def test_a_pair_is_as_true_as_it_says_and_views_of_one_camera_serve_its_lens():
    cameras = views()
    cameras["right"] = cameras["right"].with_views(cameras["right"].views[3:])
    rig = hc.calibrate_rig(cameras)
    assert_true_as_stated(rig, PAIR)
    assert rig.cameras["left"].poses.keys() == {view.name for view in cameras["left"].views}
    assert np.array_equal(rig.camera_from_rig["left"], np.eye(4))
    assert rig.rms_px == pytest.approx(0.05 * np.sqrt(2), rel=0.1)
    assert rig.overlaps[0].row_error_px == pytest.approx(0.05 * np.sqrt(2), rel=0.3)
    assert not codes(rig) & {"not_synchronised", "board_moved", "swapped_pair", "upside_down", "vertical_pair"}


@pytest.mark.parametrize(("board", "turn"), [((7, 5), 2), pytest.param((6, 6), 1, marks=pytest.mark.thorough)])
def test_a_board_that_is_counted_from_another_corner_is_mended_in_silence(board, turn):
    cameras, lenses = views(board_points=grid_points(*board, 0.05)), true_lenses(PAIR)
    names = [view.name for view in cameras["right"].views[::3]]
    clean = hc.calibrate_rig(cameras, intrinsics=lenses)
    rig = hc.calibrate_rig(cameras | {"right": renumbered(cameras["right"], names, turn)}, intrinsics=lenses)
    assert np.allclose(rig.camera_from_rig["right"], clean.camera_from_rig["right"], atol=1e-5)
    assert codes(rig) == codes(clean) and rig.overlaps[0].instants == clean.overlaps[0].instants


@pytest.mark.parametrize("counted_upright", [False, True])
def test_a_camera_that_is_upside_down_stays_so(counted_upright):
    truth = stereo_pair(degrees=(0.4, -0.7, 179)).scaled(1 / 3)
    cameras = views(rig=truth)
    if counted_upright:  # as a chessboard's detector does, which starts at the image's top left
        cameras["right"] = renumbered(cameras["right"], [view.name for view in cameras["right"].views], 2)
    rig = hc.calibrate_rig(cameras, intrinsics=true_lenses(truth))
    assert_true_as_stated(rig, truth)
    assert "upside_down" in codes(rig)


@pytest.mark.parametrize(("position_m", "code"), [((-0.12, 0, 0), "swapped_pair"), ((0, 0.1, 0), "vertical_pair")])
def test_a_pair_that_is_swapped_or_vertical_is_right_and_remarked_on(position_m, code):
    truth = stereo_pair(position_m=position_m).scaled(1 / 3)
    rig = hc.calibrate_rig(views(rig=truth), intrinsics=true_lenses(truth))
    assert_true_as_stated(rig, truth)
    assert code in codes(rig) and rig.verdict.level == "good"


def test_lenses_and_sizes_may_differ_past_180_degrees():
    truth = stereo_pair(LENSES["linear"].scaled(1 / 3), degrees=(5, 10, 0), second=LENSES["ultra"].scaled(0.5))
    assert_true_as_stated(hc.calibrate_rig(views(instants=20, rig=truth)), truth)


@pytest.mark.thorough
def test_a_ring_needs_shared_instants_only_between_neighbours():
    truth = ring(4, LENSES["ultra"]).scaled(0.5)
    rig = hc.calibrate_rig(views(instants=48, rig=truth))
    assert_true_as_stated(rig, truth)
    assert len(rig.overlaps) >= 4


def test_cameras_that_are_not_triggered_together_give_a_weak_rig_that_says_so():
    rig = hc.calibrate_rig(views(instants=20, motion_m=0.002))
    assert rig.verdict.level == "weak" and "not_synchronised" in codes(rig)
    assert rig.rms_px < 0.08
    assert_true_as_stated(rig, PAIR)


def test_a_skew_that_costs_nothing_is_a_remark(shared):
    sizes = {"left_ir": (800, 1280), "right_rgb": (720, 1280)}
    rig = hc.calibrate_rig(
        {name: hc.read_corners(shared / f"faults/tiny-skew/{name}.csv", size) for name, size in sizes.items()}
    )
    assert all(
        reason.level == "good" for reason in rig.verdict.reasons if reason.code in ("not_synchronised", "board_moved")
    )
    assert rig.overlaps[0].row_error_px < 0.1


@pytest.mark.parametrize(("shared_instants", "is_good"), [(1, False), (2, True)])
def test_few_shared_instants_are_a_remark_if_they_agree(shared_instants, is_good):
    cameras = views()
    cameras["right"] = cameras["right"].with_views(cameras["right"].views[:shared_instants])
    rig = hc.calibrate_rig(cameras, intrinsics=true_lenses(PAIR))
    assert (rig.verdict.level == "good") == is_good
    if is_good:
        assert "two instants" in reasons_of(rig)["few_shared_instants"].message
        assert_true_as_stated(rig, PAIR)


def test_cameras_that_share_nothing_are_named_with_where_to_hold_the_board():
    cameras = views()
    back = cameras["right"].with_views(replace(view, name=f"back {view.name}") for view in cameras["right"].views)
    with pytest.raises(hc.CalibrationError, match=r"back never saw .* where one of \(left, right\) and back both see"):
        hc.calibrate_rig(cameras | {"back": back})


def test_views_of_one_name_that_show_different_moments_give_no_usable_rig():
    cameras = views() | {"right": views(seed=1)["right"]}
    try:
        rig = hc.calibrate_rig(cameras, intrinsics=true_lenses(PAIR))
    except hc.CalibrationError as error:
        assert "not taken together" in str(error)
    else:
        assert rig.verdict.level == "failed" and "not_paired" in codes(rig)


def test_given_lenses_are_kept_exactly_and_a_poor_one_is_named():
    lenses = dict(stored_rig().cameras)
    rig = hc.calibrate_rig(views(seed=1), intrinsics=lenses)
    assert [camera.id for camera in rig.cameras.values()] == [lens.id for lens in lenses.values()]
    assert rig.kept_intrinsics == ("left", "right") and "poor_intrinsics" not in codes(rig)
    assert rig.baseline_m("left", "right") == pytest.approx(0.12, abs=3e-4)

    poor = table_of(PAIR.lenses["right"].zoomed(1.03))
    rig = hc.calibrate_rig(views(seed=1), intrinsics=lenses | {"right": poor})
    (reason,) = (reason for reason in rig.verdict.reasons if reason.code == "poor_intrinsics")
    assert rig.verdict.level != "good" and "lens of right " in reason.message and "seem" not in reason.message


@pytest.mark.parametrize(
    ("change", "options", "cause"),
    [
        (lambda cameras: {"left": cameras["left"]}, {}, "2 to 64 cameras, not 1"),
        (lambda cameras: list(cameras.values()), {}, "by its name"),
        (dict, {"intrinsics": {"middle": None}}, "the cameras are left, right"),
        (dict, {"intrinsics": {"left": "left.yaml"}}, "must be from load or read_camera"),
    ],
)
def test_bad_arguments_are_named(change, options, cause):
    with pytest.raises(hc.InputError, match=cause):
        hc.calibrate_rig(change(views(instants=4)), **options)


@pytest.mark.parametrize("name", ["boofcv-bumblebee2", pytest.param("euroc-stereo", marks=pytest.mark.thorough)])
def test_a_real_pair_has_its_published_baseline(shared, name):
    cameras, about = read_rig_set(shared / "rigs" / name)
    rig = hc.calibrate_rig(cameras)
    assert rig.baseline_m(*cameras) == pytest.approx(about["published_calibration"]["baseline_m"], rel=0.01)
    assert rig.verdict.level != "failed" and rig.overlaps[0].row_error_px < 0.2 and "not_synchronised" not in codes(rig)
    assert not any("slipped" in code for code in codes(rig))


def test_converging_cameras_too_weak_for_their_own_lenses_give_a_rig_that_says_so(shared):
    cameras, about = read_rig_set(shared / "rigs" / "caliscope-4cam")
    published, rig = about["published_calibration"], hc.calibrate_rig(cameras)
    assert [each.parametric.parameters[0] for each in rig.cameras.values()] == pytest.approx(published["fx"], rel=0.03)
    assert rig.verdict.level == "weak" and {"not_synchronised", "uncertain"} <= codes(rig)
    assert not any("slipped" in code for code in codes(rig))

    kept = hc.calibrate_rig(cameras, intrinsics=dict(rig.cameras))
    assert kept.verdict.level == "weak" and "not_synchronised" in codes(kept) and "uncertain" not in codes(kept)
    for name, distance_m in published["distance_from_cam_0_m"].items():
        assert [each.baseline_m("cam_0", name) for each in (rig, kept)] == pytest.approx([distance_m] * 2, abs=0.015)
