from dataclasses import dataclass, replace

import cv2
import numpy as np
import pytest
from grid_scenes import photographs, shot, shot_at
from scipy.spatial.transform import Rotation

import hybrid_calib_ros as hc
from hybrid_calib_ros.targets.chessboard import Chessboard

BOARD = Chessboard(9, 6, 0.03)


@pytest.mark.parametrize("turn_deg", [0, 45, 90, 180, 270])
def test_the_colours_give_a_turned_board_the_same_ids(turn_deg):
    view = shot(BOARD, turn_deg=turn_deg, width_px=300)
    np.testing.assert_allclose(BOARD.detect(view.image).pixels, view.truth, atol=0.05)


@pytest.mark.parametrize("size", [(8, 6), (7, 7), (6, 6), (3, 3)])
@pytest.mark.parametrize("turn_deg", [90, 180])
def test_a_symmetric_board_keeps_its_handedness_when_turned(size, turn_deg):
    view = shot(Chessboard(*size, 0.03), turn_deg=turn_deg, width_px=200)
    detection = view.target.detect(view.image)
    assert len(detection.ids) == np.prod(size)
    assert np.abs(view.errors(detection)).max() < 0.05


def test_the_size_may_be_given_in_either_order():
    view = shot(BOARD)
    assert np.abs(view.errors(Chessboard(6, 9, 0.03).detect(view.image))).max() < 0.05


def test_counting_squares_is_named_as_the_mistake():
    assert "not the squares: use --size 6x9" in Chessboard(7, 10, 0.03).explain_miss(shot(BOARD).image)


def test_rows_may_have_their_own_spacing():
    view = shot(Chessboard(9, 6, 0.03, 0.02))
    np.testing.assert_allclose(view.target.board_points()[10], [0.03, 0.02])
    np.testing.assert_allclose(view.target.detect(view.image).pixels, view.truth, atol=0.05)
    assert view.target.flags().endswith("--square 0.03 --square-height 0.02")


@dataclass(frozen=True)
class TrimmedBoard(Chessboard):
    margin: float = 0.0

    def artwork(self):
        cut = (0.5 - self.margin) * self.square_m * np.array([1, 1, -1, -1])
        return replace(super().artwork(), paper=tuple(super().artwork().paper + cut))


@pytest.mark.parametrize("margin", [0.0, 0.1, 0.25, 0.45])
@pytest.mark.parametrize("width_px", [130, 400])
def test_a_narrow_margin_on_a_dark_background_adds_no_corners(margin, width_px):
    view = shot(TrimmedBoard(9, 6, 0.03, margin=margin), width_px=width_px, background=20, blur_px=1.5)
    np.testing.assert_allclose(BOARD.detect(view.image).pixels, view.truth, atol=0.1)
    assert Chessboard(10, 7, 0.03).detect(view.image) is None


@pytest.mark.parametrize("background", [90, 150])
def test_a_blurred_thermal_board_in_a_dark_frame_gains_no_corners(background):
    view = shot(TrimmedBoard(6, 5, 0.03, margin=0.2), width_px=260, black=225, white=0, background=background, noise=0)
    squares = shot(TrimmedBoard(6, 5, 0.03), width_px=260, black=225, white=105, background=0, noise=0).image
    image = cv2.GaussianBlur(np.maximum(np.maximum(view.image, squares), 60), (0, 0), 4)
    assert np.abs(view.errors(Chessboard(6, 5, 0.03).detect(image))).max() < 0.2


@pytest.mark.parametrize("name", ["thermal", "thermal-hot-spot"])
def test_every_shared_thermal_view_is_whole(shared, name):
    for image in photographs(shared / "faults" / name):
        assert len(Chessboard(6, 5, 0.03).detect(image).ids) == 30


def test_heat_that_varies_far_more_than_the_pattern_is_no_obstacle():
    view = shot(BOARD, black=10, white=36, background=20, noise=1)
    image = (view.image + np.linspace(-120, 330, 960).clip(0, 210)).astype(np.uint8)
    np.testing.assert_allclose(BOARD.detect(image).pixels, view.truth, atol=0.6)


def test_a_shadow_across_the_board_moves_no_corner():
    view = shot(BOARD)
    x, y = np.mgrid[:540, :960][::-1]
    detection = BOARD.detect((view.image * (0.7 + 0.3 * np.tanh((x + 0.4 * y - 590) / 4))).astype(np.uint8))
    assert len(detection.ids) >= 50
    assert np.abs(view.errors(detection)).max() < 0.25


def test_the_stated_board_is_picked_from_two():
    ours, other = (
        shot(BOARD, centre=(0.25, 0.5), width_px=200),
        shot(Chessboard(12, 8, 0.03), centre=(0.75, 0.5), width_px=220),
    )
    detection = BOARD.detect(np.hstack([ours.image[:, :480], other.image[:, 480:]]))
    np.testing.assert_allclose(detection.pixels, ours.truth, atol=0.05)


def test_a_dense_board_is_found_whole():
    view = shot(Chessboard(59, 33, 0.01), "pinhole", width_px=760, turn_deg=2, tilt_deg=10)
    assert np.abs(view.target.detect(view.image).pixels - view.truth).max() < 0.1


def test_a_sliver_of_the_board_asks_for_more():
    image = shot(BOARD, centre=(0.0, 0.03), width_px=260, tilt_deg=0).image
    assert BOARD.detect(image) is None
    assert "too little of the board" in BOARD.explain_miss(image)


def test_heavy_blur_is_named():
    image = shot(BOARD, width_px=130, blur_px=10, noise=3).image
    assert BOARD.detect(image) is None
    assert "blurred" in BOARD.explain_miss(image)


def test_turning_the_board_between_views_changes_neither_the_lens_nor_the_boards_shape():
    board, rng, views = Chessboard(8, 6, 0.03), np.random.default_rng(0), []
    for index in range(12):
        view = shot(board, "pinhole", width_px=260, centre=rng.uniform(0.3, 0.7, 2), turn_deg=90 * index + 15)
        view.pose[:3, :3] = view.pose[:3, :3] @ Rotation.from_rotvec([0.4 * (-1) ** (index // 4), 0, 0]).as_matrix()
        views.append(board.detect(shot_at(board, view.pose, "pinhole").image).as_view(str(index)))
    result = hc.calibrate(hc.Observations(view.lens.image_size, views))
    np.testing.assert_allclose(result.parametric.parameters[:4], [*view.lens.focal_px, *view.lens.centre_px], atol=0.5)
    assert result.board_bend is None or np.abs(result.board_bend.height_m(board.board_points())).max() < 2e-5


def test_motion_blur_along_the_squares_diagonals_is_no_obstacle():
    view = shot(BOARD, turn_deg=2)
    smeared = cv2.filter2D(view.image, -1, np.eye(15) / 15)
    np.testing.assert_allclose(BOARD.detect(smeared).pixels, view.truth, atol=0.3)
