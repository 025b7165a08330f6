import subprocess
from dataclasses import replace
from pathlib import Path

import cv2
import numpy as np
import pytest
from export_consumers import READERS
from hypothesis import given, settings
from hypothesis import strategies as st
from known_cameras import SIZE, example, random_pixels, true_record
from numpy.testing import assert_allclose, assert_array_equal

from hybrid_calib_ros.errors import InputError
from hybrid_calib_ros.formats.camera_info import camera_info_of, camera_info_yaml
from hybrid_calib_ros.formats.foreign_calibration import read_camera_info
from hybrid_calib_ros.models import CAMERA_INFO_MODELS, PARAMETRIC_MODELS
from hybrid_calib_ros.readout import Readout
from hybrid_calib_ros.text.yaml_numbers import real

ROS_CONVERTER = Path("/usr/lib/camera_calibration_parsers/convert")


def image_proc_maps(info):
    build = cv2.fisheye if info.distortion_model == "equidistant" else cv2
    return build.initUndistortRectifyMap(info.k, info.d, info.r, info.p, info.image_size, cv2.CV_32FC1)


@pytest.mark.parametrize("lens", ["narrow", "wide", "decentred", "fisheye", "ultra250"])
def test_opencv_projects_with_the_yaml_like_the_model(tmp_path, lens):
    model = true_record(lens).parametric
    (tmp_path / "info.yaml").write_text(camera_info_yaml(camera_info_of(model)))
    rays = model.unproject(random_pixels(model.image_size))
    rays = rays[rays[:, 2] > 1e-3]
    assert_allclose(READERS["ros"](tmp_path / "info.yaml", rays)[1], model.project(rays), rtol=0, atol=1e-6)


@pytest.mark.parametrize("name", CAMERA_INFO_MODELS)
def test_ross_own_parser_reads_and_rewrites_it(tmp_path, name):
    if not ROS_CONVERTER.exists():
        pytest.skip("Debian's camera-calibration-parsers-tools is not installed")
    info = camera_info_of(example(name), "/front/left camera")
    (tmp_path / "ours.yaml").write_text(camera_info_yaml(info))
    subprocess.run([ROS_CONVERTER, tmp_path / "ours.yaml", tmp_path / "theirs.yaml"], check=True, capture_output=True)
    theirs = read_camera_info(tmp_path / "theirs.yaml")
    assert (theirs.camera_name, theirs.image_size, theirs.distortion_model) == ("front_left_camera", SIZE, name)
    for field in "dkrp":
        assert_allclose(getattr(theirs, field), getattr(info, field), rtol=1e-14)


@pytest.mark.parametrize("lens", ["narrow", "linear", "wide", "fisheye", "ultra250"])
def test_p_is_the_widest_view_with_no_empty_pixel_up_to_120_degrees(lens):
    record = true_record(lens)
    info, (width, height) = camera_info_of(record.parametric, lit=record.lit), record.image_size
    u, v = image_proc_maps(info)
    slack_px = min(u.min(), v.min(), width - 1 - u.max(), height - 1 - v.max())
    across_deg = 2 * np.degrees(np.arctan(width / 2 / info.p[0, 0]))
    assert slack_px > -0.1 and across_deg < 120.001
    assert slack_px < 0.1 or across_deg > 119.999


@pytest.mark.parametrize("coefficients", [[-0.4, 0, 0, 0, 0, 0, 0, 0], [0, 0, 0, 0, 0, -3, 0, 0]], ids=["fold", "pole"])
def test_p_stays_inside_a_fold_or_a_pole(coefficients):
    model = PARAMETRIC_MODELS["rational_polynomial"](SIZE, [700, 700, 640, 400, *coefficients])
    info = camera_info_of(model)
    u, v = image_proc_maps(info)
    assert 500 < info.p[0, 0] < 2000
    assert (np.diff(u, axis=1) > 0).all() and (np.diff(v, axis=0) > 0).all()


@settings(max_examples=10)
@given(name=st.sampled_from(CAMERA_INFO_MODELS), seed=st.integers(0, 2**32))
def test_p_is_finite_for_any_model(name, seed):
    model = example(name)
    factors = np.random.default_rng(seed).lognormal(0, 1.5, len(model.parameters))
    p = camera_info_of(replace(model, parameters=model.parameters * factors)).p
    assert np.isfinite(p).all() and p[0, 0] > 0 and p[1, 1] > 0


def test_an_ideal_fisheye_never_has_an_all_zero_d_and_an_ideal_pinhole_has_p_equal_to_k():
    fisheye = PARAMETRIC_MODELS["equidistant"](SIZE, [400, 400, 640, 400, 0, 0, 0, 0])
    info, rays = camera_info_of(fisheye), fisheye.unproject(random_pixels(SIZE))
    assert info.d.any()
    assert_allclose(info.model().project(rays), fisheye.project(rays), rtol=0, atol=1e-9)
    info = camera_info_of(PARAMETRIC_MODELS["plumb_bob"](SIZE, [400, 405, 640, 400, 0, 0, 0, 0, 0]))
    assert_array_equal(info.p[:, :3], info.k)


def test_other_models_are_refused():
    with pytest.raises(InputError, match="cannot carry mei"):
        camera_info_of(example("mei"))


def test_binning_cropping_and_scaling_put_a_spot_where_the_smaller_image_shows_it():
    model, readout = example("plumb_bob"), Readout((4, 2), (200, 100, 800, 600))
    ray = np.array([[0.11, -0.07, 1.0]])
    (spot,), (v, u) = model.project(ray), np.indices(SIZE[::-1])
    image = np.exp(-((u - spot[0]) ** 2 + (v - spot[1]) ** 2) / 200)

    def centroid(small):
        return [[(small * along).sum() / small.sum() for along in np.indices(small.shape)[::-1]]]

    binned = image[100:700, 200:1000].reshape(300, 2, 200, 4).mean(axis=(1, 3))
    assert readout.image_size(SIZE) == binned.shape[::-1]
    assert_allclose(readout.from_full([spot]), centroid(binned), atol=1e-6)
    assert_allclose(readout.to_full(centroid(binned)), [spot], atol=1e-6)
    published = camera_info_of(model).for_readout(readout)
    as_image_geometry = (published.model().project(ray) - (200, 100)) / (4, 2)
    assert published.image_size == SIZE
    assert_allclose(as_image_geometry, centroid(binned), atol=1e-6)
    resized = cv2.resize(image, (320, 400), interpolation=cv2.INTER_AREA)
    assert_allclose(camera_info_of(model).scaled((320, 400)).model().project(ray), centroid(resized), atol=1e-5)


@pytest.mark.parametrize(
    "fields", [{"binning": (-1, 1)}, {"binning": (1.5, 1)}, {"roi": (1, 2, 0, 0)}, {"roi": (1000, 0, 400, 10)}]
)
def test_impossible_readouts_are_refused(fields):
    assert Readout((0, 0)).image_size(SIZE) == SIZE
    with pytest.raises(InputError, match=next(iter(fields))):
        Readout(**fields).image_size(SIZE)


@given(st.floats(allow_nan=False, allow_infinity=False))
def test_reals_keep_every_digit_and_have_a_point(value):
    assert float(real(value)) == value and "." in real(value)
