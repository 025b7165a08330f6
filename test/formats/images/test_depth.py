"""A deep frame keeps its board's contrast, whatever else is in view."""

import cv2
import numpy as np
import pytest
from grid_scenes import shot

from hybrid_calib_ros.formats.images.depth import to_grey8
from hybrid_calib_ros.targets import make_target

CHESSBOARD = make_target("chessboard", "8x6", 0.03)
OTHERS = [
    make_target("acircles", "4x11", 0.02),
    make_target("charuco", "8x6", 0.03, 0.022, "4x4_250"),
    make_target("aprilgrid", "5x4", 0.03),
]


def hot_patch(deep):
    deep[420:520, 20:140] = 16000


def cold_sky(deep):
    deep[:110] = 2000


def fire(deep):
    deep[:, :260] += cv2.resize(np.random.default_rng(0).uniform(0, 30000, (30, 15)), (260, len(deep)))


def warm_wall(deep):
    deep[:, :280] += np.linspace(20000, 0, 280)


def cold_room(deep):
    deep[:90] = deep[-90:] = deep[:, :270] = deep[:, -270:] = 1000


def thermal(view, scene):
    deep = 7000 + view.image / 2
    scene(deep)
    return deep


@pytest.mark.parametrize(
    ("board", "scene"),
    [(CHESSBOARD, scene) for scene in (hot_patch, cold_sky, fire, warm_wall, cold_room)]
    + [(board, hot_patch) for board in OTHERS],
    ids=lambda each: getattr(each, "pattern", None),
)
def test_the_scale_comes_from_the_board(board, scene):
    view = shot(board, width_px=280)
    for deep in (thermal(view, scene).astype(np.uint16), thermal(view, scene) / 100 - 50):
        image = to_grey8(deep)
        assert np.ptp(image[220:320, 430:530]) > 100
        np.testing.assert_allclose(board.detect(image).pixels, view.truth, atol=0.15)


def test_a_tiny_board_survives_a_hot_patch_too():
    view = shot(CHESSBOARD, width_px=42, blur_px=0.5)
    deep = thermal(view, hot_patch) + np.linspace(-60, 60, 960)
    np.testing.assert_allclose(CHESSBOARD.detect(to_grey8(deep.astype(np.uint16))).pixels, view.truth, atol=0.3)


@pytest.mark.parametrize("shape", [(1, 1), (1, 900), (900, 1), (30, 3000), (64, 64)])
@pytest.mark.parametrize("top", [0, 1e-35, 5000, 3e38])
def test_any_shape_and_range_gives_an_image(shape, top):
    pixels = np.linspace(-top, top, np.prod(shape)).reshape(shape)
    for deep in (pixels, pixels.clip(0, 65535).astype(np.uint16)):
        image = to_grey8(deep)
        assert (image.shape, image.dtype) == (shape, np.uint8)
        assert (np.diff(image.ravel().astype(int)) >= 0).all()
