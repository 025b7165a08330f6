"""Paper that bends is blamed neither on a second camera nor on turned photographs."""

from dataclasses import replace

import numpy as np

import hybrid_calib_ros as hc
from hybrid_calib_ros.records.board_bend import BoardBend
from hybrid_calib_ros.simulation.lenses import LENSES
from hybrid_calib_ros.simulation.scenes import grid_points, observe, random_poses


def test_a_sheet_that_is_picked_up_anew_is_named():
    rng, lens, points = np.random.default_rng(0), LENSES["linear"].scaled(2 / 3), grid_points(7, 7, 0.025)
    placement = {"max_tilt_rad": 0.25, "region": (0.45, 0.4, 0.7, 0.6), "span": (0.6, 0.8), "face_axis": True}
    poses = random_poses(lens, points, 10, rng, **placement)
    powers = tuple((i, degree - i) for degree in (2, 3) for i in range(degree + 1))
    bends = [BoardBend((0, 0, 0.15, 0.15), powers, tuple(heights)) for heights in rng.normal(0, 0.002, (2, 7))]
    views = [
        replace(observe(lens, points, [pose], rng, 0.08, bend=bends[index // 5]).views[0], name=str(index))
        for index, pose in enumerate(poses)
    ]
    verdict = hc.calibrate(hc.Observations(lens.image_size, views)).verdict
    assert verdict.level == "weak" and "changed its shape: 5 views show one bend, and 5" in verdict.reasons[0].message


def test_the_shared_webcam_is_one_camera_with_bending_paper_and_too_little_tilt(shared):
    result = hc.calibrate(hc.read_corners(shared / "faults/one-webcam/corners.csv", image_size=(1280, 720)))
    tilt, paper = result.verdict.reasons
    assert (result.verdict.level, tilt.code) == ("failed", "focal_length_not_fixed")
    assert "changed its shape" in paper.message


def test_no_photograph_of_the_shared_upright_webcam_is_turned(shared):
    found = hc.find_views(shared / "faults/upright-webcam/images", hc.make_target("chessboard", "7x7", 0.03))
    assert (len(found.observations.views), found.remarks, found.skipped) == (10, (), ())
    assert hc.calibrate_found(found).verdict.level == "failed"
