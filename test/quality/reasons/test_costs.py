"""A reason makes a result weak only by what it costs."""

import json
import re
from dataclasses import replace

import numpy as np
import pytest

import hybrid_calib_ros as hc
from hybrid_calib_ros.quality.shutter import Skew
from hybrid_calib_ros.quality.stated_error import StatedError
from hybrid_calib_ros.quality.verdict import judge
from hybrid_calib_ros.simulation.lenses import LENSES, SimulatedLens
from hybrid_calib_ros.simulation.scenes import grid_points, simulate
from hybrid_calib_ros.simulation.truth import probe_pixels, ray_error_px


def levels(verdict):
    return {reason.code: reason.level for reason in verdict.reasons}


def message(verdict, code):
    return next(reason.message for reason in verdict.reasons if reason.code == code)


def off_by(covered_px, rest_px=None, share=0.9):
    return {"error": StatedError(covered_px, rest_px or covered_px, share)}


def shifting(shift_px):
    return {"skew": Skew(0.02, np.array([shift_px]))}  # the lens's first parameter is cx


@pytest.mark.parametrize(
    ("code", "cheap", "costly"),
    [
        ("uncovered", off_by(0.2, 1.2, share=0.5), off_by(0.2, 1.5, share=0.5)),
        ("little_tilt", {"tilt_rad": 0.07, **off_by(0.3)}, {"tilt_rad": 0.07, **off_by(0.5)}),
        ("structured_residuals", {"structured_px": 0.4}, {"structured_px": 0.9, **off_by(0.6)}),
        ("focus_changed", {"focal_drift": 0.0012}, {"focal_drift": 0.005}),
        ("rolling_shutter", {**shifting(0.7), **off_by(0.9)}, {**shifting(0.7), **off_by(1.1)}),
    ],
)
def test_the_same_finding_is_a_remark_or_a_weakness(sound, code, cheap, costly):
    assert code not in levels(judge(sound))
    remarked, weakened = judge(replace(sound, **cheap)), judge(replace(sound, **costly))
    assert (remarked.level, levels(remarked)[code]) == ("good", "good")
    assert (weakened.level, levels(weakened)[code]) == ("weak", "weak")


def test_a_small_cost_is_not_blamed_for_a_large_error(sound):
    verdict = judge(replace(sound, **shifting(0.07), **off_by(3.0)))
    assert (levels(verdict)["uncertain"], levels(verdict)["rolling_shutter"]) == ("weak", "good")
    assert "0.070 px off" in message(verdict, "rolling_shutter")


def test_the_lens_is_called_asymmetric_only_where_the_board_kept_its_shape(sound):
    doubtful = replace(sound, uncertainty=replace(sound.uncertainty, frame_doubt_px=2.9), **off_by(3.0))
    assert levels(judge(doubtful))["asymmetric_lens"] == "weak"
    flexing = levels(judge(replace(doubtful, structured_px=0.5)))
    assert "asymmetric_lens" not in flexing and flexing["uncertain"] == "weak"


def test_a_small_rest_is_named_only_if_it_is_far_off(sound):
    assert "uncovered" not in levels(judge(replace(sound, **off_by(0.3, 2.0))))
    assert levels(judge(replace(sound, **off_by(0.3, 8.0))))["uncovered"] == "weak"


@pytest.mark.parametrize(("noise_px", "level"), [(0.01, "good"), (0.1, "weak")])
def test_four_views_are_enough_where_four_times_their_error_would_be(noise_px, level):
    scene = simulate(LENSES["wide"].scaled(0.5), 0, 4, noise_px=noise_px, span=(0.8, 1.0), min_visible=0.6)
    assert levels(hc.calibrate(scene.observations).verdict)["few_views"] == level


def test_low_coverage_of_a_plain_lens_is_a_remark_and_the_whole_image_is_right():
    lens = LENSES["fisheye"].scaled(0.4)
    scene = simulate(lens, 0, 15, noise_px=0.03, board_points=grid_points(9, 6), region=(0.25, 0.3, 0.75, 0.7))
    result = hc.calibrate(scene.observations)
    assert (result.verdict.level, levels(result.verdict)["uncovered"]) == ("good", "good")
    assert max(ray_error_px(model, lens, probe_pixels(lens)) for model in (result.generic, result.parametric)) < 1


def test_a_lens_that_bends_away_past_the_board_is_weak_however_exact_the_corners():
    lens = SimulatedLens((640, 480), (330, 330), (323, 236), 1.03, numerator=(-0.28, 0.07))
    placement = {"region": (0.35, 0.35, 0.65, 0.65), "span": (0.3, 0.5)}
    result = hc.calibrate(
        simulate(lens, 0, 20, noise_px=0.01, board_points=grid_points(9, 6), **placement).observations
    )
    error = StatedError.of(result)
    assert levels(result.verdict)["uncovered"] == "weak"
    assert error.covered_px < 0.2 and error.rest_px > 5
    assert "CameraInfo's model is" in message(result.verdict, "uncovered")


def test_the_shared_tiny_shutter_is_weak_only_with_the_cost_that_makes_it_so(shared):
    result = hc.calibrate(hc.read_corners(shared / "faults/tiny-shutter/corners.csv", image_size=(640, 480)))
    cost_px = float(re.search(r"the lens ([\d.]+) px off", message(result.verdict, "rolling_shutter"))[1])
    is_costly = cost_px > 0.5 and result.expected_error_px > 1
    assert levels(result.verdict)["rolling_shutter"] == ("weak" if is_costly else "good")
    assert cost_px <= result.expected_error_px + 0.05


@pytest.mark.slow
def test_the_shared_dark_room_stays_weak(shared):
    found = hc.find_views(shared / "faults/dark-room/images", hc.make_target("chessboard", "9x6", 0.03))
    result = hc.calibrate(found.observations)
    assert levels(result.verdict) == {"uncovered": "weak"}
    assert StatedError.of(result).rest_px > 5


def test_what_lies_past_a_fisheye_s_image_circle_is_no_misfit(shared):
    folder = shared / "datasets/babelcalib-ov-fisheye"
    size = json.loads((folder / "set.json").read_text())["image_size"]
    assert "camera_info_misfit" not in levels(hc.calibrate(hc.read_corners(folder / "corners.csv", size)).verdict)
