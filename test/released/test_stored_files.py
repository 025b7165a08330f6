"""What release 11bc90e wrote opens whole. numbers.json holds what that release itself read from the files."""

import json
import shutil
from pathlib import Path

import pytest
from stored_numbers import assert_same_numbers, numbers_of_model, numbers_of_result, numbers_of_views

import hybrid_calib_ros as hc
from hybrid_calib_ros.formats.journal import Journal
from hybrid_calib_ros.recalibration.gate.admission import Gate
from hybrid_calib_ros.recalibration.store import Store

SAMPLES = Path(__file__).parents[1] / "samples" / "11bc90e"
NUMBERS = json.loads((SAMPLES / "numbers.json").read_text())


@pytest.fixture
def camera(tmp_path):
    return shutil.copytree(SAMPLES / "ros_home" / "hybrid_calib_ros" / "camera", tmp_path / "camera")


def test_the_result_folder():
    result = hc.load(SAMPLES / "result")
    assert_same_numbers(numbers_of_result(result), NUMBERS["result"])
    assert_same_numbers(numbers_of_result(hc.Calibration.from_json(result.to_json())), NUMBERS["result"])
    corners = hc.read_corners(SAMPLES / "result" / "corners.csv", result.image_size)
    views = numbers_of_views(hc.Observations(corners.image_size, corners.views, result.observations.lit))
    assert_same_numbers(views, NUMBERS["result"]["observations"])
    assert_same_numbers(
        numbers_of_model(hc.read_camera(SAMPLES / "result" / "camera_info.yaml")), NUMBERS["camera_info"]
    )


def test_the_store_with_its_history_its_rollback_and_its_adoption(camera):
    store = Store(camera / "history")
    live = store.load()
    assert_same_numbers(numbers_of_result(live.record), NUMBERS["result"])
    assert (live.earlier_ids, live.problems) == ((NUMBERS["earlier"]["id"],), ())
    assert store.was_rolled_back(hc.load(next(store.folder.glob("*.rolled-back.json"))))
    assert not store.was_rolled_back(live.record)
    assert not Gate(store).adopt(hc.load(next(store.folder.glob("000001_*"))))
    assert_same_numbers(numbers_of_result(store.roll_back(live.record.id).record), NUMBERS["earlier"])


def test_the_journal(camera):
    journal = Journal(camera / "journal", "/camera/image_raw")
    found = journal.resume(journal.newest_setup(hc.make_target("chessboard", "8x6", 0.025).flags()))
    journal.close()
    assert (found.capture_id, found.setup.frame_id, found.last_view_time_s) == ("5f" * 16, "optical", 1.79e9 + 3)
    assert_same_numbers(numbers_of_views(found.observations), NUMBERS["journal"])


@pytest.mark.parametrize("pattern", NUMBERS["targets"])
def test_the_target_file(pattern):
    target = hc.read_target(SAMPLES / "targets" / f"{pattern}.yaml")
    points = target.board_points()
    assert_same_numbers([target.flags(), points[[1, -1]].tolist(), len(points)], NUMBERS["targets"][pattern])
