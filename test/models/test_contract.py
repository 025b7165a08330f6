"""What every model promises, checked over the registry."""

from dataclasses import replace

import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from known_cameras import PARAMETERS, SIZE, example, random_pixels, sphere
from numpy.testing import assert_allclose

from hybrid_calib_ros.errors import InputError
from hybrid_calib_ros.models import PARAMETRIC_MODELS

every_model = pytest.mark.parametrize("name", [*PARAMETRIC_MODELS, "generic"])
every_formula = pytest.mark.parametrize("name", PARAMETRIC_MODELS)
pytestmark = pytest.mark.filterwarnings("error")


@every_model
def test_pixels_come_back_through_unit_rays_at_any_distance(name):
    model = example(name)
    pixels = random_pixels(model.image_size)
    rays = model.unproject(pixels)
    assert_allclose(np.linalg.norm(rays, axis=1), 1, atol=1e-14)
    assert_allclose(model.project(rays * np.geomspace(1e-6, 1e6, len(rays))[:, None]), pixels, rtol=0, atol=1e-9)


@every_model
def test_no_ray_of_the_sphere_gets_another_rays_pixel(name):
    model, rays = example(name), sphere()
    pixels = model.project(rays)
    seen = np.isfinite(pixels[:, 0])
    assert seen.sum() > 500
    assert_allclose(model.unproject(pixels[seen]), rays[seen], atol=1e-8)
    assert np.isnan(model.project([[0, 0, -1.0]])).all()


@every_model
def test_the_derivative_by_points_matches_differences_on_and_off_the_axis(name):
    model = example(name)
    points = 2.5 * np.vstack([model.unproject(random_pixels(model.image_size, 200)), [0, 0, 1], [1e-9, 0, 1]])
    pixels, jacobian = model.project_with_jacobian(points)
    assert np.isfinite(jacobian).all()
    assert_allclose(pixels, model.project(points), rtol=0, atol=1e-9)
    slopes = [(model.project(points + step) - model.project(points - step)) / 2e-6 for step in 1e-6 * np.eye(3)]
    assert_allclose(jacobian, np.stack(slopes, axis=2), rtol=1e-5, atol=1e-4)


@every_formula
def test_the_derivative_by_parameters_matches_differences(name):
    model = example(name)
    points = model.unproject(random_pixels(SIZE, 200))
    jacobian = model.linearise(points)[2]
    assert np.isfinite(jacobian).all()
    for index, step in enumerate(np.diag(1e-5 * model.parameters)):
        ahead, behind = (replace(model, parameters=model.parameters + sign * step) for sign in (1, -1))
        slope = (ahead.bare_project(points) - behind.bare_project(points)) / (2 * step[index])
        assert_allclose(jacobian[..., index], slope, atol=1e-5 * np.abs(slope).max())


@every_model
def test_rows_with_no_meaning_are_nan_and_leave_the_others_alone(name):
    model = example(name)
    points = [[np.nan, 0, 1], [0, 0, 0], [np.inf, 0, 1], [0, 0, np.inf], [1e300, 0, 1e300], [0.1, 0.2, 1]]
    for result in (model.project(points), *model.project_with_jacobian(points)):
        assert np.isnan(result[:-1]).all() and np.isfinite(result[-1]).all()
    rays = model.unproject([[np.nan, 5], [5, -np.inf], [1e300, 1e300], [300, 200]])
    assert np.isnan(rays[:-1]).all() and np.isfinite(rays[-1]).all()
    assert model.project(np.zeros((0, 3))).shape == (0, 2)
    assert model.unproject([]).shape == (0, 3)


@every_model
def test_wrong_shapes_are_named(name):
    model = example(name)
    with pytest.raises(InputError, match=r"\(N, 3\), not \(4, 2\)"):
        model.project(np.zeros((4, 2)))
    with pytest.raises(InputError, match=r"\(N, 2\), not \(2,\)"):
        model.unproject([1.0, 2.0])
    with pytest.raises(InputError, match="numbers"):
        model.project([["a", "b", "c"]])


@every_formula
def test_malformed_models_are_refused(name):
    kind, values = PARAMETRIC_MODELS[name], PARAMETERS[name]
    with pytest.raises(InputError, match=f"{len(values)} parameters"):
        kind(SIZE, values[:-1])
    with pytest.raises(InputError, match=f"{kind.parameter_names[-1]} .* is nan"):
        kind(SIZE, [*values[:-1], np.nan])
    with pytest.raises(InputError, match="limit"):
        kind((10**9, 480), values)
    assert np.isnan(kind(SIZE, [-values[0], *values[1:]]).project([[0.1, 0, 1]])).all()


@every_formula
@given(seed=st.integers(0, 2**32))
def test_any_coefficients_give_a_one_to_one_model(name, seed):
    rng, model = np.random.default_rng(seed), example(name)
    wild = np.array([each not in ("fx", "fy", "cx", "cy", "a0", "c") for each in model.parameter_names])
    model = replace(model, parameters=model.parameters * np.where(wild, rng.normal(0.5, 2, len(wild)), 1))
    rays, pixels = sphere(300, seed), random_pixels(SIZE, 300, seed)
    rays = np.vstack([rays, rays * 0.1 + [0, 0, 1]])
    rays /= np.linalg.norm(rays, axis=1, keepdims=True)
    seen = model.project(rays)
    near = np.abs(seen).max(axis=1) < 1e5
    assert_allclose(model.unproject(seen[near]), rays[near], atol=1e-6)
    back = model.unproject(pixels)
    known = np.isfinite(back[:, 0])
    assert_allclose(model.project(back[known]), pixels[known], rtol=0, atol=1e-5)


@pytest.mark.parametrize(
    ("name", "coefficients", "end_rad"),
    [
        ("radial2", [-1 / 3, 0], np.pi / 4),  # a fold at r = 1
        ("rational_polynomial", [0, 0, 0, 0, 0, -1 / 3, 0, 0], np.pi / 3),  # a pole at r^2 = 3
        ("equidistant", [-1 / 12, 0, 0, 0], 2.0),
        ("eucm", [2 / 3, 1], 2 * np.pi / 3),
        ("double_sphere", [0, 1 / 3], 2 * np.pi / 3),
        ("mei", [2, 0, 0, 0, 0], 2 * np.pi / 3),
    ],
)
def test_the_domain_ends_at_the_first_fold_or_pole(name, coefficients, end_rad):
    model = PARAMETRIC_MODELS[name](SIZE, [400, 400, 640, 400, *coefficients])
    angles = end_rad + np.array([-1e-4, 1e-4, 0.3])
    pixels = model.project(np.column_stack([np.sin(angles), 0 * angles, np.cos(angles)]))
    assert np.isfinite(pixels[:, 0]).tolist() == [True, False, False]


def test_mei_is_opencvs_omnidirectional_model():
    if not hasattr(cv2, "omnidir"):
        pytest.skip("this OpenCV has no omnidir module")
    model = example("mei")
    (fx, fy, cx, cy, xi), rays = model.parameters[:5], model.unproject(random_pixels(SIZE))
    matrix = np.array([[fx, 0, cx], [0, fy, cy], [0, 0, 1]])
    theirs = cv2.omnidir.projectPoints(rays[None], np.zeros(3), np.zeros(3), matrix, xi, model.parameters[5:].copy())[0]
    assert_allclose(model.project(rays), theirs.reshape(-1, 2), rtol=0, atol=1e-8)
