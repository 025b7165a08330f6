"""An error that the verdict or the report gives has the same figure in an export's notes."""

import re

import hybrid_calib_ros as hc
from hybrid_calib_ros.formats.exports import FORMATS
from hybrid_calib_ros.formats.exports.exporting import export_camera
from hybrid_calib_ros.simulation.lenses import LENSES
from hybrid_calib_ros.simulation.scenes import grid_points, simulate

IN_PYTHON, BY_OPENCV = r"([\d.]+) px off at the median", r"up to ([\d.]+) px off"


def assert_same_figure(pattern, result, export):
    verdict = " ".join(reason.message for reason in result.verdict.reasons)
    own_warnings = " ".join(each for each in export.warnings if "verdict" not in each)
    assert re.findall(pattern, own_warnings) == re.findall(pattern, verdict) != []


def test_the_ros_export_repeats_the_figures_of_the_verdict_and_the_report():
    scene = simulate(LENSES["wide"].scaled(0.5), 0, 12, noise_px=0.05, board_points=grid_points(9, 6), min_visible=0.5)
    result = hc.calibrate(scene.observations, model="equidistant")
    export, score = export_camera(result, FORMATS["ros"], None), result.scores["equidistant"]
    assert_same_figure(IN_PYTHON, result, export)
    assert f"was seen: {score.rms_to_generic_px:.3f} px RMS, {score.max_to_generic_px:.3f} px at" in export.notes[0]


def test_past_90_degrees_a_figure_is_the_same_or_names_its_own_part(shared):
    corners = hc.read_corners(shared / "datasets/opencv-omni-mono/corners.csv", image_size=(1280, 960))
    result = hc.calibrate(corners)
    export = export_camera(result, FORMATS["ros"], None)
    assert_same_figure(IN_PYTHON, result, export)
    assert_same_figure(BY_OPENCV, result, export)
    assert "where the board was seen and this format reaches" in export.notes[0]
