"""CameraInfo's model against its real consumers: the installed OpenCV, and Python's image_geometry."""

import json
import os
import subprocess
from dataclasses import replace
from functools import cache

import cv2
import numpy as np
import pytest
from known_cameras import SIZE, example, random_pixels
from numpy.testing import assert_allclose

import hybrid_calib_ros as hc
from hybrid_calib_ros.formats.camera_info import camera_info_of, camera_matrix
from hybrid_calib_ros.models import CAMERA_INFO_MODELS
from hybrid_calib_ros.quality import inverses
from hybrid_calib_ros.quality.model_choice import choose_model_of, used_corners
from hybrid_calib_ros.simulation.lenses import LENSES
from hybrid_calib_ros.simulation.scenes import simulate

SYSTEM_PYTHON = "/usr/bin/python3"  # Debian's image_geometry is built for it
RECTIFY_POINTS = """
import json, sys
from types import SimpleNamespace as Fields
from image_geometry import PinholeCameraModel
fields, pixels = json.load(sys.stdin)
roi = Fields(x_offset=0, y_offset=0, width=0, height=0)
fields |= {key.upper(): fields[key] for key in "dkrp"}
camera = PinholeCameraModel()
camera.fromCameraInfo(Fields(**fields, binning_x=0, binning_y=0, roi=roi, header=Fields(frame_id="", stamp=0)))
print([[float(x) for x in camera.projectPixelTo3dRay(camera.rectifyPoint(pixel))] for pixel in pixels])
"""


def undistorted(model, pixels):
    module = cv2.fisheye if model.name == "equidistant" else cv2
    return np.insert(module.undistortPoints(pixels[:, None], camera_matrix(model), model.parameters[4:])[:, 0], 2, 1, 1)


def real_round_trip_px(result):
    pixels = used_corners(result)
    return np.hypot(*(result.parametric.bare_project(undistorted(result.parametric, pixels)) - pixels).T).max()


@cache
def calibrated(lens, model=None):
    return hc.calibrate(simulate(LENSES[lens], 0, 15).observations, model=model)


def reasons(result):
    return {reason.code: reason for reason in result.verdict.reasons if reason.code.startswith("camera_info")}


@pytest.mark.parametrize("zoom", [1.0, 0.7])
@pytest.mark.parametrize("name", CAMERA_INFO_MODELS)
def test_our_copy_of_undistort_points_is_opencvs_even_where_that_fails(name, zoom):
    model, pixels = example(name), random_pixels(SIZE, 500)
    model = replace(model, parameters=np.r_[zoom * model.parameters[:2], model.parameters[2:]])
    assert_allclose(inverses.opencv(model, pixels), undistorted(model, pixels), rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize(
    ("inverse", "name"),
    [
        *((inverses.kalibr, name) for name in ("plumb_bob", "equidistant", "mei")),
        *((inverses.vins, name) for name in ("plumb_bob", "mei")),
        (inverses.basalt, "equidistant"),
    ],
)
def test_the_other_inverses_converge_near_the_axis(inverse, name):
    model = example(name)
    pixels = model.parameters[2:4] + np.random.default_rng(0).uniform(-60, 60, (50, 2))
    assert inverses.round_trip_px(inverse, model, pixels).max() < 1e-3


def test_a_mild_lens_gets_a_pinhole_model_which_every_consumer_reads():
    result = calibrated("linear")
    assert result.parametric_name == "plumb_bob" and real_round_trip_px(result) < 0.5 and not reasons(result)


def test_a_wide_lens_gets_the_model_that_opencv_can_invert_and_is_told_who_misreads_it():
    result, rational = calibrated("wide"), calibrated("wide", "rational_polynomial")
    assert result.parametric_name == choose_model_of(rational) == "equidistant"
    assert real_round_trip_px(result) < 0.5 and list(reasons(result)) == ["camera_info_equidistant"]
    assert real_round_trip_px(rational) > 2
    assert f"to {real_round_trip_px(rational):.1f} px at worst" in reasons(result)["camera_info_equidistant"].advice
    assert f"up to {real_round_trip_px(rational):.1f} px" in reasons(rational)["camera_info_inverse"].message


@pytest.mark.slow
def test_where_no_model_inverts_it_says_so():
    result = calibrated("ultra")
    assert f"up to {real_round_trip_px(result):.1f} px" in reasons(result)["camera_info_inverse"].message
    assert reasons(result)["camera_info_inverse"].level == "good"


@pytest.mark.parametrize("lens", ["linear", "wide"])
@pytest.mark.slow
def test_pythons_image_geometry_is_right_or_as_far_off_as_we_say(lens):
    probe = f"test -x {SYSTEM_PYTHON} && {SYSTEM_PYTHON} -I -c 'import image_geometry'"
    if subprocess.run(probe, shell=True, capture_output=True).returncode:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("python3-image-geometry is not installed")
    result = calibrated(lens)
    info, pixels = camera_info_of(result.parametric), inverses.sampled(used_corners(result))
    fields = {key: getattr(info, key).ravel().tolist() for key in "dkrp"}
    fields |= {"width": info.image_size[0], "height": info.image_size[1], "distortion_model": info.distortion_model}
    request = json.dumps([fields, pixels.tolist()])
    rays = json.loads(subprocess.check_output([SYSTEM_PYTHON, "-I", "-c", RECTIFY_POINTS], input=request, text=True))
    errors_px = np.hypot(*(result.parametric.bare_project(np.array(rays)) - pixels).T)
    if lens == "linear":
        assert errors_px.max() < 0.5
    else:
        assert f"{np.median(errors_px):.1f} px off" in reasons(result)["camera_info_equidistant"].message
