"""The camera frame of a lens that is not symmetric."""

from dataclasses import replace

import numpy as np
import pytest

import hybrid_calib_ros as hc
from hybrid_calib_ros.basics.arrays import rms
from hybrid_calib_ros.simulation.lenses import LENSES
from hybrid_calib_ros.simulation.scenes import simulate
from hybrid_calib_ros.simulation.truth import probe_pixels, ray_error_px

pytestmark = pytest.mark.slow


def camera_info_against_table_px(result):
    pixels = np.vstack([view.pixels for view in result.observations.views])
    return rms(np.linalg.norm(result.parametric.project(result.generic.unproject(pixels)) - pixels, axis=1))


@pytest.mark.parametrize("ripple_px", [0.0, 0.15])
def test_a_strongly_decentred_lens_gets_browns_frame_with_or_without_a_ripple(ripple_px):
    lens = replace(LENSES["linear"], decentring=(-0.004, 0.012), ripple_px=ripple_px)
    scene = simulate(lens, 0, 14, noise_px=0.1)
    result = hc.calibrate(scene.observations, model="plumb_bob")
    pixels = probe_pixels(lens, scene.observations)
    assert ray_error_px(result.generic, lens, pixels) < min(5.0, 3 * rms(result.uncertainty(pixels)))
    assert camera_info_against_table_px(result) < 0.3


def test_the_laparoscope_gets_the_frame_in_which_camera_info_fits(shared):
    result = hc.calibrate(hc.read_corners(shared / "datasets/laparoscope/corners.csv", image_size=(1920, 1080)))
    assert camera_info_against_table_px(result) < 0.5
    assert result.parametric.parameters[2] == pytest.approx(1090, abs=20)
