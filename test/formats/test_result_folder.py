"""calibration.json and the result folder, on the sample that the first release wrote."""

import errno
import json
import os
import shutil
import sys
from dataclasses import fields, is_dataclass, replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hybrid_calib_ros.errors import CalibrationError, InputError
from hybrid_calib_ros.formats import result_folder
from hybrid_calib_ros.formats.calibration_json import decode, encode
from hybrid_calib_ros.formats.corners import read_corners
from hybrid_calib_ros.formats.foreign_calibration import read_camera
from hybrid_calib_ros.formats.result_folder import check_writable, keep_corners, read_result_folder, write_result_folder
from hybrid_calib_ros.records.camera import Reason, Verdict

SAMPLE = Path(__file__).parents[1] / "samples" / "result_v1"
TEXT = (SAMPLE / "calibration.json").read_text()
FILES = ["calibration.json", "camera_info.yaml", "corners.csv"]


@pytest.fixture(scope="module")
def record():
    return read_result_folder(SAMPLE)


@pytest.fixture
def failed(record):
    fewer = record.observations.with_views(record.observations.views[:-1])
    return replace(record, verdict=Verdict("failed", ()), observations=fewer)


@pytest.fixture(autouse=True)
def without_the_report(monkeypatch):
    """As on a robot with no Jinja2."""
    monkeypatch.setitem(sys.modules, "hybrid_calib_ros.quality.report", None)


def plain(value):
    if is_dataclass(value):
        return {field.name: plain(getattr(value, field.name)) for field in fields(value)}
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray):
        return (value.shape, value.dtype.kind, value.tobytes())
    return tuple(map(plain, value)) if isinstance(value, tuple) else value


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


def test_the_version_1_sample_opens_whole(record):
    assert (record.camera_name, record.image_size, record.verdict.level) == ("front", (320, 180), "weak")
    assert (len(record.models), len(record.scores), len(record.poses), len(record.observations.views)) == (
        10,
        9,
        10,
        11,
    )
    assert record.generic.unproject([[10, 20]])[0] == pytest.approx([-0.54193933, -0.25900126, 0.79951242])
    assert record.uncertainty([[10, 20]])[0] == pytest.approx(0.17910681)
    assert [(each.view, each.corner_ids) for each in record.dropped] == [("=tiny, view", ()), ("view000", (7,))]
    for view in record.observations.views[:10]:
        pose, residuals = record.poses[view.name], record.residuals_px[view.name]
        points = np.column_stack([view.board_points, record.board_bend.height_m(view.board_points)])
        seen = record.generic.project(points @ pose[:3, :3].T + pose[:3, 3]) - residuals
        assert np.nanmax(np.abs(seen - view.pixels)) < 0.02
    assert plain(read_camera(SAMPLE / "camera_info.yaml")) == plain(record.parametric)
    assert plain(read_corners(SAMPLE / "corners.csv", (320, 180)).views) == plain(record.observations.views)


def test_the_round_trip_is_exact_and_strict(record):
    bare = replace(record.observations, lit=None)
    for each in (record, replace(record, board_bend=None, observations=bare, camera_name='"\\\n\udce9 相机')):
        text = encode(each)
        assert plain(decode(text)) == plain(each)
        assert json.loads(text.encode("ascii"), parse_constant=pytest.fail)["format_version"] == 1
    with pytest.raises(CalibrationError, match="not finite"):
        encode(replace(record, rms_px=np.nan))


def test_saved_again_by_an_editor_and_with_keys_of_a_later_release(tmp_path, record):
    (tmp_path / "a.json").write_text(json.dumps({"later": 1, **json.loads(TEXT)}, sort_keys=True), "utf-16")
    assert plain(read_result_folder(tmp_path / "a.json")) == plain(replace(record, unknown_keys={("later",): "1"}))


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('"format_version": 1', '"format_version": 2', "version 2.*upgrade"),
        ('"format":', '"other":', "not a calibration of hybrid-calib"),
        ('"image_width": 320', '"image_width": 3e9', "image_width must be a whole number"),
        ('"image_width": 320', '"image_width": 320, "image_width": 640', "'image_width' is given twice"),
        ('"control_points": [', '"control_points": [1,', r"table.control_points must hold \d+ numbers"),
        ('"fx": ', '"fx": NaN, "was": ', "models.radial2.parameters.fx must be a finite number"),
        ('"ids": [0', '"ids": [0.5', r"views\[0\].ids must hold only whole"),
        ('"level": "weak"', '"level": "fine"', "verdict.level must be one of"),
        ('"views": [', '"views": [,', r"line \d+: not JSON"),
    ],
)
def test_faults_are_named(old, new, cause):
    with pytest.raises(InputError, match=rf"^a\.json.*{cause}"):
        decode(TEXT.replace(old, new, 1), "a.json")


@settings(max_examples=100)
@given(
    st.lists(st.integers(0, 1000), min_size=1, max_size=5),
    st.sampled_from([None, True, -1, 0, 10**400, 1e300, float("nan"), "x", [], [[]], [None], {}]),
)
def test_any_wrong_value_gives_a_sound_record_or_an_input_error(steps, value):
    inner = document = json.loads(TEXT)
    for step in steps:
        if isinstance(inner, dict | list) and inner:
            outer, key = inner, list(inner)[step % len(inner)] if isinstance(inner, dict) else step % len(inner)
            inner = outer[key]
    outer[key] = value
    try:
        assert encode(decode(json.dumps(document), "a.json")).startswith("{")
    except InputError as error:
        assert str(error).startswith("a.json")


def test_a_failure_leaves_no_camera_info_and_a_success_replaces_it(tmp_path, record, failed, caplog):
    assert write_result_folder(failed, tmp_path) == tmp_path
    assert sorted(os.listdir(tmp_path)) == ["calibration.json", "corners.csv"]
    (tmp_path / "report.html").write_text("of the failure")
    write_result_folder(record, tmp_path)
    assert sorted(os.listdir(tmp_path)) == FILES
    assert "report.html is not written" in caplog.text


@pytest.mark.parametrize("kept", [FILES, FILES[:1], FILES[1:2]])
def test_a_failure_never_replaces_a_usable_result(tmp_path, record, failed, kept):
    for name in kept:
        shutil.copy(SAMPLE / name, tmp_path)
    before, aside = contents(tmp_path), tmp_path / "last-attempt"
    assert keep_corners(failed.observations, tmp_path) == aside / "corners.csv"
    assert write_result_folder(failed, tmp_path) == aside
    assert (contents(tmp_path), sorted(os.listdir(aside))) == (before, ["calibration.json", "corners.csv"])
    write_result_folder(record, tmp_path)
    assert sorted(os.listdir(tmp_path)) == FILES


def test_a_full_disk_keeps_the_old_result_and_the_new_corners(tmp_path, record, failed, monkeypatch):
    write_result_folder(record, tmp_path)
    before, new = contents(tmp_path), replace(failed, verdict=record.verdict, camera_name="new")
    corners = keep_corners(new.observations, tmp_path)

    def sync(descriptor):
        if os.fstat(descriptor).st_size > 30_000:
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", sync)
    with pytest.raises(OSError, match=r"No space.*calibration\.json"):
        write_result_folder(new, tmp_path)
    assert contents(tmp_path) == before
    assert len(read_corners(corners, (320, 180)).views) == 10


def test_the_user_s_own_corner_file_is_left_as_it_is(tmp_path, record):
    own = "my notes\n" + (SAMPLE / "corners.csv").read_text()
    (tmp_path / result_folder.CORNERS).write_text(own)
    write_result_folder(record, tmp_path)
    assert (tmp_path / result_folder.CORNERS).read_text() == own


def test_an_unwritable_folder_is_found_without_making_any(tmp_path):
    (tmp_path / "file").touch()
    check_writable(tmp_path / "new" / "deeper")
    for folder in (tmp_path / "file", tmp_path / "file" / "below"):
        with pytest.raises(InputError, match="cannot write to the folder"):
            check_writable(folder)
    assert os.listdir(tmp_path) == ["file"]


def test_the_corners_as_seen_are_not_replaced_by_those_with_a_rolling_shutter_undone(tmp_path):
    record = decode(TEXT)
    seen = keep_corners(record.observations, tmp_path).read_text()
    views = [replace(view, pixels=view.pixels + 0.1) for view in record.observations.views]
    verdict = Verdict("good", (Reason("rolling_shutter_undone", "good", "", ""),))
    write_result_folder(replace(record, observations=record.observations.with_views(views), verdict=verdict), tmp_path)
    assert (tmp_path / "corners.csv").read_text() == seen
    views[0] = replace(views[0], neighbours=[(0.1, views[1])])  # a recording's: the file has lost their speeds
    write_result_folder(replace(record, observations=record.observations.with_views(views), verdict=verdict), tmp_path)
    assert read_corners(tmp_path / "corners.csv", record.image_size).views[1].pixels == pytest.approx(views[1].pixels)
