import signal
import subprocess
import sys
from pathlib import Path

import cv2
import numpy as np
import pytest

from hybrid_calib_ros.calibration import load
from hybrid_calib_ros.cli import main
from hybrid_calib_ros.formats.corners import read_corners, write_corners
from hybrid_calib_ros.simulation.lenses import LENSES
from hybrid_calib_ros.simulation.render import Renderer
from hybrid_calib_ros.simulation.scenes import grid_points, random_poses, simulate
from hybrid_calib_ros.targets import make_target

SAMPLE = Path(__file__).parents[1] / "samples" / "result_v1"
LENS = LENSES["linear"].scaled(1 / 6)  # the sample's


@pytest.fixture
def run(capsys, caplog, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(*words):
        status = main([str(word) for word in words])
        out, err = capsys.readouterr()
        return status, out, err + caplog.text

    return run


def corner_file(lens, **options):
    scene = simulate(lens, 5, 6, noise_px=0.03, board_points=grid_points(8, 6), span=(0.7, 1.0), **options)
    write_corners(scene.observations, "views.csv")
    return "views.csv"


def test_a_corner_file_gives_a_whole_result_folder(run):
    status, out, err = run(
        *("calibrate", corner_file(LENS), "--image-size", "320×180", "-o", "out"),
        *("-c", "left", "--model", "Equidistant", "--method", "fixed-poses", "--threads", 1),
    )
    result = load("out")
    assert (status, result.camera_name, result.parametric_name, result.method) == (
        0,
        "left",
        "equidistant",
        "fixed_poses",
    )
    assert result.parametric.parameters[0] == pytest.approx(LENS.focal_px[0], rel=0.01)
    assert f"Verdict      {result.verdict.level}" in out
    assert all(reason.advice in out + err for reason in result.verdict.reasons)
    assert "calibration.json, camera_info.yaml, corners.csv, report.html" in out


def test_a_failed_verdict_exits_with_1_and_leaves_no_camera_info(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "jinja2", None)
    flat = corner_file(LENS, max_tilt_rad=0, face_axis=True)
    status, out, err = run("calibrate", flat, "--image-size", "320x180", "-o", "out")
    assert {line.split()[0] for line in out.splitlines()} <= {"Verdict", "Views", "Image", "Residual", "Note", "Saved"}
    assert (status, "tilted" in err) == (1, True)
    assert sorted(path.name for path in Path("out").iterdir()) == ["calibration.json", "corners.csv"]


def test_the_verdict_comes_before_the_saving_and_a_closed_pipe_loses_nothing(run, monkeypatch):
    def closed(text):
        assert (text.split()[0], Path("out").exists()) == ("Verdict", False)
        raise OSError("the reader has gone")

    monkeypatch.setattr(sys.stdout, "write", closed)
    run("calibrate", SAMPLE, "-o", "out", "--working-distance", "0,3")
    assert load("out").working_distance_m == 0.3


def test_the_corners_survive_a_solve_that_cannot_start(run):
    board, rng = make_target("chessboard", "5x4"), np.random.default_rng(0)
    pose = random_poses(LENS, board.board_points(), 1, rng, region=(0.4, 0.4, 0.6, 0.6))[0]
    Path("photos").mkdir()
    cv2.imwrite("photos/only.png", Renderer(LENS).render(board, pose, rng))
    status, _, err = run("calibrate", "photos", "--size", "5X4", "-o", "out")
    assert (status, "the corners are kept in out/corners.csv" in err) == (1, True)
    assert read_corners("out/corners.csv", (320, 180)).corner_count == 20


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["absent", "-o", "out"], "cannot read absent"),
        (["absent", "-o", SAMPLE / "corners.csv" / "out"], "cannot write to the folder"),
        (["absent", "-o", "out", "--model", "mei"], "CameraInfo cannot carry"),
        ([SAMPLE / "corners.csv", "-o", "out"], "add --image-size"),
        ([SAMPLE / "corners.csv", "-o", "out", "--image-size", "180x320"], "width first"),
        ([SAMPLE, "-o", "out", "--image-size", "640x480"], "are 320x180"),
        ([".", "-o", "out"], "holds no images"),
    ],
)
def test_bad_input_exits_with_2_and_writes_nothing(run, words, cause):
    status, out, err = run("calibrate", *words)
    assert (status, out, cause in err, Path("out").exists()) == (2, "", True, False)


def test_ctrl_c_is_quiet(tmp_path, pytestconfig):
    words = [sys.executable, "-m", "hybrid_calib_ros.cli", "calibrate", SAMPLE, "--resamples", "1000", "-o", tmp_path]
    with subprocess.Popen(
        words,
        stderr=subprocess.PIPE,
        text=True,
        cwd=pytestconfig.rootpath,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # a background job inherits it ignored
    ) as process:
        process.stderr.readline()
        process.send_signal(signal.SIGINT)
        err = process.stderr.read()
    assert (process.returncode, err.splitlines()[-1], "Traceback" in err) == (130, "hybrid-calib: interrupted", False)


@pytest.mark.parametrize("calibration", [SAMPLE, SAMPLE / "camera_info.yaml"])
def test_check(run, calibration):
    for factor, expected in ((1.0, (0, "right")), (1.02, (1, "off"))):
        status, out, _ = run("check", calibration, corner_file(LENS.zoomed(factor)))
        assert (status, out.split()[1]) == expected


def test_compare_a_result_with_a_kalibr_camchain(run):
    fx, fy, cx, cy, k1, k2 = load(SAMPLE).models["radial2"].parameters
    Path("camchain.yaml").write_text(
        "cam0:\n  camera_model: pinhole\n  distortion_model: radtan\n  resolution: [320, 180]\n"
        f"  intrinsics: [{fx}, {fy}, {cx + 2}, {cy}]\n  distortion_coeffs: [{k1}, {k2}, 0, 0]\n"
    )
    status, out, _ = run("compare", SAMPLE, "camchain.yaml")
    rms_px, _, aligned_px, _ = map(float, out.splitlines()[2].split()[-4:])
    assert (status, rms_px) == (0, pytest.approx(2, abs=0.03))
    assert aligned_px < 0.4
