"""The C++ reader, compiled with warnings as errors and with bounds checks, against the Python model."""

import os
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from known_cameras import random_pixels, sphere, true_table
from numpy.testing import assert_allclose, assert_array_equal

from hybrid_calib_ros.models.generic import GenericModel

HERE = Path(__file__).parent
COUNTS = ("format_version", "image_width", "image_height", "rows", "columns", "coverage_rows", "coverage_columns")
FLAGS = ("-std=c++17", "-Wall", "-Wextra", "-Wpedantic", "-Wshadow", "-Werror", "-D_GLIBCXX_ASSERTIONS")


@pytest.fixture(scope="module")
def run_driver(tmp_path_factory):
    compiler = shutil.which(os.environ.get("CXX", "c++"))
    if not compiler:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("there is no C++ compiler")
    program = tmp_path_factory.mktemp("cpp") / "driver"
    source, headers = HERE / "lookup_table_driver.cpp", HERE.parents[1] / "include"
    subprocess.run([compiler, *FLAGS, "-I", headers, source, "-o", program], check=True)

    def run(fields, queries=()):
        arrays = [np.r_[len(fields[key]), fields[key]] for key in ("control_points", "coverage")]
        numbers = np.concatenate([[fields[key] for key in COUNTS], *arrays, np.ravel(queries)]).astype(float)
        return subprocess.run([program], input=numbers.tobytes(), capture_output=True, timeout=120)

    return run


@pytest.mark.parametrize("lens", ["narrow", "windscreen", "fisheye", "ultra220", "ultra250"])
def test_it_agrees_with_python_inside_and_outside_the_domain(run_driver, lens):
    table = true_table(lens)
    pixels = random_pixels(np.multiply(table.image_size, 1.2), 6000) - np.multiply(table.image_size, 0.1)
    points = 3 * np.vstack([table.unproject(pixels[:3000]), sphere(3000)])
    # Outside a circular fisheye's black corners the cubics may fold over, and there a ray has no single pixel.
    in_image = np.abs(table.project(points) / table.image_size - 0.5).max(axis=1) < 0.499
    points[~in_image & (points[:, 2] < 3 * np.cos(np.radians(150)))] = 0, 0, -1
    pixels[:3], points[:4] = [[np.nan, 1], [np.inf, 1], [1e300, 1]], [[0, 0, 0], [0, 0, -1], [0, 0, 1], [1e300, 0, 1]]
    output = run_driver(table.message_fields(), np.hstack([pixels, points]))
    assert output.returncode == 0, output.stderr
    theirs = np.split(np.frombuffer(output.stdout).reshape(-1, 18), [3, 9, 11, 17], axis=1)
    ours = *table.unproject_with_jacobian(pixels), *table.project_with_jacobian(points), table.covers(pixels)
    assert np.isfinite(ours[2][:, 0]).sum() > 2000
    for index, (cpp, python) in enumerate(zip(theirs, ours, strict=True)):
        scale = np.fmax(np.abs(python).max(axis=(1, 2)), 1)[:, None] if index == 3 else 1  # thousands of px a metre
        assert_allclose(cpp / scale, python.reshape(cpp.shape) / scale, rtol=0, atol=1e-9)


@pytest.mark.parametrize("control", [np.ones((4, 4, 3)), np.random.default_rng(0).normal(size=(9, 7, 3))])
def test_a_senseless_table_gives_no_wrong_pixel(run_driver, control):
    table, rays = GenericModel((640, 480), control, [[True]]), sphere(1000)
    output = run_driver(table.message_fields(), np.hstack([random_pixels((640, 480), 1000), rays]))
    assert output.returncode == 0
    for pixels in (np.frombuffer(output.stdout).reshape(-1, 18)[:, 9:11], table.project(rays)):
        seen = np.isfinite(pixels[:, 0])
        assert_array_equal(seen, np.isfinite(pixels[:, 1]))
        assert_allclose(table.unproject(pixels[seen]), rays[seen], atol=1e-7)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"format_version": 2}, b"version"),
        ({"image_height": 0}, b"pixels a side"),
        ({"rows": 2**31, "columns": 2**31, "control_points": []}, b"at most 262144"),
        ({"rows": 3}, b"at least 4 x 4"),
        ({"control_points": [1.0] * 48}, b"3 * rows * columns"),
        ({"rows": 4, "columns": 4, "control_points": [1.0] * 47 + [np.nan]}, b"finite"),
        ({"coverage_rows": 0, "coverage": []}, b"coverage must hold"),
        ({"coverage_rows": 1, "coverage_columns": 1, "coverage": [7]}, b"only 0 and 1"),
    ],
)
def test_malformed_tables_throw(run_driver, change, cause):
    output = run_driver({**true_table("wide").message_fields(), **change})
    assert output.returncode == 2 and cause in output.stderr
