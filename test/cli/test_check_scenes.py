"""hybrid-calib check --no-board."""

import sys

import cv2
import numpy as np
import pytest
from recordings import write_bag
from room_pair import KNOCK, instants, late_pan, subject, with_third_camera
from solved_rigs import stored_rig

import hybrid_calib_ros as hc
from benchmarks.knocks.drift import ALLOWED_MRAD
from hybrid_calib_ros.cli import main

pytestmark = pytest.mark.slow

SIDES = ("left", "right")


@pytest.fixture
def check(tmp_path, monkeypatch, capsys, caplog):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(sys.modules, "jinja2", None)  # the reports would take longer than the check
    stored_rig().save("rig")

    def run(*words):
        return main(["check", *words, "--no-board"]), "".join(capsys.readouterr()) + caplog.text

    return run


def test_folders_give_a_mended_rig_which_never_replaces_the_boards(check, tmp_path):
    for side in SIDES:
        (tmp_path / side).mkdir()
        for number, instant in enumerate(instants(KNOCK)[:10]):
            cv2.imwrite(f"{side}/{number}.bmp", instant[side])
    status, text = check("rig", *SIDES, "--output", "rig")
    assert status == 2 and "holds a board calibration" in text
    status, text = check("rig", *SIDES, "--output", "mended")
    assert status == 1 and "Status      off (turned)" in text and "Wrote the mended rig" in text
    assert (np.abs(subject().error_mrad(hc.load_rig("mended"), {"right": KNOCK})) < ALLOWED_MRAD).all()
    assert check("mended", *SIDES)[0] == 0
    status, text = check("rig/left", "left")
    assert status == 2 and "needs a rig" in text


def test_a_bag_whose_stamps_differ_is_unknown_unless_that_is_allowed(check, tmp_path):
    topics = {f"/{side}/image_raw": [instant[side] for instant in instants(KNOCK)[:10]] for side in SIDES}
    stamps_s = {topic: 100 + np.arange(10) + late_s for topic, late_s in zip(topics, (0, 0.02), strict=True)}
    bag = write_bag(tmp_path / "bag", "mcap", topics, stamps_s=stamps_s)
    assert "Status      unknown (not_together)" in check("rig", str(bag))[1]
    assert "Status      off (turned)" in check("rig", str(bag), "--max-skew", "0.03")[1]


def test_two_videos_of_a_steady_pan_give_no_mend_but_a_bag_whose_stamps_agree_does(check, tmp_path):
    topics = {f"/{side}/image_raw": [instant[side] for instant in late_pan()] for side in SIDES}
    for side, frames in zip(SIDES, topics.values(), strict=True):
        writer = cv2.VideoWriter(f"{side}.avi", cv2.VideoWriter_fourcc(*"MJPG"), 20, frames[0].shape[::-1], False)
        for frame in frames:
            writer.write(frame)
        writer.release()
    status, text = check("rig", "left.avi", "right.avi", "--output", "mended")
    assert status == 1 and "unknown (one_way)" in text and not (tmp_path / "mended").exists()
    stamps_s = 100 + np.arange(len(late_pan())) / 20
    bag = write_bag(tmp_path / "bag", "mcap", topics, stamps_s=dict.fromkeys(topics, stamps_s))
    assert "Status      off (turned)" in check("rig", str(bag))[1]


def test_a_camera_with_no_images_is_unknown_unless_it_is_left_out_by_name(check, tmp_path):
    with_third_camera().save("three")
    for side in SIDES:
        (tmp_path / side).mkdir()
        for number, instant in enumerate(instants()[:10]):
            cv2.imwrite(f"{side}/{number}.bmp", instant[side])
    status, text = check("three", *SIDES)
    assert status == 1 and "no images of third" in text
    assert check("three", *SIDES, "--cameras", "left,right")[0] == 0
