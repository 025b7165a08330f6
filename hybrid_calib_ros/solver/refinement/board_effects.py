"""How a real board departs from its description, as effects on its points.

Sizes are in thousandths of the board's length, because that length may be stated wrongly by any factor. No mode moves,
turns or scales the board as a whole: the poses do the first two, and no view can tell the third.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hybrid_calib_ros.basics.arrays import Floats
from hybrid_calib_ros.records.board_bend import BoardBend
from hybrid_calib_ros.solver.adjustment.board import SAME_POINT, Board
from hybrid_calib_ros.solver.refinement.effects import Effect

BEND_POWERS = tuple((i, degree - i) for degree in (2, 3, 4) for i in range(degree + 1))
POLYNOMIAL_MODES = 2 + len(BEND_POWERS)  # the stretch, the shear and the bend come first
BEND_MODES = slice(2, POLYNOMIAL_MODES)

# The smoothest patterns of the points join the bundle. The rest barely touch the lens: see fine_offsets.py.
JOINT_PATTERNS = 64
WAVE_PATTERNS = 40
MOST_LINES = 64  # on a side; the lines of a larger board are left to its single corners
MOST_POINTS = 20_000  # more are no one board's, and get the polynomial modes alone
# As in public captures of printed boards.
USUAL_SIZES = {"stretch": 3.0, "shear": 1.0, "bend 2": 1.0, "waves": 0.3, "warp": 0.1, "columns": 0.1, "rows": 0.1}
X, Y, Z = range(3)


@dataclass(frozen=True, eq=False)
class BoardModel:
    """The board's offsets are `modes` times K coefficients, on which the `effects` act."""

    modes: Floats  # (P, 3, K)
    effects: list[Effect]
    patterns: Floats  # (P, M) orthonormal: what the modes can do along each axis, and a plane


def polynomial_modes(board: Board, points: Floats) -> Floats:
    """(N, 3, POLYNOMIAL_MODES) at any `points` (N, 2)."""
    x, y = (points - np.reshape(board.bounds_m, (2, 2)).mean(axis=0)).T
    modes = np.zeros((len(points), 3, POLYNOMIAL_MODES))
    modes[:, X, 0], modes[:, Y, 0], modes[:, X, 1], modes[:, Y, 1] = x / 2, -y / 2, y / 2, x / 2
    modes[:, Z, BEND_MODES] = BoardBend(board.bounds_m, BEND_POWERS, ()).basis(points) * board.length_m
    return modes / 1000


def board_model(board: Board) -> BoardModel:
    terms, degrees = np.eye(POLYNOMIAL_MODES), np.r_[1, 1, np.sum(BEND_POWERS, axis=1)]
    modes = [polynomial_modes(board, board.points)]
    effects = [
        _effect("stretch", 0, terms[:, :1], 300.0),
        _effect("shear", 0, terms[:, 1:2], 100.0),
        *(_effect(f"bend {degree}", 0, terms[:, degrees == degree], 100.0) for degree in (2, 3, 4)),
    ]
    count = len(board.points)
    if count > MOST_POINTS or len(board.index) < 2 * count:  # a point that is seen once has no offset to share
        return BoardModel(modes[0], effects, np.eye(count, 0))

    def along(axis: int, shapes: Floats) -> int:
        """Adds the `shapes` (P, k) as modes, and gives the place of the first."""
        modes.append(np.eye(3)[axis][:, None] * shapes[:, None] * (board.length_m / 1000))
        return sum(part.shape[2] for part in modes[:-1])

    lines = [
        np.unique(np.rint(side / (SAME_POINT * board.length_m)), return_inverse=True)[1] for side in board.points.T
    ]
    patterns, half_waves = _smooth_patterns(board, [int(line.max()) + 1 for line in lines])
    plane, shapes, half_waves = patterns[:, :3], patterns[:, 3:], half_waves[:WAVE_PATTERNS]
    in_plane, _, heights = (along(axis, shapes) for axis in (X, Y, Z))
    # Paper's waves are the lower the shorter they are. The size is their RMS.
    waves = np.eye(shapes.shape[1], len(half_waves)) / (1 + half_waves**2)
    waves *= np.sqrt(count) / np.linalg.norm(waves)
    effects += [_effect("waves", heights, waves, 20.0), _effect("warp", in_plane, np.kron(np.eye(2), waves), 10.0)]
    for name, axis in (("columns", X), ("rows", Y)):
        if 2 < (line_count := lines[axis].max() + 1) <= min(MOST_LINES, count / 2):
            each = np.eye(line_count)[lines[axis]]
            effects.append(_effect(name, along(axis, each - plane @ (plane.T @ each)), np.eye(line_count), 10.0))
    effects.append(_effect("corners", in_plane, np.eye(2 * shapes.shape[1]), 10.0))
    effects.append(_effect("corner heights", heights, np.eye(shapes.shape[1]), 10.0))
    return BoardModel(np.concatenate(modes, axis=2), effects, patterns)


def _effect(name: str, offset: int, features: Floats, most_size: float) -> Effect:
    return Effect(name, offset, features, most_size=most_size, usual_size=USUAL_SIZES.get(name, 0.0), on_board=True)


def _smooth_patterns(board: Board, line_counts: list[int]) -> tuple[Floats, Floats]:
    """(P, M) orthonormal: a plane's three, then cosines from the longest on. Also their half waves along the board."""
    low, high = np.reshape(board.bounds_m, (2, 2))
    places = (board.points - low) / (high - low)
    orders = np.indices([min(count, JOINT_PATTERNS) for count in line_counts]).reshape(2, -1).T
    orders = orders[orders.sum(axis=1) > 1]
    half_waves = np.linalg.norm(orders * board.length_m / (high - low), axis=1)
    longest = np.argsort(half_waves, kind="stable")[: min(JOINT_PATTERNS, len(places)) - 3]
    cosines = np.cos(np.pi * places[:, None] * orders[longest]).prod(axis=2)
    return np.linalg.qr(np.column_stack([np.ones(len(places)), places, cosines]))[0], half_waves[longest]
