from dataclasses import replace

import cv2
import numpy as np
import pytest

import hybrid_calib_ros as hc
from hybrid_calib_ros.offline.turns.evidence import Turns, turned_view
from hybrid_calib_ros.offline.turns.mending import turns_of
from hybrid_calib_ros.simulation.lenses import LENSES
from hybrid_calib_ros.simulation.misprint import random_misprint
from hybrid_calib_ros.simulation.render import Renderer
from hybrid_calib_ros.simulation.scenes import grid_points, random_poses, simulate

POINTS = grid_points(9, 6)


def off_centre(lens, offset_px):
    return replace(lens, centre_px=tuple((np.array(lens.image_size) - 1) / 2 + offset_px))


def judged(observations, pattern):
    """What is told once the views are turned by `pattern`, over and over, and the turns that would undo that."""
    size, given = observations.image_size, list(zip(observations.views, np.resize(pattern, 99), strict=False))
    views, sideways = [], []
    for view, turn in given:
        new_size = size[::-1] if turn % 2 else size
        (views if new_size == size else sideways).append(turned_view(view, turn, new_size))
    turns, _ = turns_of(observations.with_views(views), sideways)
    return turns, {view.name: -turn % 4 for view, turn in given if turn}


def capture(name, offset_px, seed=0):
    misprint = random_misprint(POINTS, np.random.default_rng(seed))
    return simulate(off_centre(LENSES[name], offset_px), seed, 18, board_points=POINTS, misprint=misprint).observations


@pytest.mark.parametrize("turn", range(4))
def test_a_corner_turns_with_its_image(turn):
    image = np.zeros((20, 30))
    image[3, 7] = 1
    turned = np.rot90(image, turn)
    view = turned_view(hc.View("a", [0], [[0, 0]], [[7, 3]]), turn, turned.shape[::-1])
    assert view.pixels.tolist() == np.argwhere(turned)[:, ::-1].tolist()


@pytest.mark.parametrize("pattern", [(0,), (0, 0, 2), (0, 2), (0, 0, 1, 0, 2, 3), (0,) * 17 + (2,)])
@pytest.mark.parametrize("lens", ["wide", "ultra220"])  # the second's image is square
def test_each_turn_is_told(lens, pattern):
    turns, truth = judged(capture(lens, (-14, 9)), pattern)
    assert turns == Turns(truth)


@pytest.mark.parametrize("seed", range(4))
def test_a_stabiliser_that_moves_a_centred_image_is_no_turn(seed):
    rng, still = np.random.default_rng(seed), capture("wide", (0, 0), seed)
    shaken = still.with_views(replace(view, pixels=view.pixels + rng.normal(0, 3, 2)) for view in still.views)
    turns, _ = judged(shaken, (0,))
    assert (turns.back, turns.untold) == ({}, ())


def test_a_centred_lens_cannot_tell_a_quarter_turn_s_direction():
    turns, truth = judged(capture("wide", (0, 0)), (0, 0, 1))
    assert (turns.back, set(turns.untold)) == ({}, set(truth))


def test_a_board_that_is_upside_down_is_named_where_a_centred_lens_cannot_tell():
    views = capture("wide", (0, 0)).views
    upright = []
    for view in views:  # as if the board had always been held the same way up
        along = np.linalg.lstsq(np.c_[view.board_points, np.ones(len(view))], view.pixels, rcond=None)[0][0] @ [1, 1j]
        points = view.board_points @ [1, 1j] * along / abs(along)
        upright.append(replace(view, board_points=np.c_[points.real, points.imag]))
    turns, truth = judged(hc.Observations(LENSES["wide"].image_size, upright), (0, 0, 2))
    assert turns == Turns(suspected=tuple(truth))


def test_turned_photographs_give_the_corners_of_untouched_ones(tmp_path):
    lens, board = off_centre(LENSES["wide"].scaled(0.25), (9, -6)), hc.make_target("chessboard", "7x5", 0.04)
    rng, renderer = np.random.default_rng(0), Renderer(lens)
    poses = random_poses(lens, board.board_points(), 9, rng, region=(0.3, 0.3, 0.7, 0.7), span=(0.4, 0.6))
    for index, pose in enumerate(poses):
        image = renderer.render(board, pose, rng)
        for folder, turn in (("untouched", 0), ("turned", {2: 1, 5: 2, 8: 3}.get(index, 0))):
            (tmp_path / folder).mkdir(exist_ok=True)
            cv2.imwrite(str(tmp_path / folder / f"{index}.png"), np.rot90(image, turn))
    untouched, turned = (hc.find_views(tmp_path / folder, board) for folder in ("untouched", "turned"))
    corners = [[view.pixels.tolist() for view in each.observations.views] for each in (untouched, turned)]
    assert (corners[1], len(corners[0]), untouched.remarks, turned.skipped) == (corners[0], 9, (), ())
    remark = hc.calibrate_found(turned).verdict.reasons[-1]
    assert (remark.code, "2.png, 5.png, 8.png" in remark.message) == ("turned_back", True)


def test_too_few_photographs_to_tell_are_left_out_and_named(tmp_path):
    lens, board, rng = LENSES["wide"].scaled(0.25), hc.make_target("chessboard", "7x5", 0.04), np.random.default_rng(0)
    pose = random_poses(lens, board.board_points(), 1, rng, region=(0.4, 0.4, 0.6, 0.6), span=(0.4, 0.6))[0]
    image = Renderer(lens).render(board, pose, rng)
    for name, turn in (("a", 0), ("b", 0), ("c", 1)):
        cv2.imwrite(str(tmp_path / f"{name}.png"), np.rot90(image, turn))
    (skipped,) = hc.find_views(tmp_path, board).skipped
    assert (skipped.view, "cannot tell which way" in skipped.reason) == ("c.png", True)
