"""The board as printed and the moving pupil, against simulated truth."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import hybrid_calib_ros as hc
from hybrid_calib_ros.calibration import calibrate_revising
from hybrid_calib_ros.simulation.lenses import LENSES
from hybrid_calib_ros.simulation.misprint import random_misprint
from hybrid_calib_ros.simulation.scenes import grid_points, simulate
from hybrid_calib_ros.simulation.truth import probe_pixels, ray_error_px
from hybrid_calib_ros.solver.adjustment import board as board_module

FISHEYE, POINTS = replace(LENSES["fisheye"], pupil_m=0.008), grid_points(11, 8)


def flawed_scene(lens=FISHEYE, points=POINTS, views=16, placement=(), **flaws):
    misprint = random_misprint(points, np.random.default_rng(1), **flaws)
    return simulate(lens, 0, views, noise_px=0.1, board_points=points, misprint=misprint, **dict(placement)), misprint


@cache
def solved(**options):
    scene, misprint = flawed_scene(stretch=0.004, shear=-0.002)
    return scene, misprint, hc.calibrate(scene.observations, **options)


def error_px(scene, model, aligned=True):
    return ray_error_px(model, scene.lens, probe_pixels(scene.lens, scene.observations), aligned=aligned)


def rms_px(result):
    """From the public pieces alone, which must give the stored residuals."""
    for view in result.observations.views:
        pose = result.poses[view.name]
        pixels = result.project_near(result.found_points(view.board_points, view.name) @ pose[:3, :3].T + pose[:3, 3])
        assert np.nanmax(np.abs(pixels - view.pixels - result.residuals_px[view.name])) < 0.03
    return result.rms_px


def test_the_print_and_the_pupil_are_found_and_the_far_rays_are_right():
    scene, misprint, result = solved()
    board = result.printed_board
    assert (board.stretch, board.shear) == pytest.approx((0.004, -0.002), abs=4e-4)
    assert result.pupil_shift_m == pytest.approx(0.008, rel=0.15)
    assert max(error_px(scene, result.generic), error_px(scene, result.models["equidistant"])) < 0.2
    assert rms_px(result) < 0.145
    assert result.models_board_and_pupil

    terms = np.column_stack([board.points, np.ones(len(board.points))])
    assert abs(np.linalg.lstsq(terms, board.offsets_m[:, :2], rcond=None)[0][:2].trace()) < 1e-9, "the mean scale moved"
    misses = board.offsets_m - misprint.offsets_m(board.points)
    misses -= terms @ np.linalg.lstsq(terms, misses, rcond=None)[0]
    assert misses[:, :2].std() < 0.5 * board.irregular_m[:, :2].std()


def test_at_a_working_distance_every_model_is_right_there_and_near_points_stay_exact():
    (scene, _, far), near = solved(), solved(working_distance_m=0.25)[2]
    rays = scene.lens.unproject(probe_pixels(scene.lens, scene.observations))
    rays = rays[far.generic.covers(scene.lens.project(rays))]
    seen = far.project_near(0.25 * rays)
    assert np.nanmax(np.abs(far.generic.project(rays) - seen)) > 5
    assert np.nanmax(np.abs(near.generic.project(rays) - seen)) < 0.03
    assert np.nanmedian(np.abs(near.models["equidistant"].project(rays) - seen)) < 0.05
    for distance_m in (0.1, 1e3):
        assert np.nanmax(np.abs(near.project_near(distance_m * rays) - far.project_near(distance_m * rays))) < 0.05
    again = hc.Calibration.from_json(near.to_json())
    assert (again.working_distance_m, again.pupil_shift_m, rms_px(again)) == (0.25, far.pupil_shift_m, far.rms_px)


@pytest.mark.parametrize("distance", [0, -1.0, np.nan, np.inf, "0.3", True, 10**400])
def test_a_bad_working_distance_is_named(distance):
    with pytest.raises(hc.InputError, match="working_distance_m must be a distance"):
        hc.calibrate(hc.Observations((640, 480), ()), working_distance_m=distance)


def test_a_working_distance_that_cannot_be_met_is_refused():
    with pytest.raises(hc.InputError, match="only the joint method"):
        hc.calibrate(hc.Observations((640, 480), ()), working_distance_m=0.3, method="fixed_poses")
    with pytest.raises(hc.CalibrationError, match="inside this lens"):
        solved(working_distance_m=0.005)


@pytest.mark.slow
def test_a_square_stated_in_other_units_scales_the_pupil_and_leaves_the_lens():
    scene, _, result = solved()
    views = [replace(view, board_points=1000 * view.board_points) for view in scene.observations.views]
    other = hc.calibrate(scene.observations.with_views(views))
    assert other.pupil_shift_m == pytest.approx(1000 * result.pupil_shift_m, rel=0.02)
    assert error_px(scene, other.generic) == pytest.approx(error_px(scene, result.generic), abs=0.02)


@pytest.mark.parametrize("bow", [0.0, 0.002])
@pytest.mark.slow
def test_a_chessboard_may_be_turned_mirrored_or_cut_off(bow):
    points = grid_points(9, 9)
    scene, _ = flawed_scene(LENSES["wide"], points, 18, bow=bow, scatter=3e-4, stretch=0.0, shear=0.0)
    views, side = list(scene.observations.views), points.max()
    for index in range(1, 17):
        places = views[index].board_points
        for _ in range(index % 4):
            places = places[:, ::-1] * (-1, 1) + (side, 0)
        views[index] = replace(views[index], board_points=places[:, ::-1] if index == 6 else places)
    middle = views[17].select(views[17].board_points[:, 0] > 0.05)
    views[17] = replace(middle, board_points=middle.board_points - (0.03, 0))
    result = hc.calibrate(scene.observations.with_views(views))
    assert rms_px(hc.Calibration.from_json(result.to_json())) < 0.145
    assert max(np.sqrt(np.square(rows).sum(axis=1).mean()) for rows in result.residuals_px.values()) < 0.18


@pytest.mark.slow
def test_a_wavy_board_is_fitted_and_the_lens_is_not_blamed():
    scene, _ = flawed_scene(LENSES["linear"], waves=0.002)
    result = hc.calibrate(scene.observations)
    assert rms_px(result) < 0.145
    assert error_px(scene, result.generic, aligned=False) < 3 * result.expected_error_px < 3
    assert not {"asymmetric_lens", "off_centre"} & {reason.code for reason in result.verdict.reasons}


@pytest.mark.slow
def test_partial_views_of_a_large_board_give_its_points():
    scene, _ = flawed_scene(LENSES["wide"], grid_points(40, 30, 0.01), 10, {"min_visible": 0.3, "span": (0.8, 1.2)})
    result = hc.calibrate(scene.observations)
    assert rms_px(result) < 0.145
    assert error_px(scene, result.generic) < 0.15


def test_both_ways_of_summing_over_the_board_agree(monkeypatch):
    rng = np.random.default_rng(0)
    board = board_module.Board(POINTS, rng.integers(len(POINTS), size=200), np.eye(4)[None])
    given = rng.integers(9, size=(200, 4)), rng.random((200, 4)), 9, rng.random((200, 2, 3)), rng.random((88, 3, 5))
    by_table = board.coupling(*given)
    monkeypatch.setattr(board_module, "_MOST_TABLE_CELLS", 300)
    assert board.coupling(*given) == pytest.approx(by_table)


@pytest.mark.parametrize("missing", ["in one view", "in all views"])
@pytest.mark.slow
def test_revised_corners_give_the_result_of_a_fresh_solve(missing):
    scene, _, fresh = solved()
    views = scene.observations.views
    fewer = [view.select(view.ids > 10) if missing == "in all views" or view is views[0] else view for view in views]

    def revise(projections):
        assert np.abs(projections[views[0].name](views[0].board_points) - views[0].pixels).max() < 1
        return scene.observations

    result = calibrate_revising(scene.observations.with_views(fewer), revise)
    assert result.observations is scene.observations
    assert rms_px(result) == pytest.approx(fresh.rms_px, rel=0.02)
    assert ray_error_px(result.generic, fresh.generic, probe_pixels(scene.lens, scene.observations)) < 0.1


@pytest.mark.slow
def test_a_print_far_out_of_proportion_is_calibrated(shared):
    result = hc.calibrate(hc.read_corners(shared / "faults" / "oblong-squares" / "corners.csv", (1920, 1080)))
    assert result.verdict.level != "failed"
    assert 1 / (1 + result.printed_board.stretch) == pytest.approx(0.935, abs=0.003)
    assert result.parametric.parameters[:2] == pytest.approx([1403, 1401], rel=0.01)
    assert result.rms_px < 0.42
