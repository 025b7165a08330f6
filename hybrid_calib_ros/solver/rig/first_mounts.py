"""Rough mounts from each camera's own poses, and one numbering of the board for each instant.

Two cameras may count a plain board from opposite ends, at some instants or, if one is upside down, at all of them.
Only the right mount agrees with the board in all its different places.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.spatial import cKDTree

from hybrid_calib_ros.basics.arrays import Floats, Ints
from hybrid_calib_ros.solver.adjustment.board import SAME_POINT, Board
from hybrid_calib_ros.solver.adjustment.corners import Corners

MOST_CANDIDATES = 16  # instants of a pair that each propose a mount
AGREEING, APART = 0.05, 0.25  # of the board's length: a usual miss of a rough mount, and one that is surely no noise
RENUMBERING_COST = 0.5  # a tenth of a plain miss's, so that it only breaks ties
WHOLE_STEP = 0.15  # of the grid's pitch


@dataclass(frozen=True, eq=False)
class Numberings:
    """The ways in which a detector can count one board."""

    board: Board
    ids: Ints  # (P,)
    turns: Floats  # (K, 4, 4) about the board's middle, the identity first
    tree: cKDTree

    @staticmethod
    def of(corners: Corners) -> Numberings:
        board = Board.of(corners)
        ids = np.zeros(len(board.points), int)
        ids[board.index[::-1]] = corners.ids[::-1]
        low, high = np.reshape(board.bounds_m, (2, 2))
        square, turns = np.isclose(high[0] - low[0], high[1] - low[1], rtol=1e-3), []
        for sign in (1, -1):
            for quarters in range(0, 4, 1 if square else 2):
                turn = np.diag([1.0, 1, sign, 1])
                turn[:2, :2] = np.linalg.matrix_power([[0, -1], [1, 0]], quarters) * (1, sign)
                turn[:2, 3] = (np.eye(2) - turn[:2, :2]) @ (low + high) / 2
                turns.append(turn)
        return Numberings(board, ids, np.array(turns), cKDTree(board.points))

    def misses(self, poses: Floats, others: Floats) -> Floats:
        """(...,): how far apart two stacks of poses (..., 4, 4) put the board's four corners, in its lengths."""
        x0, y0, x1, y1 = self.board.bounds_m
        ends = np.array([[x0, x1, x0, x1], [y0, y0, y1, y1], [0] * 4, [1] * 4])
        return np.sqrt(np.square((poses - others) @ ends).sum(axis=-2).mean(axis=-1)) / self.board.length_m

    def places(self, points: Floats, turn: Floats) -> Ints | None:
        """The board's points onto which `turn` takes `points` (N, 2). None unless it has them all."""
        reach = 10 * SAME_POINT * self.board.length_m
        found = self.tree.query(points @ turn[:2, :2].T + turn[:2, 3], distance_upper_bound=reach)[1]
        return found if found.max() < len(self.ids) else None

    def between(self, measured: Floats, points: Floats) -> Floats:
        """The renumbering of a view's `points` (N, 2) that the 4x4 `measured` shows, or else the identity."""
        turn = self.turns[np.linalg.norm((self.turns - measured)[:, :3, :3], axis=(1, 2)).argmin()].copy()
        pitch = np.median(self.tree.query(points, 2)[0][:, 1])
        steps = ((measured - turn) @ np.vstack([points.T, np.tile([[0], [1]], len(points))]))[:3].T / pitch
        whole = np.r_[steps[:, :2].mean(axis=0).round(), 0]
        if np.abs(steps - whole).max() < WHOLE_STEP:  # a board whose ends are out of sight is counted from anywhere
            turn[:3, 3] += whole * pitch
        return turn if self.misses(turn, measured) < APART and self.places(points, turn) is not None else np.eye(4)


def groups_of(count: int, links: Sequence[tuple[int, int]]) -> list[list[int]]:
    """The cameras that `links` tie together, the first camera's group first."""
    label = list(range(count))
    for first, second in links:
        low, high = sorted((label[first], label[second]))
        label = [low if own == high else own for own in label]
    return [[camera for camera in range(count) if label[camera] == own] for own in sorted(set(label))]


def first_mounts(poses: Sequence[Mapping[str, Floats]], numberings: Numberings) -> Floats:
    """(C, 4, 4) camera_from_rig, along the strongest links between cameras with these camera_from_board by instant."""
    links = {}
    for (first, second), (own, others) in shared_poses(poses).items():
        mount, misses = link(own, others, numberings)
        strength = (misses < APART).sum()
        links[first, second] = (strength, mount)
        links[second, first] = (strength, np.linalg.inv(mount))
    mounts = {0: np.eye(4)}
    while len(mounts) < len(poses):
        known, new = max(
            (pair for pair in links if pair[0] in mounts and pair[1] not in mounts), key=lambda p: links[p][0]
        )
        mounts[new] = links[known, new][1] @ mounts[known]
    return np.array([mounts[camera] for camera in range(len(poses))])


def shared_poses(poses: Sequence[Mapping[str, Floats]]) -> dict[tuple[int, int], Floats]:
    """(2, n, 4, 4) for each pair of cameras, at the n instants that they share."""
    pairs = {}
    for first, second in combinations(range(len(poses)), 2):
        if shared := [name for name in poses[first] if name in poses[second]]:
            pairs[first, second] = np.array([[poses[camera][name] for name in shared] for camera in (first, second)])
    return pairs


def link(first: Floats, second: Floats, numberings: Numberings) -> tuple[Floats, Floats]:
    """second_from_first from their poses (n, 4, 4) at the same instants, and how far (n,) each instant misses it."""
    renumbered = second[:, None] @ numberings.turns
    some = np.unique(np.linspace(0, len(first) - 1, MOST_CANDIDATES).astype(int))
    candidates = (renumbered[some] @ np.linalg.inv(first[some])[:, None]).reshape(-1, 4, 4)
    misses = np.array([numberings.misses((mount @ first)[:, None], renumbered) for mount in candidates])
    costs = np.log1p(np.square(np.minimum(misses, 2 * APART) / AGREEING))
    best = (costs + RENUMBERING_COST * (np.arange(len(numberings.turns)) > 0)).min(axis=2).sum(axis=1).argmin()
    return candidates[best], misses[best].min(axis=1)
