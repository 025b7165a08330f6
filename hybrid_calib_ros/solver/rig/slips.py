"""Whether a camera slipped during the capture: a lasting step in the mounts that its instants ask for.

    reading = mount + slip * (the instant is late) + noise

Each reading's noise is one of several kinds, whose shares are fitted: the corners' own, that several times over, or
that with a move of the board between the exposures. A board that moved does so at single instants and about its own
middle, while a slip lasts, and is a rotation about some point near the camera. The marginal likelihood weighs the two.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hybrid_calib_ros.basics.arrays import Floats, Ints
from hybrid_calib_ros.solver.rig.instant_mounts import InstantMounts

# These were chosen with the shared real rigs and the `slips` benchmark in view.
SURE_NATS = 5.0  # the evidence for a slip that is reported and mended
POSSIBLE_NATS = 1.0  # and for one that only widens the stated error
LEAST_SLIP_TOLERANCES = 0.2  # in the image; less is not worth a word
NO_SLIP_TOLERANCES = 0.1  # steady real rigs show lasting steps up to this, from their lenses' misfit
LEAST_CONTRAST = 4.0  # as the board goes from place to place, steady real rigs show lasting steps of up to 2.3
LEAST_VIEWS_A_SIDE = 2  # in one view alone, it may be the board that moved
EVEN_ODDS_NATS = 3.0  # the evidence is that of the best of some twenty instants
PIVOT_REACH = 0.1  # of the board's length: how far from the camera's centre a slip's axis usually lies
AS_LIKELY_NATS = 2.0  # a camera with so little less evidence than the best may as well be the one that slipped

_NOISE_FACTORS = np.array([1.0, 4.0, 16.0, 64.0])  # of the variance
_BOARD_MOVES = np.geomspace(3e-5, 1.0, 16)  # of its length
_SLIPS_RAD = np.geomspace(1e-5, 1.0, 24)
_TRIED_RATIO = 1.4  # between the lengths of the shorter part, from one trial to the next
_MOST_ITERATIONS = 40
_SAME_NATS = 0.02


@dataclass(frozen=True, eq=False)
class Slip:
    camera: int
    mounts: InstantMounts
    earlier: tuple[str, ...]  # its shared views with the former mount, in the order of time
    later: tuple[str, ...]  # and those with the new one
    before: Floats  # (6,) the two mounts, as steps from the rig's
    after: Floats
    nats: float  # the evidence for it, against a steady mount
    contrast: float  # the step over the scatter that is left, in a typical reading
    rivals: tuple[int, ...] = ()  # the other cameras whose slip would explain the readings as well

    @property
    def rotation_rad(self) -> float:
        return float(np.linalg.norm((self.after - self.before)[:3]))

    @property
    def shift_m(self) -> float:
        return float(np.linalg.norm((self.after - self.before)[3:]))

    @property
    def moved_px(self) -> float:
        return self.px_of(self.after - self.before)

    @property
    def probability(self) -> float:
        return float(1 / (1 + np.exp(EVEN_ODDS_NATS - self.nats)))

    @property
    def stands_out(self) -> bool:
        return self.contrast > LEAST_CONTRAST and self.matters(self.after - self.before)

    @property
    def is_sure(self) -> bool:
        lasts = min(len(self.earlier), len(self.later)) >= LEAST_VIEWS_A_SIDE
        return lasts and self.stands_out and self.nats > SURE_NATS

    def px_of(self, step: Floats) -> float:
        """RMS over the camera's corners."""
        return float(np.sqrt(step @ self.mounts.pixel_metric @ step))

    def matters(self, step: Floats) -> bool:
        return self.px_of(step) > LEAST_SLIP_TOLERANCES * self.mounts.tolerance_px


@dataclass(frozen=True, eq=False)
class _Readings:
    """Along axes in which every kind of noise is uncorrelated."""

    axes: Floats  # (N, 6, 6) from a step
    values: Floats  # (N, 6)
    precisions: Floats  # (N, K, 6) for each kind of noise

    @staticmethod
    def of(mounts: InstantMounts, board_m: float) -> _Readings:
        to_board = np.linalg.inv(mounts.by_board)
        variances, directions = np.linalg.eigh(to_board @ mounts.covariances @ to_board.swapaxes(1, 2))
        axes = directions.swapaxes(1, 2) @ to_board
        variances = np.abs(variances)[:, None]
        kinds = [variances * _NOISE_FACTORS[:, None], variances + np.square(board_m * _BOARD_MOVES)[:, None]]
        return _Readings(axes, np.einsum("nij,nj->ni", axes, mounts.steps), 1 / np.concatenate(kinds, axis=1))

    def misses(self, steps: Floats) -> Floats:
        """(N, 6) from one step (6,), or from one for each reading."""
        return self.values - (self.axes @ steps[..., None])[:, :, 0]

    def weighed(self, steps: Floats, shares: Floats) -> tuple[Floats, Floats]:
        """Each reading's log likelihood (N,), and its chance (N, K) to have each kind of noise."""
        squares = np.square(self.misses(steps))[:, None]
        logs = (self.log_precisions - self.precisions * squares).sum(axis=2) / 2 + np.log(shares + 1e-12)
        largest = logs.max(axis=1)
        chances = np.exp(logs - largest[:, None])
        totals = chances.sum(axis=1)
        return largest + np.log(totals), chances / totals[:, None]

    @cached_property
    def log_precisions(self) -> Floats:
        return np.log(self.precisions)


@dataclass(frozen=True, eq=False)
class _Parts:
    """The readings cut into P runs, each with a mount of its own."""

    starts: Ints  # (P,)
    steps: Floats  # (P, 6)
    covariances: Floats  # (P, 6, 6)
    shares: Floats  # (K,) of the kinds of noise
    misses: Floats  # (N, 6) what is left of each reading, as a step in units of its noise
    nats: float  # the log marginal likelihood, with no prior on the mounts

    @staticmethod
    def fitted(readings: _Readings, steps: Floats, starts: Ints) -> _Parts:
        """By expectation maximisation, from `steps` (P, 6)."""
        part = np.searchsorted(starts, np.arange(len(readings.values)), side="right") - 1
        shares = np.ones(readings.precisions.shape[1])
        likelihood = -np.inf
        for _ in range(_MOST_ITERATIONS):
            former = likelihood
            logs, chances = readings.weighed(steps[part], shares / shares.sum())
            likelihood = logs.sum()
            shares = chances.mean(axis=0)
            precisions = np.einsum("nk,nki->ni", chances, readings.precisions)
            weighted = readings.axes.swapaxes(1, 2) * precisions[:, None]
            covariances = np.linalg.inv(np.add.reduceat(weighted @ readings.axes, starts))
            steps = (covariances @ np.add.reduceat(weighted @ readings.values[:, :, None], starts))[:, :, 0]
            if likelihood - former < _SAME_NATS:
                break
        pulls = np.einsum("nij,nj->ni", weighted, readings.misses(steps[part]))
        whitened = np.linalg.solve(np.linalg.cholesky((weighted @ readings.axes).mean(axis=0)), pulls.T).T
        nats = likelihood + np.linalg.slogdet(covariances)[1].sum() / 2
        return _Parts(starts, steps, covariances, shares, whitened, float(nats))

    def persistence(self, others: Ints) -> float:
        """How many neighbouring readings tell as much as an independent one. A video's frames share their errors."""
        misses = self.misses[np.argsort(others, kind="stable")]
        correlation = np.sum(misses[1:] * misses[:-1]) / (np.square(misses).sum() + 1e-12)
        correlation = max(correlation, 0.0)
        return float((1 + correlation) / (1 - correlation))


def likeliest_slip(cameras: Sequence[InstantMounts], board_m: float) -> Slip | None:
    """None unless one is at least possible."""
    slips = [slip for camera, mounts in enumerate(cameras) if (slip := _slip_of(camera, mounts, board_m))]
    slips = [slip for slip in slips if slip.moved_px > NO_SLIP_TOLERANCES * slip.mounts.tolerance_px]
    most_nats = max((slip.nats for slip in slips), default=-np.inf)
    if most_nats < POSSIBLE_NATS:
        return None
    *rivals, last = (slip for slip in slips if slip.nats > most_nats - AS_LIKELY_NATS)
    return replace(last, rivals=tuple(slip.camera for slip in rivals))


def _slip_of(camera: int, mounts: InstantMounts, board_m: float) -> Slip | None:
    cuts = np.flatnonzero(np.diff(mounts.views)) + 1
    if not len(cuts):
        return None
    readings = _Readings.of(mounts, board_m)
    steady = _Parts.fitted(readings, np.zeros((1, 6)), np.array([0]))

    def cut_at(cut: int) -> _Parts:
        medians = [np.median(part, axis=0) for part in np.split(mounts.steps, [cut])]
        return _Parts.fitted(readings, np.array(medians), np.array([0, cut]))

    def nats_of(parts: _Parts) -> float:
        return parts.nats + _log_prior(parts, board_m) - steady.nats

    # Cuts are tried ever more sparsely from either end. The best one's two mounts then place it exactly.
    lengths = np.unique((_TRIED_RATIO ** np.arange(0, np.log(len(cuts) + 1) / np.log(_TRIED_RATIO))).astype(int))
    lengths = lengths[lengths <= len(cuts) / 2 + 1]
    best = max(map(cut_at, np.union1d(cuts[lengths - 1], cuts[-lengths])), key=nats_of)
    before, after = (readings.weighed(step, best.shares)[0] for step in best.steps)
    best = max(best, cut_at(cuts[np.cumsum(before - after)[cuts - 1].argmax()]), key=nats_of)

    cut = best.starts[1]
    return Slip(
        camera,
        mounts,
        earlier=mounts.names[: mounts.views[cut]],
        later=mounts.names[mounts.views[cut] :],
        before=best.steps[0],
        after=best.steps[1],
        nats=nats_of(best) / best.persistence(mounts.others),
        contrast=_contrast(mounts, best),
    )


def _contrast(mounts: InstantMounts, parts: _Parts) -> float:
    is_late = np.arange(len(mounts.steps)) >= parts.starts[1]
    whiten = np.linalg.inv(np.linalg.cholesky(mounts.covariances))
    misses = mounts.steps - parts.steps[is_late.astype(int)]
    scatter = np.linalg.norm(np.einsum("nij,nj->ni", whiten, misses), axis=1)
    step = np.linalg.norm(whiten @ (parts.steps[1] - parts.steps[0]), axis=1)
    return float(np.median(step) / (np.median(scatter) + 1e-9))


def _log_prior(parts: _Parts, board_m: float) -> float:
    """Of the step between two parts, at the likeliest size of a slip."""
    shape = np.diag(np.repeat([1.0, PIVOT_REACH * board_m], 3) ** 2)
    covariances = parts.covariances.sum(axis=0) + np.square(_SLIPS_RAD)[:, None, None] * shape
    step = parts.steps[1] - parts.steps[0]
    return float(-(np.linalg.inv(covariances) @ step @ step + np.linalg.slogdet(covariances)[1]).min() / 2)
