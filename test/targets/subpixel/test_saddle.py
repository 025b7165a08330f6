import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import erf

from hybrid_calib_ros.targets.subpixel.saddle import refine_board_saddles, refine_saddles, shifts_for_bends

X, Y = np.mgrid[:81, :81][::-1].astype(float)
START = np.array([[40.0, 40.0]])


def edge(centre, angle, curve=0.0):
    x, y = X - centre[0], Y - centre[1]
    along, across = x * np.cos(angle) + y * np.sin(angle), y * np.cos(angle) - x * np.sin(angle)
    return erf((across - curve * along**2) / 1.4)


def grey(pattern):
    return np.rint(125 + 100 * pattern).astype(np.uint8)


@given(
    offset=st.tuples(st.floats(-1.5, 1.5), st.floats(-1.5, 1.5)),
    angle=st.floats(0, 3.2),
    opening=st.floats(0.8, 2.3),
    radius=st.floats(5, 30),
    gamma=st.floats(0.5, 2),
)
def test_any_saddle_is_found_at_its_centre_whatever_the_exposure_curve(offset, angle, opening, radius, gamma):
    centre = START[0] + offset
    image = np.rint(255 * (0.5 + 0.4 * edge(centre, angle) * edge(centre, angle + opening)) ** gamma).astype(np.uint8)
    saddles = refine_saddles(image, START, radius)
    assert saddles.valid.all()
    np.testing.assert_allclose(saddles.pixels[0], centre, atol=0.02)


def test_a_corner_between_four_pixels_has_half_coordinates():
    image = np.kron([[20, 220], [220, 20]], np.ones((10, 10))).astype(np.uint8)
    np.testing.assert_allclose(refine_saddles(image, [[9, 10.3]], 5).pixels, [[9.5, 9.5]], atol=0.002)


def test_uneven_light_moves_it_less_than_it_moves_opencvs():
    centre = np.array([40.3, 39.6])
    image = (grey(edge(centre, 0.3) * edge(centre, 1.7)) * (0.7 + 0.008 * (X - 40))).astype(np.uint8)
    opencv = cv2.cornerSubPix(image, START.astype(np.float32), (11, 11), (-1, -1), (3, 50, 1e-3))
    error = np.linalg.norm(refine_saddles(image, START, 12).pixels - centre)
    assert error < min(0.02, np.linalg.norm(opencv - centre))


def test_bends_remove_the_bias_of_a_curved_edge():
    image, axes = grey(edge(START[0], 0, curve=0.002) * edge(START[0], np.pi / 2)), 12 * np.eye(2)[None]
    bends = np.array([[[0, 0], [0.002 * 12**2, 0]]])
    assert np.abs(refine_saddles(image, START, axes).pixels - START).max() > 0.05
    assert np.abs(refine_saddles(image, START, axes, bends=bends).pixels - START).max() < 0.01


def test_better_bends_can_be_applied_without_measuring_again():
    image, axes = grey(edge(START[0], 0, curve=0.002) * edge(START[0], np.pi / 2)), 12 * np.eye(2)[None]
    straight, bends = np.zeros((1, 2, 2)), np.array([[[0, 0], [0.002 * 12**2, 0]]])
    pixels = refine_board_saddles(image, START, axes, straight).pixels
    np.testing.assert_allclose(pixels + shifts_for_bends(image, axes, straight, bends), START, atol=0.015)


def test_the_contrast_is_signed_by_the_area_between_the_axes():
    image = grey(np.sign(X - 40) * np.sign(Y - 40))
    saddles = refine_saddles(image, np.r_[START, START], np.array([np.diag([12, 12]), np.diag([12, -12])]))
    np.testing.assert_allclose(saddles.contrast, [200, -200], rtol=0.15)


@pytest.mark.parametrize(
    "pattern",
    [
        0 * X,
        edge(START[0], 0.4),
        edge((40, 38), 0) * edge((40, 42), 0),
        np.minimum(edge(START[0], 0), edge(START[0], 1.5)),
        erf(np.hypot(X - 40, Y - 40) - 4),
        np.random.default_rng(0).uniform(-1, 1, X.shape),
    ],
    ids=["blank", "edge", "line", "corner of a square", "dot", "noise"],
)
def test_what_is_no_saddle_is_not_valid_and_keeps_its_start(pattern):
    saddles = refine_saddles(grey(pattern), START, 10)
    assert not saddles.valid.any()
    np.testing.assert_array_equal(saddles.pixels, START)


def test_bad_starts_and_windows_fail_singly():
    image = grey(edge((4.2, 40), 0.2) * edge((4.2, 40), 1.6))
    starts = [[4, 40], [np.nan, 3], [-50, 1e9], [4, 40], [4, 40]]
    saddles = refine_saddles(image, starts, np.array([10, 10, 10, 0, np.nan]))
    assert saddles.valid.tolist() == [True, False, False, False, False]
    np.testing.assert_allclose(saddles.pixels[0], [4.2, 40], atol=0.02)
    assert refine_saddles(image, np.zeros((0, 2)), 5).pixels.shape == (0, 2)


def test_a_corner_beside_a_fisheyes_rim_gets_a_window_that_clears_it():
    clean = grey(edge(START[0], 0.3) * edge(START[0], 1.8))
    image = np.hstack([clean, clean, np.where(X > 54, 0, clean).astype(np.uint8)])
    truth = START + np.array([[0, 0], [81, 0], [162, 0]])
    saddles = refine_board_saddles(image, truth + 0.5, np.tile(25 * np.eye(2), (3, 1, 1)), np.zeros((3, 2, 2)))
    assert saddles.valid.all()
    np.testing.assert_allclose(saddles.pixels, truth, atol=0.01)
