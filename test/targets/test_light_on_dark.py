"""Inverted prints, etched glass and backlit plates: every board is found with its colours swapped."""

import numpy as np
import pytest
from grid_scenes import photographs, shot

from hybrid_calib_ros.targets import Detection, make_target

BOARDS = [
    make_target("chessboard", "8x6", 0.03),
    make_target("circles", "8x5", 0.03),
    make_target("acircles", "4x11", 0.02),
    make_target("charuco", "8x6", 0.03, 0.022, "4x4_250"),
    make_target("charuco", "8x6", 0.03, 0.022, "4x4_250", legacy_layout=True),
    make_target("aprilgrid", "5x4", 0.03),
]


@pytest.mark.parametrize("board", BOARDS, ids=lambda board: board.pattern)
def test_both_passes_find_a_light_board_on_dark(board):
    view = shot(board, black=215, white=30)
    first = board.detect(view.image)
    np.testing.assert_allclose(first.pixels, view.truth, atol=0.15)
    few = Detection(first.ids[:12], first.board_points[:12], first.pixels[:12])
    second = board.recover(view.image, few, lambda points: view.project(points) + 0.5)
    np.testing.assert_allclose(second.pixels, view.truth, atol=0.15)


def test_light_circles_cut_off_by_a_fisheyes_dark_rim_count():
    view = shot(BOARDS[1], "ultra220", centre=(0.93, 0.5), width_px=230, black=215, white=30)
    detection = view.target.detect(view.image)
    assert "cut off" in detection.note
    assert np.abs(view.errors(detection)).max() < 0.4


def test_a_wrong_size_is_named_for_light_circles():
    image = shot(BOARDS[2], black=215, white=30).image
    assert "use --size 4x11" in make_target("acircles", "4x9", 0.02).explain_miss(image)


@pytest.mark.parametrize(
    ("name", "board", "fewest"),
    [
        ("white-charuco", make_target("charuco", "8x6", 0.03, 0.0225, "4x4_50"), 28),
        ("white-circles", make_target("acircles", "3x11", 0.0015), 33),
    ],
)
def test_the_shared_negatives(shared, name, board, fewest):
    for image in photographs(shared / "faults" / name):
        assert len(board.detect(image).ids) >= fewest
