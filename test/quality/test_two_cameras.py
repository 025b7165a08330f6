"""Views of two cameras are told apart and named, and one camera's are not."""

import json
import re
from dataclasses import replace

import numpy as np
import pytest

import hybrid_calib_ros as hc
from hybrid_calib_ros.simulation.lenses import LENSES
from hybrid_calib_ros.simulation.rolling_shutter import simulate_snapshots
from hybrid_calib_ros.simulation.scenes import grid_points, simulate

WIDE = LENSES["wide"]


def views_of(lens, seed, count):
    return simulate(lens, seed, count, board_points=grid_points(8, 6), noise_px=0.1).observations.views


def real_views(folder, size, count):
    views = hc.read_corners(folder / "corners.csv", image_size=size).views
    return views[:: len(views) // count][:count]


def calibrate_mixed(size, first, second, prefixes=("", "")):
    """The result, and each camera's names. With no prefixes, neither the names nor the order give the cameras away."""
    numbers = iter(np.random.default_rng(0).permutation(len(first) + len(second)))
    groups = [
        [replace(view, name=f"{prefix}{next(numbers):02d}.png") for view in views]
        for prefix, views in zip(prefixes, (first, second), strict=True)
    ]
    result = hc.calibrate(hc.Observations(size, sorted(groups[0] + groups[1], key=lambda view: view.name)))
    return result, sorted(sorted(view.name for view in group) for group in groups)


def named_groups(reason):
    assert reason.code == "two_cameras"
    return sorted(re.findall(r"\w+\.png", part) for part in reason.message.split("from one"))


def codes(result):
    return {reason.code for reason in result.verdict.reasons}


@pytest.mark.parametrize("other", [LENSES["linear"], replace(WIDE.zoomed(1.004), centre_px=(972, 535))])
def test_two_cameras_fail_and_are_named(other):
    result, groups = calibrate_mixed(WIDE.image_size, views_of(WIDE, 0, 9), views_of(other, 1, 7))
    (reason,) = result.verdict.reasons
    assert (reason.level, named_groups(reason)) == ("failed", groups)


@pytest.mark.slow
def test_a_few_views_of_another_camera_are_left_out_and_named():
    result, groups = calibrate_mixed(WIDE.image_size, views_of(WIDE, 0, 16), views_of(LENSES["narrow"], 1, 4))
    assert (result.verdict.level, named_groups(result.verdict.reasons[0])) == ("weak", groups)
    assert result.parametric.parameters[0] == pytest.approx(980, rel=0.005)


def test_names_alone_do_not_make_two_cameras():
    result = calibrate_mixed(WIDE.image_size, views_of(WIDE, 0, 6), views_of(WIDE, 1, 6), ("left", "right"))[0]
    assert "two_cameras" not in codes(result)


@pytest.mark.slow
def test_a_rolling_shutter_is_no_second_camera():
    assert "two_cameras" not in codes(hc.calibrate(simulate_snapshots(WIDE, 0, 0.3, 10)))


@pytest.mark.parametrize(("rig", "prefixes"), [("euroc-stereo", ("", "")), ("boofcv-bumblebee2", ("left", "right"))])
@pytest.mark.slow
def test_the_cameras_of_a_real_pair_are_told_apart(shared, rig, prefixes):
    cameras = json.loads((shared / "rigs" / rig / "set.json").read_text())["cameras"]
    size = cameras[0]["image_size"]
    views = [real_views(shared / "rigs" / rig / camera["name"], size, 10) for camera in cameras]
    result, groups = calibrate_mixed(size, *views, prefixes)
    assert named_groups(result.verdict.reasons[0]) == groups


def test_the_real_camera_whose_views_disagree_most_is_still_one(shared):
    folder = shared / "datasets/photon-charuco-legacy"
    size = json.loads((folder / "set.json").read_text())["image_size"]
    assert "two_cameras" not in codes(hc.calibrate(hc.read_corners(folder / "corners.csv", image_size=size)))
