"""The board in a set of views: the one that a calibration found, perhaps turned, or else another print."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.spatial import cKDTree

from hybrid_calib_ros.basics.arrays import Floats
from hybrid_calib_ros.records.printed_board import PrintedBoard
from hybrid_calib_ros.solver.adjustment.board import Board
from hybrid_calib_ros.solver.adjustment.bundle import Bundle, Estimate
from hybrid_calib_ros.solver.adjustment.corners import Corners
from hybrid_calib_ros.solver.problem import block_grams
from hybrid_calib_ros.solver.refinement.board_effects import board_model, polynomial_modes
from hybrid_calib_ros.solver.terms.corners import Misfit

BOARD_TERMS, _BOW = 5, slice(2, 5)
_BOARD_STD = 10.0  # in thousandths, of the stretch, the shear and the bow: wide enough for any usual board
_TURN_COST = 8.0  # in chi-square: what a view must gain to count as turned; guessing one of eight costs 4.2
_MOST_CORNERS = 60_000  # with the finer flaws; their derivatives take some hundred numbers a corner
_SAME_POINT = 1e-3  # of the board's length
_LEAST_KNOWN_SHARE = 0.8  # of a view's points; the calibration's own views may have missed some


def board_modes(board: Board, points: Floats | None = None) -> Floats:
    """(P, 3, BOARD_TERMS): stretch, shear and bow. They are the same after a half turn, and on a part of the board."""
    return _BOARD_STD * polynomial_modes(board, board.points if points is None else points)[:, :, :BOARD_TERMS]


def finer_modes(board: Board) -> list[Floats]:
    """(P, 3, K) for each other kind of flaw that the solver knows, in thousandths of the board's length."""
    if len(board.index) > _MOST_CORNERS:
        return []
    model = board_model(board)
    finer = [each for each in model.effects if each.name not in ("stretch", "shear", "bend 2")]
    return [model.modes[:, :, each.rows] @ each.features for each in finer if each.count]


def board_and_offsets(corners: Corners, printed: PrintedBoard | None) -> tuple[Board, Floats]:
    """For views that `printed` knows the turns of, if any, and the offsets (P, 3) of the points that they show."""
    turns = np.array([printed.turns.get(name, np.eye(4)) if printed else np.eye(4) for name in corners.names])
    places = np.einsum("nij,nj->ni", corners.spread(turns[:, :2, :2]), corners.board) + corners.spread(turns[:, :2, 3])
    board = replace(Board.of(replace(corners, board=places)), turns=turns)
    return board, printed.offsets_at(board.points) if printed else np.zeros((len(board.points), 3))


def turned_to_fit(printed: PrintedBoard, bundle: Bundle, estimate: Estimate[Any]) -> PrintedBoard | None:
    """`printed` with the turns that suit the views of a fit that has none. None if they show another kind of board."""
    board, corners, misfit = bundle.board, bundle.corners, Misfit(bundle, estimate)
    assert board
    turns, tree = _symmetries(printed.points), cKDTree(printed.points)
    places = [board.points @ turn[:2, :2].T + turn[:2, 3] for turn in turns]
    known = np.array([tree.query(each)[0] < _SAME_POINT * board.length_m for each in places]).T
    possible = corners.sums(known[board.index].astype(int)) >= _LEAST_KNOWN_SHARE * corners.counts[:, None]
    if not possible.any(axis=1).all():
        return None
    offsets = np.stack([printed.offsets_at(each) @ turn[:3, :3] for each, turn in zip(places, turns, strict=True)], 2)
    errors = (
        misfit.rows[:, :, -1:] + misfit.by_offset @ (offsets - np.asarray(estimate.offsets)[:, :, None])[board.index]
    )
    # The same print may be bowed otherwise today, so each view's bow is free with its pose.
    own = np.concatenate([misfit.rows[:, :, :6], misfit.by_offset @ board_modes(board)[board.index, :, _BOW]], axis=2)
    grams, count = block_grams(np.concatenate([own, errors], axis=2), corners.starts), own.shape[2]
    absorbed = np.linalg.pinv(grams[:, :count, :count], hermitian=True) @ grams[:, :count, count:]
    costs = np.einsum("vtt->vt", grams[:, count:, count:] - grams[:, count:, :count] @ absorbed)
    best = np.where(possible, costs + _TURN_COST * (np.arange(len(turns)) > 0), np.inf).argmin(axis=1)
    return replace(printed, turns={name: turns[turn] for name, turn in zip(corners.names, best, strict=True) if turn})


def _symmetries(points: Floats) -> Floats:
    """(8, 4, 4): the quarter turns about the middle of `points`, from none on, and their mirror images."""
    turns, middle = np.tile(np.eye(4), (8, 1, 1)), (points.min(axis=0) + points.max(axis=0)) / 2
    for number, turn in enumerate(turns):
        sign = -1 if number >= 4 else 1
        turn[:2, :2], turn[2, 2] = np.linalg.matrix_power([[0, -1], [1, 0]], number) * (1, sign), sign
        turn[:2, 3] = middle - turn[:2, :2] @ middle
    return turns
