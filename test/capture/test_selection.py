from dataclasses import replace

import cv2
import numpy as np
import pytest
from board_frames import BOARD, LENS, frame, pose
from scipy.spatial.transform import Rotation

from hybrid_calib_ros.capture.selection import ViewSelector, sharpness
from hybrid_calib_ros.simulation.scenes import observe

CRISP = 0.35


def view_at(camera_from_board, shift_px=(0, 0)):
    (view,) = observe(LENS, BOARD.board_points(), [camera_from_board], np.random.default_rng(0), 0).views
    return replace(view, pixels=view.pixels + shift_px)


def test_sharpness_falls_with_defocus_and_with_motion_in_one_direction_but_not_with_contrast():
    view = view_at(pose(0))
    crisp = sharpness(frame(0), view)
    assert 0.2 < crisp < 0.5
    assert sharpness(frame(0, black=100, white=150, noise=0.5), view) == pytest.approx(crisp, rel=0.1)
    for blurred in (frame(0, blur_px=2.5), cv2.blur(frame(0), (7, 1)), cv2.blur(frame(0), (1, 7))):
        assert sharpness(blurred, view) < 0.55 * crisp


def test_a_resting_board_is_kept_once_and_a_passing_one_never():
    selector = ViewSelector(LENS.image_size)
    passing = [selector.offer(view_at(pose(0), (4 * step, 0)), CRISP, step / 30) for step in range(-40, 1)]
    resting = [selector.offer(view_at(pose(0)), CRISP, step / 30) for step in range(1, 4)]
    assert set(passing) == {"moving"}
    assert resting == ["kept", "seen_before", "seen_before"]


@pytest.mark.parametrize("rate_hz", [1, 30, 240])
def test_a_trembling_hand_gets_a_view_at_any_frame_rate(rate_hz):
    selector, times_s = ViewSelector(LENS.image_size), np.arange(60) / rate_hz
    views = [view_at(pose(0), (1.2 * np.sin(50 * time_s), 1.2 * np.cos(37 * time_s))) for time_s in times_s]
    assert [selector.offer(view, CRISP, t) for view, t in zip(views, times_s, strict=True)].count("kept") == 1


def test_a_frame_is_blurred_by_this_cameras_own_standard():
    crisp_camera, soft_camera = (ViewSelector(LENS.image_size, require_still=False) for _ in range(2))
    for _ in range(5):
        crisp_camera.offer(view_at(pose(0)), CRISP)
    assert crisp_camera.offer(view_at(pose(1)), 0.15) == "blurred"
    assert soft_camera.offer(view_at(pose(1)), 0.15) == "kept"
    assert ViewSelector(LENS.image_size, require_still=False).offer(view_at(pose(1)), 0.03) == "blurred"


def test_a_tilt_in_place_is_new_and_the_same_view_numbered_backwards_is_not():
    selector, first = ViewSelector(LENS.image_size), view_at(pose(0))
    selector.keep(first)
    tilted, middle = pose(0), np.r_[BOARD.board_points().mean(axis=0), 0]
    tilted[:3, :3] = pose(0)[:3, :3] @ Rotation.from_rotvec((0, 0.5, 0)).as_matrix()
    tilted[:3, 3] += (pose(0) - tilted)[:3, :3] @ middle
    assert selector.is_new(view_at(tilted))
    assert selector.is_new(view_at(pose(0), (60, 0)))
    assert not selector.is_new(view_at(pose(0), (8, 0)))
    assert not selector.is_new(replace(first, pixels=first.pixels[::-1]))
