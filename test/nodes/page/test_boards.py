"""The board for a screen, and the board that is offered. Both are held against the real detectors."""

import cv2
import numpy as np
import pytest

from hybrid_calib_ros.errors import InputError
from hybrid_calib_ros.nodes.page.boards import board_offer, screen_board
from hybrid_calib_ros.targets import make_target

ROOM, PIXEL_M = (901, 640), 1.7e-4
BOARDS = [
    make_target(size="5x8", square_height=0.03),
    make_target("charuco", "7x5", 0.03, 0.022, "4x4_50"),
    make_target("aprilgrid", "3x4", 0.03, tag_spacing=0.28),
    make_target("acircles", "4x9"),
]


def drawn(layout):
    image, middle = np.full(ROOM[::-1], 255, np.uint8), np.array(ROOM) // 2
    for x, y, width, height in np.reshape(layout["rectangles"], (-1, 4)).astype(int) + np.r_[middle, 0, 0]:
        image[y : y + height, x : x + width] = 0
    for x, y, radius in np.reshape(layout["discs"], (-1, 3)) + np.r_[middle, 0]:
        cv2.circle(image, (int(x), int(y)), round(radius), 0, cv2.FILLED, cv2.LINE_AA)
    return cv2.GaussianBlur(image, (0, 0), 0.8)


@pytest.mark.parametrize("board", BOARDS, ids=lambda board: board.pattern)
def test_a_board_on_a_screen_is_exactly_the_one_that_its_settings_name(board):
    layout = screen_board(board.flags(), ROOM[::-1], PIXEL_M)
    named = make_target(**layout["settings"])
    edges_px = named.artwork().rectangles / PIXEL_M
    assert np.abs(edges_px - edges_px.round()).max(initial=0) < 1e-4
    found = named.detect(drawn(layout))
    assert len(found.ids) == len(board.board_points())
    terms = np.column_stack([found.board_points / PIXEL_M, np.ones(len(found.ids))])
    mapping = np.linalg.lstsq(terms, found.pixels, rcond=None)[0]
    assert np.abs(terms @ mapping - found.pixels).max() < 0.1
    assert np.linalg.svd(mapping[:2])[1] == pytest.approx(1, abs=1e-3)
    assert (np.array(layout["ink_px"]) / ROOM).max() > 0.75


def test_a_screen_with_too_few_pixels_is_refused():
    with pytest.raises(InputError, match="too few pixels"):
        screen_board(make_target("aprilgrid", "20x20").flags(), (400, 300), PIXEL_M)


@pytest.mark.parametrize(
    ("stated", "shown"),
    [
        (make_target(size="6x9"), BOARDS[0]),
        (make_target(), BOARDS[3]),
        (make_target("charuco", "5x7", 0.03, 0.022, "4x4_50"), BOARDS[1]),
    ],
)
def test_the_board_that_is_offered_is_found(stated, shown):
    image = drawn(screen_board(shown.flags(), (600, 420), PIXEL_M))
    offer = board_offer(stated.flags(), stated.explain_miss(image))
    assert len(make_target(**offer["settings"]).detect(image).ids) == len(shown.board_points())


@pytest.mark.parametrize("advice", ["Stop here, or use a larger board.", "use --target secret", "use --size 1x1"])
def test_other_advice_offers_nothing(advice):
    assert board_offer(make_target().flags(), advice) is None
