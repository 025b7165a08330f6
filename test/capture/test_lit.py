"""A dark room is no lens's edge, and a lens's edge is one in a dim room too."""

import cv2
import numpy as np
import pytest

import hybrid_calib_ros as hc
from hybrid_calib_ros.basics.image_grid import cell_centres
from hybrid_calib_ros.capture.lit import LitMask, thumbnail
from hybrid_calib_ros.capture.session import CaptureSession
from hybrid_calib_ros.capture.state import Exposure
from hybrid_calib_ros.simulation.lenses import LENSES
from hybrid_calib_ros.simulation.render import Renderer, face_camera
from hybrid_calib_ros.simulation.scenes import random_poses
from hybrid_calib_ros.targets.chessboard import Chessboard

BOARD = Chessboard(8, 6, 0.03)


def frames(lens, background, count=12):
    """A bright board that stays in the middle of the image."""
    rng, renderer = np.random.default_rng(0), Renderer(lens)
    poses = random_poses(lens, BOARD.board_points(), count, rng, region=(0.4, 0.4, 0.6, 0.6), span=(0.4, 0.6))
    return [renderer.render(BOARD, face_camera(BOARD, pose), rng, background=background) for pose in poses]


def learnt(images):
    mask = LitMask(images[0].shape[::-1])
    for image in images:
        mask.add(image)
    return mask.grid


def shows_no_edge(grid):
    return grid is None or grid.all()


@pytest.mark.parametrize("background", [0, 10, 30])
def test_a_dark_room_is_no_edge_whether_the_board_moves_or_rests(background):
    images = frames(LENSES["fisheye"].scaled(0.2), background)
    assert shows_no_edge(learnt(images))
    assert all(shows_no_edge(learnt([image] * 3)) for image in images)


def test_a_lamps_pool_of_light_is_no_edge():
    lens = LENSES["wide"].scaled(0.2)
    rows, columns = np.indices(lens.image_size[::-1])
    pool = 150 * np.exp(-np.square(np.hypot(columns - 192, rows - 108) / 75))
    assert shows_no_edge(learnt(frames(lens, pool)))


@pytest.mark.parametrize("background", [15, 120])
def test_an_image_circle_is_found_in_a_dim_room_as_in_a_bright_one(background):
    lens = LENSES["ultra"].scaled(0.2)
    grid = learnt(frames(lens, background))
    assert np.mean(grid.ravel() != lens.lit(cell_centres(lens.image_size, grid.shape))) < 0.03


def test_a_live_capture_in_a_dark_room_is_uncovered():
    session = CaptureSession(BOARD, {"camera": None}, photographs=True)
    for image in frames(LENSES["wide"].scaled(1 / 3), 10, 8):
        session.examine({"camera": Exposure(image)})
    result = hc.calibrate(session.state.observations)
    assert result.lit.all()
    assert "uncovered" in {reason.code for reason in result.verdict.reasons}


def test_the_shared_dark_room_has_no_edge_and_a_real_endoscope_has_one(shared):
    dark, endoscope = (
        learnt([cv2.imread(str(path), 0) for path in sorted((shared / "faults" / name / "images").iterdir())])
        for name in ("dark-room", "etched-circles")
    )
    assert shows_no_edge(dark)
    assert endoscope.mean() == pytest.approx(0.63, abs=0.03)


def test_a_dark_floor_is_no_edge():
    image = frames(LENSES["wide"].scaled(0.2), 120, 1)[0]
    image[int(0.7 * len(image)) :] = 18
    assert shows_no_edge(learnt([image] * 3))


@pytest.mark.parametrize("name", ["ultra", "ultra220"])
def test_the_lit_mask_is_the_lenss_disc_despite_a_dark_floor_a_caption_and_a_flash(name):
    lens = LENSES[name].scaled(0.25)
    image = Renderer(lens).render(BOARD, None, np.random.default_rng(0)).clip(16)
    image[int(0.7 * len(image)) :], image[2:8, 2:40] = 18, 255
    mask = LitMask(lens.image_size)
    assert mask.grid.all()
    for shown in (np.full_like(image, 255), np.zeros_like(image), *[thumbnail(image)] * 30):
        mask.add(shown)
    truth = lens.lit(cell_centres(lens.image_size, mask.grid.shape))
    assert np.mean(mask.grid.ravel() != truth) < 0.08


def test_a_real_circular_fisheye_has_dark_corners_and_a_wide_angle_lens_none(shared):
    shares = {}
    for name in ("boofcv-fisheye", "euroc-aprilgrid"):
        images = [cv2.imread(str(path), 0) for path in sorted((shared / "datasets" / name / "images").iterdir())[:8]]
        mask = LitMask(images[0].shape[::-1])
        for image in images:
            mask.add(image)
        shares[name] = mask.grid.mean()
    assert shares["boofcv-fisheye"] == pytest.approx(np.pi * 320**2 / (640 * 720), abs=0.04)
    assert shares["euroc-aprilgrid"] > 0.99
