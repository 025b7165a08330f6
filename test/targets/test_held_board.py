"""Several boards in one image, and the choice among them over a run of frames."""

import pickle

import numpy as np
import pytest
from grid_scenes import photographs, shot

from hybrid_calib_ros.targets import Detection, make_target
from hybrid_calib_ros.targets.base import BoardsInView, OtherBoard
from hybrid_calib_ros.targets.footprint import span_px
from hybrid_calib_ros.targets.held_board import BoardChooser

CHESSBOARD = make_target("chessboard", "9x6", 1.0)
POINTS = CHESSBOARD.board_points()
FRAME = np.zeros((720, 1280), np.uint8)
KINDS = {
    "chessboard": lambda size: make_target("chessboard", size, 0.03),
    "circles": lambda size: make_target("circles", size, 0.03),
    "charuco": lambda size: make_target("charuco", size, 0.03, 0.022, "4x4_250"),
    "aprilgrid": lambda size: make_target("aprilgrid", size, 0.03),
}


@pytest.mark.parametrize("kind", KINDS)
def test_both_of_two_boards_are_found_and_a_larger_one_of_another_size_is_named(kind):
    board = KINDS[kind]("5x4")
    small = shot(board, centre=(0.2, 0.4), width_px=130)
    large, other = (shot(each, centre=(0.68, 0.5), width_px=300) for each in (board, KINDS[kind]("7x5")))
    both = pickle.loads(pickle.dumps(board.detect_all(np.hstack([small.image[:, :350], large.image[:, 350:]]))))
    assert both.other is None
    for detection, view in zip(both.detections, (large, small), strict=True):
        np.testing.assert_allclose(detection.pixels, view.truth, atol=0.3)
    mixed = board.detect_all(np.hstack([small.image[:, :350], other.image[:, 350:]]))
    assert len(mixed.detections) == 1
    assert mixed.other.size == "7x5"


def test_a_size_that_fits_neither_board_is_told_that_of_the_larger():
    small = shot(KINDS["chessboard"]("11x8"), centre=(0.2, 0.4), width_px=130)
    large = shot(KINDS["chessboard"]("7x5"), centre=(0.68, 0.5), width_px=300)
    assert "use --size 7x5" in CHESSBOARD.explain_miss(np.hstack([small.image[:, :350], large.image[:, 350:]]))


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def board_at(corner, square_px, rng):
    return Detection(np.arange(len(POINTS)), POINTS, corner + square_px * POINTS + rng.normal(0, 0.1, POINTS.shape))


def held(rng, square_px=30):
    return board_at(rng.uniform((300, 200), (900, 500)), square_px * rng.uniform(0.8, 1.2), rng)


def after(frames):
    chooser = BoardChooser()
    for boards in frames:
        chooser.observe(boards)
    return chooser


def frame(*detections, others=()):
    return BoardsInView.of(FRAME, detections, others)


@pytest.mark.parametrize("wall_square_px", [8, 30, 60])
def test_the_board_that_moves_is_taken_whatever_the_size_of_the_one_on_the_wall(wall_square_px, rng):
    moving = [None, *(held(rng) for _ in range(8)), None]
    frames = [frame(board_at(20, wall_square_px, rng), *filter(None, [each])) for each in moving]
    chooser = after(frames)
    assert [chooser.choose(boards) for boards in frames] == moving
    assert "another board" in chooser.note
    assert not chooser.problem


def test_a_stream_learns_of_the_wall_and_keeps_it_in_mind_in_bounded_memory(rng):
    chooser, wall = BoardChooser(), frame(board_at(20, 50, rng))
    chooser.observe(wall)
    early = chooser.choose(wall)
    for index in range(300):
        board = held(rng)
        for _ in range(2):  # it rests for a frame
            chooser.observe(boards := frame(board, board_at(20, 50, rng)))
            assert index < 2 or chooser.choose(boards) is board
    assert chooser.is_bystander(early.pixels)
    assert len(pickle.dumps(chooser)) < 50_000


def test_a_tiny_board_that_is_only_seen_when_the_held_one_is_not_is_left_out(rng):
    frames = [frame(board_at(20, 6, rng) if index % 3 == 0 else held(rng)) for index in range(10)]
    chooser = after(frames)
    assert [chooser.choose(boards) is None for boards in frames] == [index % 3 == 0 for index in range(10)]


def test_the_picture_on_a_lagging_monitor_is_left_out_even_when_alone(rng):
    path = [held(rng) for _ in range(20)]
    path += 5 * path[-1:]
    pictures = [Detection(each.ids, POINTS, each.pixels / 5) for each in 3 * path[:1] + path]
    chooser = BoardChooser()
    for board, picture in zip(path, pictures, strict=False):
        chooser.observe(boards := frame(board, picture))
        assert chooser.choose(boards) is board
    assert chooser.choose(frame(pictures[7])) is None


def test_one_board_is_always_taken_though_it_rests_returns_and_goes_far_away(rng):
    home = held(rng)
    frames = [frame(each) for _ in range(6) for each in (home, home, held(rng), held(rng, 9))]
    chooser = after(frames)
    assert all(chooser.choose(boards) for boards in frames)
    assert chooser.note == chooser.problem == ""


@pytest.mark.parametrize(("length", "arriving"), [(12, 1.0), (36, 1.0), (36, 0.2), (100, 0.5)])
def test_the_far_views_of_a_looped_recording_are_no_board_on_a_wall(length, arriving, rng):
    recording, chooser = [frame(held(rng, 7 if index < 5 else 30)) for index in range(length)], BoardChooser()
    for boards in 4 * recording:
        for _ in range(min(rng.binomial(8, arriving), 2)):
            chooser.observe(boards)
            assert chooser.choose(boards) and not chooser.note


def test_a_size_that_fits_only_the_board_on_the_wall_is_told_the_size_of_the_held_one(rng):
    wrong = after(frame(board_at(20, 8, rng), others=[OtherBoard(held(rng).pixels, "11x8")]) for _ in range(5))
    assert wrong.problem.endswith("use --size 11x8")
    right = after(frame(held(rng), others=[OtherBoard(board_at(20, 60, rng).pixels, "11x8")]) for _ in range(5))
    assert not right.problem
    assert "another board" in right.note
    both_move = after(frame(held(rng, 8), others=[OtherBoard(held(rng).pixels, "11x8")]) for _ in range(5))
    assert not both_move.problem
    assert both_move.note.endswith("use --size 11x8")


@pytest.mark.parametrize(
    ("shift", "layout"), [((590, 3), "side by side"), ((-40, 360), "one above the other"), ((640, 200), "")]
)
def test_a_stereo_cameras_frames_are_named(shift, layout, rng):
    corners = rng.uniform(100, 200, (6, 2))
    chooser = after(frame(board_at(each, 20, rng), board_at(each + shift, 20, rng)) for each in corners)
    assert layout in chooser.problem
    assert bool(chooser.problem) == bool(layout)
    assert ("side by side" in chooser.problem) == (layout == "side by side")


def test_two_boards_on_a_wall_make_no_stereo_camera(rng):
    assert not after(frame(board_at(100, 20, rng), board_at((700, 100), 20, rng)) for _ in range(20)).problem


def test_the_shared_second_board(shared):
    frames = [CHESSBOARD.detect_all(image) for image in photographs(shared / "faults" / "second-board")]
    chooser = after(frames)
    assert min(span_px(chooser.choose(boards).pixels) for boards in frames) > 70
    assert "another board" in chooser.note


def test_the_shared_side_by_side_frames(shared):
    assert "side by side" in after(map(CHESSBOARD.detect_all, photographs(shared / "faults" / "side-by-side"))).problem
