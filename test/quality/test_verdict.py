"""The verdict names the true cause, on generated captures and on ones that were once judged wrongly."""

import re
from dataclasses import replace

import cv2
import numpy as np
import pytest

import hybrid_calib_ros as hc
from hybrid_calib_ros.simulation.lenses import LENSES, SimulatedLens
from hybrid_calib_ros.simulation.misprint import random_misprint
from hybrid_calib_ros.simulation.scenes import grid_points, simulate
from hybrid_calib_ros.simulation.truth import probe_pixels, ray_error_px
from hybrid_calib_ros.solver.standards import tolerance_px
from hybrid_calib_ros.targets.chessboard import Chessboard

SMALL_GRID = grid_points(9, 6)


def codes(result):
    return {reason.code: reason.level for reason in result.verdict.reasons}


def calibrate_fault(shared, name):
    return hc.calibrate(hc.read_corners(shared / "faults" / name / "corners.csv", image_size=(1920, 1080)))


def assert_focal_length(result, true_px, share):
    miss_px = abs(result.parametric.parameters[0] - true_px)
    assert miss_px < min(share * true_px, 3 * result.scores[result.parametric_name].parameter_std["fx"])


def assert_only_the_focal_length_is_blamed(result):
    (reason,) = result.verdict.reasons
    assert (result.verdict.level, reason.code) == ("failed", "focal_length_not_fixed")
    assert not re.search(r"\d", reason.message)


def test_small_distant_boards_give_a_result_whose_error_covers_it():
    placement = {"span": (0.07, 0.1), "max_tilt_rad": 0.5, "face_axis": True}
    scene = simulate(LENSES["linear"], 20, 20, noise_px=0.1, board_points=SMALL_GRID, **placement)
    result, pixels = hc.calibrate(scene.observations), probe_pixels(scene.lens, scene.observations)
    assert result.verdict.level == "weak"
    assert_focal_length(result, 1350, 0.04)
    assert ray_error_px(result.generic, scene.lens, pixels) < 3 * np.sqrt(np.mean(result.uncertainty(pixels) ** 2))


def test_the_shared_small_boards(shared):
    result = calibrate_fault(shared, "small-boards")
    assert result.verdict.level == "weak"
    assert_focal_length(result, 1400, 0.03)


@pytest.mark.parametrize(("focal_px", "noise_px"), [(3e5, 0.01), (1e7, 0.1)])
def test_a_telecentric_lens_is_named(focal_px, noise_px):
    lens = SimulatedLens((640, 480), (focal_px, focal_px), (322, 236), 500 / focal_px)
    result = hc.calibrate(simulate(lens, 0, 12, noise_px=noise_px, board_points=SMALL_GRID).observations)
    assert codes(result) == {"no_perspective": "failed"}


def test_the_shared_telecentric_lens(shared):
    paths, board = sorted((shared / "faults/telecentric/images").iterdir()), Chessboard(9, 6, 0.03)
    views = [board.detect(cv2.imread(str(path), 0)).as_view(path.name) for path in paths]
    assert codes(hc.calibrate(hc.Observations((640, 480), views))) == {"no_perspective": "failed"}


def test_a_long_lens_earns_only_so_much_tolerance():
    assert [tolerance_px((640, 480), focal_px) for focal_px in (500, 6000, 600_000)] == pytest.approx([1, 3, 4])


def test_a_failed_result_says_nothing_that_rests_on_its_lens():
    scene = simulate(LENSES["narrow"], 0, 6, noise_px=0.5, board_points=grid_points(6, 4), span=(0.08, 0.12))
    result = hc.calibrate(scene.observations)
    assert_only_the_focal_length_is_blamed(result)
    assert "too small" in result.verdict.reasons[0].message


def test_the_shared_hopeless_capture(shared):
    assert_only_the_focal_length_is_blamed(calibrate_fault(shared, "hopeless"))


def test_corners_that_fit_no_lens_are_not_blamed_on_the_tilt():
    scene, rng = simulate(LENSES["narrow"], 0, 6, board_points=grid_points(6, 4)), np.random.default_rng(0)
    views = [replace(view, pixels=view.pixels + rng.normal(0, 8, (24, 2))) for view in scene.observations.views]
    assert codes(hc.calibrate(scene.observations.with_views(views))) == {"poor_fit": "failed"}


def misprinted(lens, seed, views=14, **flaws):
    misprint = random_misprint(SMALL_GRID, np.random.default_rng(seed), **flaws)
    return simulate(LENSES[lens], seed, views, noise_px=0.1, board_points=SMALL_GRID, misprint=misprint)


def row_pitch(result):
    message = next(reason.message for reason in result.verdict.reasons if reason.code == "board_out_of_proportion")
    return float(re.search(r"\d\.\d{3}", message)[0])


def test_a_print_that_is_out_of_proportion_is_named_and_a_true_one_is_not():
    oblong, true = (hc.calibrate(misprinted("wide", 0, stretch=each, shear=0).observations) for each in (-0.03, 0))
    assert row_pitch(oblong) == pytest.approx(1 / 0.97, abs=0.001)
    assert not {"board_out_of_proportion", "board_uneven"} & set(codes(true))


def test_the_shared_oblong_squares(shared):
    result = calibrate_fault(shared, "oblong-squares")
    assert result.verdict.level == "weak"
    assert row_pitch(result) == pytest.approx(0.935, abs=0.002)
    assert result.parametric.parameters[:2] == pytest.approx([1403, 1401], rel=0.01)


def test_wavy_paper_is_not_blamed_on_the_lens():
    found = codes(hc.calibrate(misprinted("linear", 0, waves=0.003).observations))
    assert "board_uneven" in found
    assert not {"asymmetric_lens", "off_centre", "structured_residuals"} & set(found)
