"""What chessboards and both kinds of circle grid must all do."""

import json
import pickle
from dataclasses import replace

import cv2
import numpy as np
import pytest
from grid_scenes import random_shots, renderer, shot

from hybrid_calib_ros.formats.corners import read_corners
from hybrid_calib_ros.simulation.render import clutter
from hybrid_calib_ros.targets import make_target
from hybrid_calib_ros.targets.base import Detection
from hybrid_calib_ros.targets.chessboard import Chessboard
from hybrid_calib_ros.targets.circles import AsymmetricCircleGrid, CircleGrid

BOARDS = [Chessboard(9, 6, 0.03), CircleGrid(8, 5, 0.03), AsymmetricCircleGrid(4, 11, 0.02)]
each_board = pytest.mark.parametrize("board", BOARDS, ids=lambda board: board.pattern)
CLUTTER = clutter((960, 540), 800, np.random.default_rng(0))


def whole_errors(view):
    detection = view.target.detect(view.image)
    assert detection.ids.tolist() == list(range(len(view.truth)))
    return view.errors(detection)


@each_board
@pytest.mark.parametrize(("lens", "max_rms_px"), [("narrow", 0.02), ("wide", 0.02), ("ultra220", 0.1)])
def test_points_have_no_bias_through_any_lens(board, lens, max_rms_px):
    views = random_shots(board, lens, 4, span=(0.3, 0.5))
    errors = np.concatenate([view.errors(board.detect(view.image)) for view in views])
    assert len(errors) > 0.95 * 4 * len(board.board_points())
    assert np.linalg.norm(errors.mean(axis=0)) < 0.01
    assert np.sqrt(2 * np.mean(errors**2)) < max_rms_px


@each_board
@pytest.mark.parametrize(
    "look",
    [
        {"width_px": 60},
        {"black": 100, "white": 120},
        {"blur_px": 4},
        {"blur_px": 0, "noise": 0, "turn_deg": 0, "tilt_deg": 0},
        {"noise": 15},
        {"white": 400},
        {"tilt_deg": 68, "width_px": 300},
        {"background": CLUTTER},
    ],
    ids=["small", "low contrast", "blurred", "perfectly sharp", "noisy", "overexposed", "steep", "cluttered"],
)
def test_poor_images_are_still_detected(board, look):
    assert np.abs(whole_errors(shot(board, **look))).max() < 0.4


@each_board
def test_tiny_and_huge_images(board):
    view = shot(board)
    for factor in (0.125, 6):
        image = cv2.resize(
            view.image[:536], None, fx=factor, fy=factor, interpolation=cv2.INTER_AREA if factor < 1 else 1
        )
        detection = board.detect(image)
        assert len(detection.ids) == len(view.truth)
        errors = view.errors(replace(detection, pixels=(detection.pixels + 0.5) / factor - 0.5))
        assert np.abs(errors).max() * min(factor, 1) < 0.2


@each_board
def test_a_mirrored_image_is_detected(board):
    view = shot(board)
    detection = board.detect(view.image[:, ::-1])
    mirrored_truth = [959, 0] + view.truth * [-1, 1]
    assert len(detection.ids) == len(mirrored_truth)
    assert np.linalg.norm(detection.pixels[:, None] - mirrored_truth, axis=2).min(axis=1).max() < 0.1


@each_board
@pytest.mark.parametrize(("lens", "centre", "width_px"), [("wide", (0.5, 0.08), 300), ("ultra220", (0.93, 0.5), 230)])
def test_a_board_cut_off_by_the_frame_or_the_rim_counts_with_a_note(board, lens, centre, width_px):
    view = shot(board, lens, centre=centre, width_px=width_px)
    detection = board.detect(view.image)
    assert 0.4 < len(detection.ids) / len(view.truth) < 0.9
    assert np.abs(view.errors(detection)).max() < 0.4
    assert "cut off" in detection.note
    assert board.detect(shot(board).image).note == ""


@each_board
def test_a_bent_board_at_a_fisheyes_rim(board):
    view = shot(board, "ultra220", centre=(0.9, 0.5), width_px=230)
    x, y = np.mgrid[:640, :640][::-1].astype(np.float32)
    detection = board.detect(cv2.remap(view.image, x, y + 4 * np.sin(y / 50), cv2.INTER_LINEAR))
    straightened = detection.pixels + [0, 4] * np.sin(detection.pixels / 50)
    assert len(detection.ids) > len(view.truth) / 2
    assert np.abs(view.errors(replace(detection, pixels=straightened))).max() < 0.4


@each_board
def test_a_covered_point_is_left_out_alone(board):
    view = shot(board)
    cv2.circle(view.image, tuple(np.rint(view.truth[20] + 6).astype(int).tolist()), 17, 140, cv2.FILLED)
    detection = board.detect(view.image)
    assert np.setdiff1d(np.arange(len(view.truth)), detection.ids).tolist() == [20]
    assert np.abs(view.errors(detection)).max() < 0.1
    assert 20 not in board.recover(view.image, detection, view.project).ids


@each_board
def test_the_second_pass_adds_what_the_first_missed(board):
    view = shot(board, "ultra220", centre=(0.6, 0.6), width_px=380)
    first = board.detect(view.image)
    few = Detection(first.ids[:15], first.board_points[:15], first.pixels[:15], "kept")
    second = board.recover(view.image, few, lambda points: view.project(points) + np.array([0.8, -0.6]))
    assert second.ids.tolist() == list(range(len(view.truth)))
    assert second.note == "kept"
    np.testing.assert_allclose(second.pixels, view.truth, atol=0.12)
    nowhere = board.recover(view.image, few, lambda points: np.full(points.shape, np.nan))
    np.testing.assert_array_equal(nowhere.pixels, few.pixels)


@each_board
@pytest.mark.parametrize("change", [(-1, 0), (0, -2), (1, 0), (1, 1)])
def test_a_wrong_size_is_refused_and_the_right_one_named(board, change):
    wrong = replace(board, columns=board.columns + change[0], rows=board.rows + change[1])
    image = shot(board).image
    assert wrong.detect(image) is None
    assert f"use --size {board.columns}x{board.rows}" in wrong.explain_miss(image)


@each_board
def test_a_larger_board_that_is_cut_off_is_never_taken_in_silence(board):
    wrong, outcomes = replace(board, columns=board.columns - 1, rows=board.rows - 2), set()
    for height in (0.25, 0.15, 0.05):
        image = shot(board, centre=(0.5, height), width_px=300, turn_deg=2).image
        detection = wrong.detect(image)
        outcomes.add(detection.note if detection else wrong.explain_miss(image))
    assert all(outcomes)
    assert any("has more" in outcome for outcome in outcomes)


@each_board
def test_another_kind_of_board_is_refused_and_named(board):
    marker_boards = [make_target("charuco", "10x7", 0.03, 0.022, "4x4_1000"), make_target("aprilgrid", "5x3", 0.04)]
    for other in [*marker_boards, *(other for other in BOARDS if other != board)]:
        image = shot(other, width_px=480).image
        assert board.detect(image) is None, other
        assert f"use --pattern {other.pattern}" in board.explain_miss(image)


@each_board
@pytest.mark.parametrize(
    ("look", "cause"),
    [
        ({"width_px": 24, "blur_px": 0.5}, "too small"),
        ({"black": 100, "white": 102.5, "noise": 1, "background": 101}, "contrast"),
    ],
)
def test_a_hopeless_image_gets_its_cause(board, look, cause):
    image = shot(board, **look).image
    assert board.detect(image) is None
    assert cause in board.explain_miss(image)


@each_board
def test_nothing_is_found_or_explained_without_a_board(board):
    rng = np.random.default_rng(0)
    images = [renderer().render(board, None, rng, background=background) for background in (120, CLUTTER)]
    images += [rng.integers(0, 256, shape, np.uint8) for shape in [(16, 16), (16, 900), (241, 323)]]
    for image in [*images, np.zeros((100, 100), np.uint8)]:
        assert board.detect(image) is None
        assert board.explain_miss(image) is None


@each_board
def test_boards_survive_pickling_and_their_flags_name_them(board):
    assert pickle.loads(pickle.dumps(board)) == board
    _, pattern, _, size, _, square = board.flags().split()
    assert make_target(pattern, size, float(square)) == board


@pytest.mark.parametrize(
    ("name", "step"), [("boofcv-fisheye", 1), ("boofcv-sony", 3), ("circles-asym", 3), ("udacity-gopro", 4)]
)
def test_photographs_give_the_points_that_opencv_found(shared, name, step):
    folder = shared / "datasets" / name
    facts = json.loads((folder / "set.json").read_text())
    board = make_target(facts["target"]["type"], (facts["target"]["cols"], facts["target"]["rows"]), 1.0)
    for view in read_corners(folder / "corners.csv", facts["image_size"]).views[::step]:
        detection = board.detect(cv2.imread(str(folder / "images" / view.name), cv2.IMREAD_GRAYSCALE))
        distances = np.linalg.norm(detection.pixels[:, None] - view.pixels, axis=2).min(axis=1)
        assert len(distances) >= len(view) - 1, view.name
        assert np.median(distances) < 0.4, view.name
