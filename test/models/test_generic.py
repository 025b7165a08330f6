import json
import re
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from known_cameras import SIZE, example, random_pixels, sphere, true_record, true_table
from numpy.testing import assert_allclose, assert_array_equal
from scipy.interpolate import BSpline

from hybrid_calib_ros.basics.image_grid import cell_centres
from hybrid_calib_ros.errors import CalibrationError, InputError
from hybrid_calib_ros.formats import calibration_json
from hybrid_calib_ros.models import PARAMETRIC_MODELS
from hybrid_calib_ros.models.generic import GenericModel
from hybrid_calib_ros.simulation.lenses import LENSES, random_lens

HD = (1920, 1080)


def test_a_ray_is_the_normalised_uniform_cubic_b_spline_also_in_the_margin():
    control = np.random.default_rng(0).normal([0, 0, 3], 1, (6, 9, 3))
    table = GenericModel((600, 300), control, [[True]])
    pixels = random_pixels((698, 398)) - 49
    across, down = (
        BSpline(np.arange(count + 4) - 2, np.eye(count), 3)(1 + (count - 3) * (along + 0.5) / side)
        for count, along, side in zip((9, 6), pixels.T, table.image_size, strict=True)
    )
    blend = np.einsum("nr,nc,rck->nk", down, across, control)
    assert_allclose(table.unproject(pixels), blend / np.linalg.norm(blend, axis=1, keepdims=True), atol=1e-12)
    assert np.isnan(table.unproject([[-50.6, 0], [649.6, 0], [0, -50.6], [0, 349.6]])).all()


def test_the_derivative_by_pixels_matches_differences():
    table = true_table("windscreen")
    pixels = random_pixels(HD)
    rays, jacobian = table.unproject_with_jacobian(pixels)
    slopes = [(table.unproject(pixels + step) - table.unproject(pixels - step)) / 2e-3 for step in 1e-3 * np.eye(2)]
    assert np.isfinite(jacobian).all()
    assert_allclose(rays, table.unproject(pixels), atol=1e-15)
    assert_allclose(jacobian, np.stack(slopes, axis=2), atol=1e-11)


@pytest.mark.parametrize("name", LENSES)
def test_the_table_follows_the_lens_round_trips_everywhere_and_is_small(name):
    lens, table = LENSES[name], true_table(name)
    pixels = random_pixels(lens.image_size, 20_000)
    lit = pixels[lens.lit(pixels) & table.covers(pixels)]
    assert np.hypot(*(table.project(lens.unproject(lit)) - lit).T).max() < 0.01
    assert_allclose(table.project(table.unproject(pixels)), pixels, rtol=0, atol=1e-9)
    assert table.control_points.nbytes + table.coverage.size < 190_000


@pytest.mark.parametrize("focal_px", [150, 245, 330])
def test_the_black_corners_of_a_circular_fisheye_hold_distinct_rays_short_of_straight_back(focal_px):
    lens = PARAMETRIC_MODELS["equidistant"](HD, [focal_px, focal_px, 975, 530, 0, 0, 0, 0])
    lit = (lens.unproject(cell_centres(HD, (27, 48)))[:, 2] > np.cos(np.radians(125))).reshape(27, 48)
    table, pixels = GenericModel.resample(lens.unproject, HD, lit), random_pixels(HD, 20_000)
    rays = table.unproject(pixels)
    assert rays[:, 2].min() > np.cos(np.radians(176))
    assert_allclose(table.project(rays), pixels, rtol=0, atol=1e-8)
    covered = table.covers(pixels)
    assert_array_equal(table.coverage, lit)
    assert np.hypot(*(lens.project(rays) - pixels)[covered].T).max() < 0.01


def test_cells_past_a_fold_lose_their_coverage_and_still_have_rays():
    lens = PARAMETRIC_MODELS["radial2"](HD, [900, 900, 960, 540, -0.3, 0])
    table = GenericModel.resample(lens.unproject, HD, np.ones((27, 48), bool))
    assert table.covers([[960, 540], [1400, 540], [1800, 540]]).tolist() == [True, True, False]
    assert np.isfinite(table.unproject(random_pixels(HD))).all()
    with pytest.raises(CalibrationError, match="no ray"):
        GenericModel.resample(lambda pixels: np.full((len(pixels), 3), np.nan), HD, [[True]])


def test_a_looser_tolerance_gives_a_coarser_table():
    lens = example("rational_polynomial")
    fine, coarse = (GenericModel.resample(lens.unproject, SIZE, [[True]], tolerance) for tolerance in (0.001, 0.1))
    pixels = random_pixels(SIZE)
    assert coarse.control_points.size < fine.control_points.size / 3
    assert np.hypot(*(fine.project(lens.unproject(pixels)) - pixels).T).max() < 0.001


@settings(max_examples=12)
@given(seed=st.integers(0, 2**32))
def test_any_lens_round_trips_and_no_ray_gets_a_wrong_pixel(seed):
    lens = random_lens(np.random.default_rng(seed))
    lit = lens.lit(cell_centres(lens.image_size, (24, 32))).reshape(24, 32)
    table = GenericModel.resample(lens.unproject, lens.image_size, lit)
    pixels, rays = random_pixels(lens.image_size), sphere()
    pixels = pixels[lens.lit(pixels)]
    assert_allclose(table.project(table.unproject(pixels)), pixels, rtol=0, atol=1e-9)
    found = table.project(rays)
    seen = np.isfinite(found[:, 0])
    assert_allclose(table.unproject(found[seen]), rays[seen], atol=1e-10)


def test_coverage_is_by_cell_and_ends_at_the_images_edge():
    table = GenericModel((200, 100), true_table("wide").control_points, [[1, 0], [0, 1]])
    pixels = [[-0.5, -0.5], [99.4, 10], [99.5, 10], [199.5, 99.5], [199.6, 99], [np.nan, 0]]
    assert table.covers(pixels).tolist() == [True, True, False, True, False, False]


def test_the_messages_fields_give_the_same_table():
    table = true_table("ultra")
    copy = GenericModel.from_message(SimpleNamespace(**table.message_fields()))
    assert copy.image_size == table.image_size
    assert_array_equal(copy.control_points, table.control_points)
    assert_array_equal(copy.coverage, table.coverage)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"format_version": 2}, "version 2"),
        ({"rows": 2**32 - 1, "columns": 2**32 - 1}, "control_points holds"),
        ({"rows": 3, "columns": 4, "control_points": [1.0] * 36}, "at least 4 x 4"),
        ({"rows": 4, "columns": 4, "control_points": [1.0] * 47 + [np.nan]}, "row 3, column 3"),
        ({"rows": 4, "columns": 4, "control_points": [0.0] * 48}, "row 0, column 0"),
        ({"coverage_rows": 0, "coverage": []}, "coverage holds 0"),
        ({"coverage_rows": 1, "coverage_columns": 1, "coverage": b"\x07"}, "only 0 and 1"),
        ({"image_width": 0}, "image size"),
    ],
)
def test_malformed_messages_are_refused(change, cause):
    with pytest.raises(InputError, match=cause):
        GenericModel.from_message(SimpleNamespace(**{**true_table("wide").message_fields(), **change}))


def test_the_manuals_own_reader_agrees_on_a_saved_calibration(tmp_path, monkeypatch):
    page = (Path(__file__).parents[2] / "docs/lookup-table.md").read_text(encoding="utf-8")
    record, pixels = true_record("windscreen"), random_pixels((2400, 1500), 300) - 200
    (tmp_path / "calibration.json").write_text(text := calibration_json.encode(record))
    monkeypatch.chdir(tmp_path)
    exec(re.search(r"```python\n(import json.*?)```", page, re.DOTALL)[1], reader := {})
    calibration = json.loads(text)
    rays = [reader["ray"](calibration, *pixel) or [np.nan] * 3 for pixel in pixels]
    assert_allclose(rays, record.generic.unproject(pixels), atol=1e-14)
