"""The keys that version 1 gained: the printed board, the pupil's shift and the working distance."""

import json
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import hybrid_calib_ros as hc
from hybrid_calib_ros.records.printed_board import PrintedBoard

FIRST_RELEASE, TOP = "11bc90e", Path(__file__).parents[2]
TEXT = (TOP / "test" / "samples" / "result_v1" / "calibration.json").read_text()


@pytest.fixture(scope="module")
def result():
    old = hc.Calibration.from_json(TEXT)
    points = old.observations.views[1].board_points
    offsets = np.random.default_rng(0).normal(0, 1e-4, (len(points), 3))
    board = PrintedBoard(points, offsets, old.board_bend, {"view001": np.diag([-1.0, -1, 1, 1])})
    return replace(old, printed_board=board, pupil_shift_m=0.004, working_distance_m=0.3)


def test_a_file_without_them_says_so_and_keeps_its_bend():
    old = hc.Calibration.from_json(TEXT)
    points = old.observations.views[1].board_points
    assert (old.models_board_and_pupil, old.printed_board, old.working_distance_m) == (False, None, None)
    assert old.found_points(points)[:, 2] == pytest.approx(old.board_bend.height_m(points))
    assert np.array_equal(old.project_near([[0.1, 0, 0.3]]), old.generic.project([[0.1, 0, 0.3]]))


def test_they_come_back_exactly(result):
    again, points = hc.Calibration.from_json(result.to_json()), result.printed_board.points
    assert (again.pupil_shift_m, again.working_distance_m) == (0.004, 0.3)
    assert np.array_equal(again.found_points(points, "view001"), result.found_points(points, "view001"))


@pytest.mark.parametrize(
    ("key", "value", "cause"),
    [
        ("pupil_shift_m", "4 mm", "pupil_shift_m must be a finite number"),
        ("working_distance_m", 0, "working_distance_m must be above zero"),
        ("printed_board", {"points": [], "offsets_m": [], "turns": []}, "printed_board.points must be"),
        ("printed_board", {"points": [0, 0, 1, 1], "offsets_m": [0], "turns": []}, "offsets_m must hold 6"),
    ],
)
def test_their_faults_are_named(key, value, cause):
    with pytest.raises(hc.InputError, match=cause):
        hc.Calibration.from_json(json.dumps(json.loads(TEXT) | {key: value}))


def test_the_first_release_reads_a_file_with_them(result, tmp_path):
    fetch = f"git archive {FIRST_RELEASE} hybrid_calib_ros | tar -x -C '{tmp_path}'"
    if subprocess.run(fetch, shell=True, cwd=TOP, capture_output=True).returncode:
        pytest.skip("the first release is not in this checkout's history")
    (tmp_path / "calibration.json").write_text(result.to_json())
    program = "import hybrid_calib_ros as hc; r = hc.load('.'); print(r.id, len(r.models), hasattr(r, 'project_near'))"
    read = subprocess.run([sys.executable, "-c", program], cwd=tmp_path, capture_output=True, text=True)
    assert read.stdout.split() == [result.id, "10", "False"], read.stderr
