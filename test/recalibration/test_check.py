from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.unattended.check import print_number, real_trials, simulated_trials, upside_down
from hybrid_calib_ros.calibration import calibrate
from hybrid_calib_ros.errors import InputError
from hybrid_calib_ros.recalibration.check.lens import check
from hybrid_calib_ros.records.board_bend import BoardBend
from hybrid_calib_ros.simulation.lenses import LENSES
from hybrid_calib_ros.simulation.scenes import simulate
from hybrid_calib_ros.simulation.truth import probe_pixels, ray_error_px
from hybrid_calib_ros.solver.adjustment.corrected_lens import CorrectedLens

WIDE, FISHEYE = LENSES["wide"], replace(LENSES["fisheye"], pupil_m=0.008)


def views_of(lens, seed=0, **options):
    return simulate(lens, seed, 5, **options).observations


@pytest.mark.slow
def test_half_a_percent_of_focal_length_is_flagged_from_five_views():
    changed, same = (
        Counter(r.status for r in side) for side in zip(*simulated_trials(LENSES["fisheye"], 10), strict=True)
    )
    assert changed == {"off": 10}
    assert same["right"] >= 9


@pytest.mark.slow
def test_real_corners_raise_no_false_alarm(shared):
    trials = list(real_trials(shared / "datasets/boofcv-fisheye", 6))
    assert sum(same.status == "off" for _, same in trials) <= 1


@pytest.mark.parametrize("lens", [WIDE.zoomed(1.01), WIDE.zoomed(0.8), replace(WIDE, centre_px=(958, 545))])
def test_the_error_is_given_in_pixels(lens):
    observations = views_of(lens)
    result = check(WIDE, observations)
    pixels = probe_pixels(WIDE, observations)
    assert result.status == "off"
    assert ("focal length" in result.message) == (lens.focal_px != WIDE.focal_px)
    assert result.error_px == pytest.approx(ray_error_px(WIDE, lens, pixels), rel=0.3)
    assert result.focal_change == pytest.approx(lens.focal_px[0] / WIDE.focal_px[0] - 1, abs=0.003)


def test_a_bowed_board_and_outliers_are_no_change_of_the_lens():
    observations = views_of(WIDE, bend=BoardBend((0, 0, 0.39, 0.27), ((2, 0), (1, 1)), (0.002, 0.001)))
    outlying = (replace(view, pixels=view.pixels + 15 * (view.ids % 20 == 0)[:, None]) for view in observations.views)
    assert check(WIDE, observations.with_views(outlying)).status == "right"


@pytest.mark.parametrize("name", ["pinhole", "fisheye"])
def test_untilted_boards_cannot_tell(name):
    results = [check(LENSES[name], views_of(LENSES[name], seed, max_tilt_rad=0, face_axis=True)) for seed in range(3)]
    assert {result.status for result in results} == {"unknown"}
    assert "tilted" in results[0].message


def test_a_wrong_board_is_not_blamed_on_the_lens():
    observations = views_of(WIDE)
    wrong = (
        replace(view, board_points=view.board_points + 0.3 * (view.board_points % 0.0599))
        for view in observations.views
    )
    assert check(WIDE, observations.with_views(wrong)).status == "right"
    rng = np.random.default_rng(0)
    crumpled = (replace(v, board_points=v.board_points + rng.normal(0, 0.002, (140, 2))) for v in observations.views)
    result = check(WIDE, observations.with_views(crumpled))
    assert (result.status, "board's description" in result.message) == ("unknown", True)


@pytest.mark.parametrize(("views", "corners"), [(0, 0), (5, 3), (5, 14), (1, 140), (2, 20)])
def test_too_little_data_is_unknown_and_finite(views, corners):
    observations = views_of(WIDE)
    result = check(WIDE, observations.with_views(v.select(v.ids < corners) for v in observations.views[:views]))
    assert result.status == "unknown"
    assert np.isfinite([result.error_px, result.max_error_px, result.detectable_px, result.focal_change]).all()


def test_another_image_size_is_refused():
    with pytest.raises(InputError, match="960x540, but the calibration is for 1920x1080"):
        check(WIDE, views_of(WIDE.scaled(0.5)))


@pytest.fixture(scope="module")
def for_an_arm():
    observations = simulate(FISHEYE, 0, 15, misprint=print_number(0)).observations
    return calibrate(observations, working_distance_m=0.2)


@pytest.mark.parametrize("board", ["the same", "upside down", "another print", "in other units"])
def test_neither_the_print_nor_the_pupil_is_a_change(for_an_arm, board):
    observations = views_of(FISHEYE, 1, misprint=print_number(board == "another print"))
    if board == "upside down":
        observations = upside_down(observations)
    if board == "in other units":
        observations = observations.with_views(replace(v, board_points=v.board_points * 30) for v in observations.views)
    result = check(for_an_arm, observations)
    assert result.status == "right"
    if board in ("the same", "upside down"):  # only the found board, in the right turn, leaves little but the noise
        assert result.rms_px < 0.305


def test_a_file_that_is_right_for_far_points_is_right_on_a_near_board():
    assert check(FISHEYE, views_of(FISHEYE, 1, misprint=print_number(0))).status == "right"


def test_a_model_that_cannot_follow_the_lens_is_not_blamed_on_the_focal_length(for_an_arm):
    result = check(for_an_arm.models["plumb_bob"], views_of(FISHEYE, 1))
    assert (result.status, result.focal_change) == ("off", 0)
    assert ("does not fit" in result.message, "focal length" in result.message) == (True, False)


def test_a_change_of_focal_length_shows_through_a_small_misfit():
    result = check(WIDE, views_of(LENSES["windscreen"].zoomed(1.015)))
    assert "the focal length has changed" in result.message
    assert result.focal_change == pytest.approx(0.015, abs=0.003)


def test_the_corrected_lens_s_derivatives():
    lens = replace(CorrectedLens.of(WIDE), parameters=np.arange(1, 8) / 50)
    points = np.array([[0.5, -0.3, 1.0], [-0.2, 0.1, 0.6]])
    pixels, by_point, by_lens = lens.linearise(points)
    steps = np.stack([lens.linearise(points + 1e-7 * axis)[0] - pixels for axis in np.eye(3)], axis=2)
    assert by_point == pytest.approx(steps / 1e-7, rel=1e-4, abs=1e-2)
    moved = [replace(lens, parameters=lens.parameters + 1e-7 * axis).linearise(points)[0] for axis in np.eye(7)]
    assert by_lens == pytest.approx((np.stack(moved, axis=2) - pixels[:, :, None]) / 1e-7, rel=1e-4, abs=1e-2)
