"""Which way up the board was in each view.

A plain chessboard looks the same after a half turn, a square one after a quarter turn, and a detector may also count
it in mirror image, or from anywhere if both its ends are out of sight. None of that matters to a perfect board, but
flaws must be estimated in one numbering. Each view takes the turn under which the others' flaws predict its own best.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cache
from itertools import product

import numpy as np
from scipy.spatial import cKDTree

from hybrid_calib_ros.basics.arrays import Floats, Ints
from hybrid_calib_ros.solver.adjustment.board import SAME_POINT, Board
from hybrid_calib_ros.solver.problem import Checkpoint, block_grams, no_checkpoint
from hybrid_calib_ros.solver.refinement.board_effects import BEND_POWERS, POLYNOMIAL_MODES, polynomial_modes
from hybrid_calib_ros.solver.refinement.evidence import gains_in_nats
from hybrid_calib_ros.solver.refinement.fit import Fit
from hybrid_calib_ros.solver.terms.corners import Misfit

TURN_COST = 8.0  # in chi-square: what a view must gain to count as turned; guessing one of four costs 2.8
LEAST_GAIN = 20.0  # in chi-square, of all views together and after their costs
MOST_SHIFTS = 25
PASSES = 3
# Of the stretch, the shear and the bend, in thousandths: wide enough for any usual board.
_POLYNOMIAL_STD = np.r_[10.0, 10.0, np.where(np.sum(BEND_POWERS, axis=1) > 2, 1.0, 10.0)]
_FIRST_FINE_SIZE = 0.5  # in deviations of one corner's noise, until the turns are known well enough to measure it
_FINE_SIZES = np.r_[0, np.geomspace(0.03, 10, 20)]


@dataclass(frozen=True, eq=False)
class _Choices:
    """One view's normal equations under each of T turns, the first being the one that it is numbered by."""

    turns: Floats  # (T, 4, 4)
    index: Ints  # (T, n) the board's points
    hessians: Floats  # (T, K, K) over the polynomial modes, in units of their prior
    pulls: Floats  # (T, K)
    fine_strengths: Floats  # (T, n, 3) for each point's own offset along each axis, in units of the noise
    fine_pulls: Floats  # (T, n, 3)


def with_turns_undone(fit: Fit, checkpoint: Checkpoint = no_checkpoint) -> Fit | None:
    """The fit with each view's corners on the points that they really show, or None where the views already agree."""
    turns, index = likeliest_turns([fit], checkpoint)
    if np.allclose(turns, fit.board.turns):
        return None
    return replace(fit, bundle=replace(fit.bundle, board=Board(fit.board.points, index, turns)))


def likeliest_turns(fits: list[Fit], checkpoint: Checkpoint) -> tuple[Floats, Ints]:
    """The turns (V, 4, 4) of the views of all these fits of one board, and the points (N,) that their corners show."""
    views, points = [view for fit in fits for view in _choices(fit)], len(fits[0].board.points)
    unturned, tally = _Tally(views, points), _Tally(views, points)
    for view in range(len(views)):
        unturned.count(view, 0)
    # The views that show the most go first. Against the mean of all, opposite turns would cancel.
    order = np.argsort([-view.hessians[0].trace() for view in views], kind="stable").tolist()
    for _ in range(PASSES):
        before = dict(tally.chosen)
        for view in order:
            checkpoint()
            tally.choose(view)
        if before == tally.chosen or not any(tally.chosen.values()):
            break
        tally.measure_sizes()
    chosen = tally.chosen if tally.gain_over(unturned) > LEAST_GAIN else unturned.chosen
    turns = np.array([view.turns[chosen[number]] for number, view in enumerate(views)])
    return turns, np.concatenate([view.index[chosen[number]] for number, view in enumerate(views)])


class _Tally:
    """The sum of the views' equations under their `chosen` turns."""

    def __init__(self, views: list[_Choices], points: int) -> None:
        self._views, self.chosen = views, dict[int, int]()
        self._hessian, self._pull = np.zeros((POLYNOMIAL_MODES,) * 2), np.zeros(POLYNOMIAL_MODES)
        self._strengths, self._pulls = np.zeros((2, points, 3))
        self._widening, self._fine_sizes = 1.0, np.full(3, _FIRST_FINE_SIZE)

    def count(self, number: int, turn: int, sign: int = 1) -> None:
        view, self.chosen[number] = self._views[number], turn
        self._hessian += sign * view.hessians[turn]
        self._pull += sign * view.pulls[turn]
        self._strengths[view.index[turn]] += sign * view.fine_strengths[turn]
        self._pulls[view.index[turn]] += sign * view.fine_pulls[turn]

    def choose(self, number: int) -> None:
        if number in self.chosen:
            self.count(number, self.chosen[number], -1)
        view = self._views[number]
        strengths, pulls = self._strengths[view.index], self._pulls[view.index]
        fine = self._fine_gain(strengths + view.fine_strengths, pulls + view.fine_pulls) - self._fine_gain(
            strengths, pulls
        )
        gains = fine + _gain(self._hessian + view.hessians, self._pull + view.pulls, self._widening)
        gains[0] += TURN_COST
        self.count(number, int(gains.argmax()))

    def _fine_gain(self, strengths: Floats, pulls: Floats) -> Floats:
        variances = self._fine_sizes**2
        return (pulls**2 * variances / (1 + strengths * variances) - np.log1p(strengths * variances)).sum(axis=(-2, -1))

    def measure_sizes(self) -> None:
        """The fine offsets' likeliest size, and how much more the views disagree than noise explains.

        A board that flexes differently in every view would otherwise gain from turns too.
        """
        gains = [gains_in_nats(*axis, _FINE_SIZES) for axis in zip(self._strengths.T, self._pulls.T, strict=True)]
        self._fine_sizes = _FINE_SIZES[np.argmax(gains, axis=1)]
        eye = np.eye(POLYNOMIAL_MODES)
        hessians = np.array([self._views[number].hessians[turn] for number, turn in self.chosen.items()])
        pulls = np.array([self._views[number].pulls[turn] for number, turn in self.chosen.items()])
        left, inverses = (
            pulls - hessians @ np.linalg.solve(self._hessian + eye, self._pull),
            np.linalg.inv(hessians + eye),
        )
        scatter = np.einsum("vi,vij,vj->", left, inverses, left) / np.einsum("vij,vji->", inverses, hessians)
        self._widening = max(1.0, float(scatter))

    def gain_over(self, other: _Tally) -> float:
        """Twice the log of the odds of these turns against the other's."""
        gains = []
        for tally in (self, other):
            tally.measure_sizes()
            cost = TURN_COST * np.count_nonzero(list(tally.chosen.values()))
            fine = tally._fine_gain(tally._strengths, tally._pulls)
            gains.append(fine + _gain(tally._hessian, tally._pull, self._widening) - cost)
        return float(gains[0] - gains[1])


def _gain(hessians: Floats, pulls: Floats, widening: float) -> Floats:
    """Twice the log marginal likelihood of standard Gaussians under equations (..., K, K) and (..., K)."""
    systems, pulls = hessians / widening + np.eye(POLYNOMIAL_MODES), pulls / widening
    return np.sum(pulls * np.linalg.solve(systems, pulls[..., None])[..., 0], axis=-1) - np.linalg.slogdet(systems)[1]


def _choices(fit: Fit) -> list[_Choices]:
    """From the errors that a perfect board would leave, split into a polynomial part and the rest."""
    board, corners, misfit = fit.board, fit.bundle.corners, Misfit(fit.bundle, fit.estimate)
    modes = polynomial_modes(board, board.points) * _POLYNOMIAL_STD
    errors = misfit.rows[:, :, -1:] - misfit.by_offset @ fit.offsets[board.index][:, :, None]
    rows = np.concatenate([misfit.rows[:, :, :6], misfit.by_offset @ modes[board.index], errors], axis=2)
    grams = block_grams(rows, corners.starts)
    grams[:, range(6), range(6)] = grams[:, range(6), range(6)] * (1 + 1e-9) + 1e-30
    reduced = grams[:, 6:, 6:] - grams[:, 6:, :6] @ np.linalg.solve(grams[:, :6, :6], grams[:, :6, 6:])
    own = np.linalg.solve(grams[:, :-1, :-1] + np.diag(np.arange(6 + POLYNOMIAL_MODES) >= 6), grams[:, :-1, -1:])
    rest = errors - rows[:, :, :-1] @ corners.spread(own)
    by_offset = misfit.by_offset / np.sqrt(np.square(misfit.by_offset[:, :, :2]).sum(axis=1).mean())
    strengths, pulls = np.square(by_offset).sum(axis=1), -(by_offset * rest).sum(axis=1)

    turner, poses = _Turner(board), fit.estimate.poses
    from_behind = np.einsum("vi,vi->v", poses.rotations[:, :, 2], poses.at(corners.centres)) < 0
    mirrored, views = from_behind != (from_behind.mean() > 0.5), []
    for view, (index, strength, pull) in enumerate(
        zip(*map(corners.split, (board.index, strengths, pulls)), strict=True)
    ):
        turns, places, maps = turner.options(index, bool(mirrored[view]))
        axes = turns[:, :3, :3].swapaxes(1, 2)
        hessians = maps.swapaxes(1, 2) @ reduced[view, :-1, :-1] @ maps
        views.append(_Choices(turns, places, hessians, -reduced[view, -1, :-1] @ maps, strength @ axes**2, pull @ axes))
    return views


class _Turner:
    """The ways in which a view's points can lie on the board."""

    def __init__(self, board: Board) -> None:
        self._board, self._tree = board, cKDTree(board.points)
        self._low, self._high = np.reshape(board.bounds_m, (2, 2))
        self._pitch = float(np.median(self._tree.query(board.points, 2)[0][:, 1]))
        self._placing = cache(self._place)
        self._samples = self._low + np.indices((6, 6)).reshape(2, -1).T / 5 * (self._high - self._low)
        x, y = self._samples.T
        zero, one = 0 * x, 0 * x + 1
        rigid = np.transpose(
            [[one, zero, zero], [zero, one, zero], [-y, x, zero], *([zero, zero, z] for z in (one, x, y))]
        )
        known = np.concatenate([self._modes(self._samples), rigid], axis=2)
        self._to_modes = np.linalg.pinv(known.reshape(3 * len(x), -1))[:POLYNOMIAL_MODES]

    def _modes(self, points: Floats) -> Floats:
        return polynomial_modes(self._board, points) * _POLYNOMIAL_STD

    def options(self, index: Ints, mirrored: bool) -> tuple[Floats, Ints, Floats]:
        """Turns (T, 4, 4), the points (T, n) that `index` (n,) then shows, and the modes' maps (T, K, K)."""
        points = self._board.points[index]
        before, after = (np.rint(gap / self._pitch) for gap in (points.min(0) - self._low, self._high - points.max(0)))
        # A detector that sees neither end of a row puts it in the middle.
        adrift = (np.minimum(before, after) > 0) & (np.abs(before - after) <= 2)
        steps = product(*(range(-int(a), int(b) + 1) for a, b in zip(before * adrift, after * adrift, strict=True)))
        shifts = sorted(steps, key=lambda step: step[0] ** 2 + step[1] ** 2)[:MOST_SHIFTS]
        placings = [self._placing(quarters, mirrored, shift) for shift in shifts for quarters in range(4)]
        placings = [placing for placing in placings if placing[1][index].max() < len(self._board.points)]
        turns, places, maps = zip(*placings or [self._placing(0, False, (0, 0))], strict=True)
        return np.array(turns), np.array([place[index] for place in places]), np.array(maps)

    def _place(self, quarters: int, mirrored: bool, shift: tuple[int, int]) -> tuple[Floats, Ints, Floats]:
        """A turn, where it takes every point (P for off the board), and the view's modes from the board's."""
        sign, middle, turn = -1 if mirrored else 1, (self._low + self._high) / 2, np.eye(4)
        turn[:2, :2], turn[2, 2] = np.linalg.matrix_power([[0, -1], [1, 0]], quarters) * (1, sign), sign
        if quarters or mirrored or any(shift):
            turn[:2, 3] = middle + turn[:2, :2] @ (np.multiply(shift, self._pitch) - middle)
        places, samples = (points @ turn[:2, :2].T + turn[:2, 3] for points in (self._board.points, self._samples))
        index = self._tree.query(places, distance_upper_bound=10 * SAME_POINT * self._board.length_m)[1]
        return turn, index, self._to_modes @ (turn[:3, :3].T @ self._modes(samples)).reshape(-1, POLYNOMIAL_MODES)
