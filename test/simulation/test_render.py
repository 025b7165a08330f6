from dataclasses import dataclass, replace

import numpy as np
import pytest
from grid_scenes import renderer, shot
from scipy.spatial import cKDTree
from scipy.spatial.transform import Rotation

from hybrid_calib_ros.simulation.lenses import LENSES
from hybrid_calib_ros.simulation.misprint import random_misprint
from hybrid_calib_ros.simulation.render import Renderer, face_camera
from hybrid_calib_ros.simulation.scenes import observe
from hybrid_calib_ros.targets import make_target
from hybrid_calib_ros.targets.base import Artwork
from hybrid_calib_ros.targets.chessboard import Chessboard


@dataclass(frozen=True)
class OneMark(Chessboard):
    round: bool = False

    def artwork(self):
        if self.round:
            return Artwork((-1, -1, 1, 1), np.zeros((0, 4)), np.array([[0.1, 0.2, 0.05]]))
        return Artwork((-1, -1, 1, 1), np.array([[0.05, 0.17, 0.15, 0.23]]), np.zeros((0, 3)))


@pytest.mark.parametrize(("is_round", "area_m2"), [(False, 0.006), (True, np.pi * 0.05**2)])
def test_a_mark_has_the_place_and_the_area_that_the_lens_gives_it(is_round, area_m2):
    lens, pose = renderer("pinhole").lens, np.eye(4)
    pose[:3] = [[0.8, -0.6, 0, 0.013], [0.6, 0.8, 0, -0.2], [0, 0, 1, 1.0]]
    image = renderer("pinhole").render(OneMark(3, 3, 1.0, round=is_round), pose, np.random.default_rng(0), noise=0)
    ink = (225.0 - image[150:400, 300:650]) / 200
    centroid = (np.mgrid[150:400, 300:650][::-1] * ink).sum(axis=(1, 2)) / ink.sum()
    np.testing.assert_allclose(centroid, lens.project((pose @ [0.1, 0.2, 0, 1])[None, :3])[0], atol=0.01)
    assert ink.sum() == pytest.approx(area_m2 * np.prod(lens.focal_px), rel=0.002)


def test_a_fisheye_is_black_outside_its_circle_and_noise_is_fresh_in_each_frame():
    rng = np.random.default_rng(0)
    first, second = (renderer("ultra220").render(Chessboard(4, 3, 0.1), None, rng, noise=2) for _ in range(2))
    assert first[:40, :40].mean() < 2
    inside = np.stack([first, second])[:, 200:400, 200:400].reshape(2, -1)
    assert inside.mean() == pytest.approx(120, abs=0.1)
    assert inside.std() == pytest.approx(2, abs=0.1)
    assert abs(np.corrcoef(inside)[0, 1]) < 0.05


def test_a_board_behind_the_camera_or_edge_on_is_not_drawn():
    behind, edge_on = np.eye(4), np.array([[1.0, 0, 0, 0], [0, 0, -1, 0], [0, 1, 0, 1], [0, 0, 0, 1]])
    behind[2, 3] = -1
    for pose in (behind, edge_on):
        assert np.ptp(renderer().render(Chessboard(4, 3, 0.1), pose, np.random.default_rng(0), noise=0)) == 0


def test_face_camera_turns_over_only_a_board_that_shows_its_back():
    pose, tags = shot(Chessboard(4, 3, 0.1)).pose, make_target("aprilgrid", "3x3", 0.05)
    np.testing.assert_array_equal(face_camera(Chessboard(4, 3, 0.1), pose), pose)
    turned, middle = face_camera(tags, pose), [*tags.board_points().mean(axis=0), 0, 1]
    np.testing.assert_allclose(turned[:3, 2], -pose[:3, 2])
    np.testing.assert_allclose(turned @ middle, pose @ middle)


def test_a_misprint_and_a_moving_pupil_put_the_corners_where_the_scene_has_them():
    lens, board = replace(LENSES["ultra"].scaled(0.5), pupil_m=0.01), Chessboard(7, 5, 0.04)
    rng, flat = np.random.default_rng(0), board.board_points()
    misprint, pose = random_misprint(flat, rng, stretch=0.03, bow=0.005), np.eye(4)
    pose[:3] = np.column_stack([Rotation.from_euler("y", 0.7).as_matrix(), (0.05, -0.08, 0.2)])
    found = board.detect(Renderer(lens).render(board, pose, rng, noise=0, misprint=misprint))

    def miss_px(lens, misprint):
        expected = observe(lens, flat, [pose], rng, 0.0, misprint=misprint).views[0].pixels
        return cKDTree(expected).query(found.pixels)[0].mean()

    assert miss_px(lens, misprint) < 0.08
    assert min(miss_px(lens, None), miss_px(replace(lens, pupil_m=0.0), misprint)) > 0.5
