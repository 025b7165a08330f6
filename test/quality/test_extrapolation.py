"""The stated error where the board never was, against what the left-out corners of real captures show."""

import json

import numpy as np
import pytest

import hybrid_calib_ros as hc
from benchmarks.real_captures.extrapolation import real_over_stated
from hybrid_calib_ros.solver.pipeline import solve


@pytest.mark.parametrize(("name", "cut"), [("boofcv-fisheye", "past 65%"), ("euroc-aprilgrid", "right 40%")])
@pytest.mark.slow
def test_a_fisheye_s_rim_and_an_unseen_side_are_within_the_stated_error(shared, name, cut):
    folder = shared / "datasets" / name
    size = json.loads((folder / "set.json").read_text())["image_size"]
    with np.errstate(all="ignore"):
        _, aligned = real_over_stated(solve(hc.read_corners(folder / "corners.csv", image_size=size)), cut)
    assert 0.25 < aligned < 2
