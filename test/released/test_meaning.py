"""Programs as users of release 11bc90e wrote them, from its docs. They hold what the names mean."""

import os
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

import hybrid_calib_ros as hc
from hybrid_calib_ros.cli import main
from hybrid_calib_ros.readout import Readout
from hybrid_calib_ros.recalibration.replacement import judge_replacement

HERE = Path(__file__).parent
SAMPLE = HERE.parent / "samples" / "11bc90e" / "result"


@pytest.fixture(scope="module")
def stored():
    return hc.load(SAMPLE)


def zoomed(observations, factor):
    middle = (np.array(observations.image_size) - 1) / 2
    views = (hc.View(v.name, v.ids, v.board_points, middle + factor * (v.pixels - middle)) for v in observations.views)
    return hc.Observations(observations.image_size, list(views))


def test_a_new_result_means_what_a_released_one_did(stored):
    stages = []
    result = hc.calibrate(
        stored.observations, camera_name="front", model="equidistant", progress=lambda *at: stages.append(at)
    )
    assert (result.camera_name, result.parametric.name, result.verdict.level) == ("front", "equidistant", "good")
    assert stages[-1] == ("done", 1.0) and result.models.keys() >= stored.models.keys()
    assert hc.compare(result, stored).rms_px < stored.expected_error_px
    assert result.expected_error_px == pytest.approx(stored.expected_error_px, rel=0.7)
    assert result.rms_px == pytest.approx(stored.rms_px, rel=0.1)
    assert result.board_bend.depth_m == pytest.approx(stored.board_bend.depth_m, rel=0.1)
    assert [(each.view, each.corner_ids) for each in result.dropped] == [("view001", (9,))]
    for name, pose in stored.poses.items():
        np.testing.assert_allclose(result.poses[name], pose, atol=2e-3)
        np.testing.assert_allclose(result.residuals_px[name], stored.residuals_px[name], atol=0.05)


def test_the_check_and_the_replacement_keep_their_words_and_signs(stored):
    shorter = hc.check(stored, zoomed(stored.observations, 0.98))
    assert shorter.status == "off" and shorter.focal_change == pytest.approx(-0.02, abs=0.004)
    assert hc.check(stored, stored.observations).status == "right"
    decision = judge_replacement(stored, None)
    assert (decision.accept, decision.code) == (True, "first")


def test_a_readout_maps_binned_and_cropped_pixels():
    assert Readout((2, 2), (100, 50, 400, 200)).to_full([[0, 0]]).tolist() == [[100.5, 50.5]]


def test_errors_keep_their_kinds(stored):
    with pytest.raises(hc.InputError):
        hc.calibrate(stored.observations, model="none")
    with pytest.raises(hc.CalibrationError):
        hc.calibrate(stored.observations.with_views(stored.observations.views[:2]))


@pytest.mark.parametrize(
    ("line", "status"),
    [
        ("calibrate corners.csv --image-size 640x360 --output out", 0),
        ("calibrate two_views.csv --image-size 640x360 --output out", 1),
        ("calibrate corners.csv --output out", 2),
        ("calibrate corners.csv --no-such-flag --output out", 2),
        ("check front corners.csv", 0),
        ("check front zoomed.csv", 1),
        ("check missing corners.csv", 2),
        ("compare front front/camera_info.yaml", 0),
        ("compare front corners.csv", 2),
        *(
            (f"export front --format {name} --output out", 0)
            for name in (
                "ros",
                "opencv",
                "kalibr",
                "openvins",
                "orbslam3",
                "vins",
                "basalt",
                "colmap",
                "ocamcalib",
                "schoeps",
            )
        ),
        ("export front --format none --output out", 2),
        ("target --size 8x6 --square 0.025 --output out", 2),
        ("target --size 8x6 --square 0.025 --output out.pdf", 0),
        ("target --size 0x6 --output out.pdf", 2),
        ("rectify front missing --output out", 2),
        ("", 2),
    ],
)
def test_a_command_keeps_its_exit_status(stored, tmp_path, monkeypatch, line, status):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(SAMPLE, "front")
    views = stored.observations
    for name, observations in (
        ("corners", views),
        ("two_views", views.with_views(views.views[:2])),
        ("zoomed", zoomed(views, 0.98)),
    ):
        hc.write_corners(observations, f"{name}.csv")
    try:
        assert main(line.split()) == status
    except SystemExit as stop:
        assert stop.code == status
    if status == 0 and "--output" in line:
        assert Path(line.split()[-1]).exists()


def test_a_cpp_program_compiles_and_gets_the_same_answers(tmp_path):
    compiler = shutil.which(os.environ.get("CXX", "c++"))
    if not compiler:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("there is no C++ compiler")
    subprocess.run(
        [compiler, "-std=c++17", "-I", HERE.parents[1] / "include", HERE / "user.cpp", "-o", tmp_path / "user"],
        check=True,
    )
    subprocess.run([tmp_path / "user"], check=True)
