"""The verbs on a rig: from real photographs to a rig's folder, and then check, compare and rectify."""

import shutil
import sys
from contextlib import redirect_stderr, redirect_stdout
from io import StringIO
from pathlib import Path

import cv2
import numpy as np
import pytest
from solved_rigs import knocked, mended, stored_rig, views

import hybrid_calib_ros as hc
from hybrid_calib_ros.cli import main

pytestmark = pytest.mark.slow

BOARD = ("--size", "4x6", "--square", 0.03)


def run(*words):
    with redirect_stdout(StringIO()) as out, redirect_stderr(StringIO()) as err:
        status = main([str(word) for word in words])
    return status, out.getvalue(), err.getvalue()


@pytest.fixture(scope="module")
def bumblebee(shared, tmp_path_factory):
    """In one folder, as published, but for a photograph of each camera that is lost."""
    folder = tmp_path_factory.mktemp("bumblebee")
    (folder / "photos").mkdir()
    for side, lost in (("left", 2), ("right", 5)):
        for number, path in enumerate(sorted((shared / "rigs/boofcv-bumblebee2" / side / "images").iterdir())):
            if number != lost:
                shutil.copyfile(path, folder / "photos" / f"{side}{number:02d}{path.suffix}")
    return folder, run("rig", folder / "photos", "--output", folder / "rig", *BOARD, "--threads", 1)


def test_photographs_in_one_folder_give_a_rig_and_a_report_that_shows_them(bumblebee):
    folder, (status, out, err) = bumblebee
    rig = hc.load_rig(folder / "rig")
    assert status == 0 and "paired 9 instants" in err and "1 of left with no partner: left05" in err
    assert rig.baseline_m("left", "right") == pytest.approx(0.12005, rel=0.01)
    assert f"baseline {1000 * rig.baseline_m('left', 'right'):.2f}" in out
    assert out.splitlines()[1].strip().startswith("Expect the rays of left and right to differ by 0.")
    assert out.splitlines()[1].strip() in (folder / "rig" / "report.html").read_text()
    assert hc.load(folder / "rig" / "right").id == rig.cameras["right"].id
    assert (folder / "rig" / "report.html").read_text().count("data:image/jpeg") == 2


def test_rectified_photographs_share_their_rows(bumblebee):
    folder = bumblebee[0]
    assert run("rectify", folder / "rig", folder / "photos", "--output", folder / "flat", "--threads", 1)[0] == 0
    board, rows_px = hc.make_target("chessboard", "4x6", 0.03), []
    for path in sorted((folder / "flat" / "left").glob("*.png")):
        found = [board.detect(cv2.imread(str(folder / "flat" / side / path.name), 0)) for side in ("left", "right")]
        if all(found):
            rows_px.append(np.sort(found[0].pixels[:, 1]) - np.sort(found[1].pixels[:, 1]))
    assert len(rows_px) >= 5 and np.sqrt(np.mean(np.square(rows_px))) < 0.2


@pytest.fixture
def here(tmp_path, monkeypatch):
    """Holds the stored pair's folder as `rig`."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(sys.modules, "jinja2", None)  # its reports take longer than these tests
    stored_rig().save("rig")


def corner_files(**options):
    for name, observations in views(seed=1, instants=8, **options).items():
        hc.write_corners(observations, f"{name}.csv")
    return "left.csv", "right.csv"


@pytest.mark.usefixtures("here")
def test_check_tells_a_knocked_rig_from_one_that_is_right():
    status, out, _ = run("check", "rig", *corner_files())
    assert status == 0 and "Status      right" in out
    status, out, _ = run("check", "rig", *corner_files(rig=knocked((0.004, 0, 0))))
    assert status == 1 and "left to right: off" in out


@pytest.mark.usefixtures("here")
def test_compare_gives_the_turn_between_two_rigs():
    mended(stored_rig(), (0, 0, 0.003)).save("turned")
    status, out, _ = run("compare", "rig", "turned")
    assert status == 0 and ("roll +3.00" in out or "roll -3.00" in out)


@pytest.mark.usefixtures("here")
def test_lenses_are_kept_from_ros_files():
    files = [f"--intrinsics={name}=rig/{name}/camera_info.yaml" for name in ("left", "right")]
    status, out, _ = run("rig", *corner_files(), *files, "--output", "again")
    rig = hc.load_rig("again")
    assert status == 0 and out.count(", kept") == 2
    assert rig.cameras["right"].parametric.parameters == pytest.approx(
        stored_rig().cameras["right"].parametric.parameters
    )
    assert rig.baseline_m("left", "right") == pytest.approx(0.12, abs=5e-4)


@pytest.mark.usefixtures("here")
def test_corner_files_need_their_size_and_nothing_is_written_without(caplog):
    status, _, err = run("rig", *corner_files(), "--output", "new")
    assert status == 2 and "--image-size" in err + caplog.text and not Path("new").exists()
