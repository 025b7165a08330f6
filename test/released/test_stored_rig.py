"""A rig's folder in version 1 opens whole. The sample is a simulated pair, whose true mount is known."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import yaml

import hybrid_calib_ros as hc
from hybrid_calib_ros.recalibration.gate.admission import Gate
from hybrid_calib_ros.recalibration.gate.rig_lenses import RigLenses
from hybrid_calib_ros.recalibration.store import Store

SAMPLE = Path(__file__).parents[1] / "samples" / "rig_v1"


def assert_holds(found, stored):
    """A later release may write more keys."""
    if isinstance(stored, dict):
        for key, value in stored.items():
            assert_holds(found[key], value)
    elif isinstance(stored, list) and stored and isinstance(stored[0], dict):
        for one, other in zip(found, stored, strict=True):
            assert_holds(one, other)
    else:
        assert found == stored


def test_nothing_of_the_rig_is_lost_and_its_mount_keeps_its_direction():
    rig = hc.load_rig(SAMPLE)
    assert_holds(json.loads(rig.to_json()), json.loads((SAMPLE / "rig.json").read_text()))
    assert list(rig.cameras) == ["left", "right"]
    assert np.linalg.inv(rig.camera_from_rig["right"])[:3, 3] == pytest.approx((0.12, 0.001, -0.002), abs=5e-4)
    for (name, camera), baseline_m in zip(rig.cameras.items(), (0, 0.12), strict=True):
        assert hc.load(SAMPLE / name).to_json() == camera.to_json()
        assert len(hc.read_corners(SAMPLE / name / "corners.csv", camera.image_size).views) == len(camera.poses)
        p = yaml.safe_load((SAMPLE / name / "camera_info.yaml").read_text())["projection_matrix"]["data"]
        assert -p[3] / p[0] == pytest.approx(baseline_m, abs=5e-4)


def test_a_lens_that_a_camera_once_took_from_its_rig_is_not_taken_again(tmp_path, monkeypatch):
    """The sample's note says that it was taken. The other camera has no such note."""
    shutil.copytree(SAMPLE.parent / "e0a2046" / "ros_home", tmp_path, dirs_exist_ok=True)
    monkeypatch.setenv("ROS_HOME", str(tmp_path))
    left, right = (Store(tmp_path / "hybrid_calib_ros" / name / "history") for name in ("left", "right"))
    assert not RigLenses(Gate(left), "left").take_in() and left.load().record is None
    assert RigLenses(Gate(right), "right").take_in() and right.load().record.camera_name == "right"
