from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from known_cameras import SIZE, example, random_pixels
from numpy.testing import assert_allclose
from scipy.optimize import least_squares

from hybrid_calib_ros.errors import CalibrationError, InputError
from hybrid_calib_ros.models import PARAMETRIC_MODELS
from hybrid_calib_ros.simulation.lenses import LENSES, random_lens
from hybrid_calib_ros.solver.parametric.fit import fit_model

pytestmark = pytest.mark.filterwarnings("error")


def samples(lens, noise_px=0.0, share=1.0, seed=0, count=800):
    """Rays and their pixels, from the middle `share` of each side of the image."""
    pixels = (random_pixels(lens.image_size, count, seed) * share) + np.multiply(lens.image_size, (1 - share) / 2)
    rays = lens.unproject(pixels)
    lit = np.isfinite(rays[:, 0])
    return rays[lit], pixels[lit] + np.random.default_rng(seed).normal(0, noise_px, (lit.sum(), 2))


def rms_px(model, rays, pixels):
    return np.sqrt(np.mean((model.project(rays) - pixels) ** 2))


@pytest.mark.parametrize("name", PARAMETRIC_MODELS)
def test_each_model_recovers_itself(name):
    rays, pixels = samples(example(name))
    assert rms_px(fit_model(name, SIZE, 3 * rays, pixels), rays, pixels) < 1e-4


@pytest.mark.parametrize("name", PARAMETRIC_MODELS)
def test_with_noise_it_is_as_good_as_a_fit_that_starts_at_the_truth(name):
    truth = example(name)
    rays, pixels = samples(truth, 0.3)
    best = least_squares(
        lambda values: (replace(truth, parameters=values).bare_project(rays) - pixels).ravel(),
        truth.parameters,
        lambda values: replace(truth, parameters=values).linearise(rays)[2].reshape(-1, len(values)),
        x_scale="jac",
        max_nfev=30,
    )
    assert rms_px(fit_model(name, SIZE, rays, pixels), rays, pixels) < 1.002 * np.sqrt(np.mean(best.fun**2))


@settings(max_examples=15)
@given(field_of_view_deg=st.floats(20, 250), seed=st.integers(0, 2**32))
@pytest.mark.slow
def test_every_model_is_finite_on_any_lens_and_one_fits(field_of_view_deg, seed):
    lens = replace(random_lens(np.random.default_rng(seed), field_of_view_deg), ripple_px=0, decentring=(0, 0))
    rays, pixels = samples(lens, 0.2, seed=seed)
    models = [fit_model(name, lens.image_size, rays, pixels) for name in PARAMETRIC_MODELS]
    assert all(np.isfinite(model.project([[0, 0, 1.0]])).all() for model in models)
    assert np.nanmin([rms_px(model, rays, pixels) for model in models]) < 0.25


@pytest.mark.parametrize("lens", ["narrow", "linear", "wide"])
@pytest.mark.parametrize("share", [0.5, 1.0])
def test_the_rational_model_has_no_pole_or_fold_in_the_image(lens, share):
    lens = LENSES[lens]
    for seed in range(3):
        rays, pixels = samples(lens, 0.3, share, seed)
        model = fit_model("rational_polynomial", lens.image_size, rays, pixels)
        assert np.isfinite(model.unproject([[0, 0], [1919, 0], [0, 1079], [1919, 1079]])).all()
        assert rms_px(model, rays, pixels) < 1.005 * rms_px(lens, rays, pixels)


def test_the_rational_model_follows_a_fisheye_of_165_degrees():
    rays, pixels = samples(LENSES["fisheye"], count=3000)
    ahead = rays[:, 2] > np.cos(np.radians(82.5))
    model = fit_model("rational_polynomial", (1920, 1080), rays, pixels)
    assert rms_px(model, rays[ahead], pixels[ahead]) < 0.05


def test_fixed_terms_stay_zero_and_the_others_make_up_for_them():
    truth = example("plumb_bob")
    rays, pixels = samples(truth)
    refitted = fit_model("plumb_bob", SIZE, rays, pixels, fixed=["k3"])
    truncated = replace(truth, parameters=[*truth.parameters[:-1], 0])
    assert refitted.named_parameters["k3"] == 0
    assert rms_px(refitted, rays, pixels) < rms_px(truncated, rays, pixels) / 10


def test_weights_count_like_repeated_points_and_broken_rows_like_none():
    rays, pixels = samples(LENSES["wide"], 0.2, count=200)
    repeats = np.arange(len(rays)) % 4
    repeated = fit_model("eucm", (1920, 1080), rays.repeat(repeats, 0), pixels.repeat(repeats, 0))
    weighted = fit_model("eucm", (1920, 1080), [*rays, [np.nan] * 3], [*pixels, [0, 0]], weights=[*repeats, 1])
    assert_allclose(weighted.project(rays), repeated.project(rays), rtol=0, atol=0.01)


@pytest.mark.parametrize("name", PARAMETRIC_MODELS)
def test_senseless_data_still_gives_finite_parameters(name):
    rng, pixels = np.random.default_rng(0), random_pixels(SIZE, 50)
    on_a_line = np.column_stack([np.linspace(-1, 1, 50), np.zeros(50), np.ones(50)])
    for points in (rng.normal(size=(50, 3)), np.tile([0, 0, 1.0], (50, 1)), np.tile([1, 0, -1.0], (50, 1)), on_a_line):
        assert np.isfinite(fit_model(name, SIZE, points, pixels).parameters).all()


def test_bad_requests_are_named():
    rays, pixels = samples(example("eucm"))
    with pytest.raises(InputError, match="no model named 'fov'"):
        fit_model("fov", SIZE, rays, pixels)
    with pytest.raises(InputError, match="'k1'"):
        fit_model("eucm", SIZE, rays, pixels, fixed=["k1"])
    with pytest.raises(InputError, match="as many pixels"):
        fit_model("eucm", SIZE, rays, pixels[1:])
    with pytest.raises(CalibrationError, match="not 3"):
        fit_model("eucm", SIZE, rays[:3], pixels[:3])
