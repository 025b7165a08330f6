"""A rolling shutter that no times could undo, as seen in the residuals.

Each view's residuals are taken as a sum of causes, each a few Gaussian terms of the view's own with one
size for all views. The shutter is named if the residuals are far more probable with it than with all the other causes
together. The lens is left as it is, and the move that allowing for the shutter would give it counts as error.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from hybrid_calib_ros.basics.arrays import Floats
from hybrid_calib_ros.quality.uncertainty import Uncertainty
from hybrid_calib_ros.solver.camera_problem import camera_problem
from hybrid_calib_ros.solver.problem import BlockEquations, block_grams
from hybrid_calib_ros.solver.refinement.fit import Fit
from hybrid_calib_ros.solver.rolling_shutter.skew import ROWS, by_pose, grams_without_poses, readout_phase
from hybrid_calib_ros.solver.terms.corners import Misfit

_SHUTTER, _OTHERS = ("turn", "shift"), ("focus", "centre", "flex", "unknown")
_LEAST_VIEWS, _MOST_VIEWS = 6, 100
_ITERATIONS = 25
# Simulated changes of focus and flexing boards stay under both of these: see the benchmark.
_LEAST_NATS, _LEAST_DEVIATIONS = 12.0, 3.0
_LEAST_SHARE = 0.125  # of the residuals' variance; less is not worth a user's attention


@dataclass(frozen=True, eq=False)
class Skew:
    """`residual_px` is the RMS that it leaves in the residuals, and `lens_error` (P,) its likely effect on the lens."""

    residual_px: float
    lens_error: Floats


def unexplained_skew(fit: Fit) -> Skew | None:
    """None unless the residuals show a board that moved under a rolling shutter."""
    count = len(fit.bundle.corners.names)
    if count < _LEAST_VIEWS:
        return None
    fit = replace(fit, bundle=replace(fit.bundle, hold_poses=False))
    residuals = _Residuals(fit.without(np.arange(count) % (1 + count // _MOST_VIEWS) > 0))
    if residuals.most_share(_SHUTTER) < _LEAST_SHARE:
        return None
    without, explained = residuals.explained_by(_OTHERS), residuals.explained_by(_OTHERS + _SHUTTER)
    gains, share = explained.nats - without.nats, sum(explained.shares[name] for name in _SHUTTER)
    if gains.sum() < max(_LEAST_NATS, _LEAST_DEVIATIONS * np.sqrt(len(gains)) * gains.std()):
        return None
    if share < max(_LEAST_SHARE, sum(explained.shares[name] for name in _OTHERS)):
        return None
    return Skew(fit.rms_px * np.sqrt(min(share, 1.0)), _lens_error(fit, explained.sizes[-6:]))


def widened(uncertainty: Uncertainty, skew: Skew | None) -> Uncertainty:
    if skew is None:
        return uncertainty
    mode = np.pad(skew.lens_error, (0, len(uncertainty.modes) - len(skew.lens_error)))
    return replace(uncertainty, modes=np.column_stack([uncertainty.modes, mode]))


def cost_px(skew: Skew, fit: Fit, pixels: Floats) -> float:
    """The RMS at `pixels` (N, 2) of the error that `widened` adds."""
    no_error = Uncertainty(fit, np.zeros((len(fit.estimate.lens.parameters), 0)))
    return widened(no_error, skew).rms_px(fit.rays(pixels))


def _skew_terms(fit: Fit) -> Floats:
    """(N, 6) factors that turn derivatives by a pose into those by its turn and relative shift during the readout."""
    corners, pixels = fit.bundle.corners, _fitted_pixels(fit)
    distances = corners.spread(np.linalg.norm(fit.estimate.poses.at(corners.centres), axis=1, keepdims=True))
    return readout_phase(pixels, fit.estimate.lens.image_size, ROWS)[:, None] * distances ** np.repeat([0, 1], 3)


def _fitted_pixels(fit: Fit) -> Floats:
    """A cause that was made from the seen pixels would hold their noise, and so explain it."""
    return fit.bundle.corners.pixels + fit.residuals * fit.kept[:, None]


def _causes(fit: Fit) -> dict[str, Floats]:
    """(N, 2, K) for each cause: how its terms move the corners."""
    corners, slopes = fit.bundle.corners, by_pose(fit)
    x, y = ((corners.board - corners.spread(corners.centres)) / fit.board.length_m).T
    smooth = np.column_stack([x, y, 2 * x * x, 2 * x * y, 2 * y * y])
    by_height = np.einsum("nij,nj->ni", slopes[:, :, 3:], corners.spread(fit.estimate.poses.rotations[:, :, 2]))
    skews = slopes * _skew_terms(fit)[:, None]
    return {
        "focus": (_fitted_pixels(fit) - fit.estimate.lens.centre)[:, :, None],
        "centre": np.broadcast_to(np.eye(2), (len(x), 2, 2)),  # as image stabilisation moves it
        "flex": by_height[:, :, None] * smooth[:, None, 2:],
        "unknown": np.einsum("ij,nk->nijk", np.eye(2), smooth).reshape(len(x), 2, -1),  # such as a detector's bias
        "turn": skews[:, :, :3],
        "shift": skews[:, :, 3:],
    }


@dataclass(frozen=True, eq=False)
class _Explanation:
    nats: Floats  # (V,) each view's gain in log marginal likelihood over noise alone
    sizes: Floats  # (K,) of the terms
    shares: dict[str, float]  # of the residuals' variance, by cause


class _Residuals:
    """Each view's normal equations over all causes' terms, with its pose eliminated."""

    def __init__(self, fit: Fit) -> None:
        causes = _causes(fit)
        grams = grams_without_poses(fit, np.concatenate([*causes.values(), fit.residuals[:, :, None]], axis=2))
        self._causes = np.repeat(list(causes), [moves.shape[2] for moves in causes.values()])
        self._grams, self._pulls, self._total = grams[:, :-1, :-1], grams[:, :-1, -1], grams[:, -1, -1].sum() + 1e-30

    def _of(self, names: Sequence[str]) -> tuple[Floats, Floats, Floats]:
        at = np.flatnonzero(np.isin(self._causes, names))
        return self._grams[:, at][:, :, at], self._pulls[:, at], self._causes[at]

    def most_share(self, names: Sequence[str]) -> float:
        """What these causes explain if they are free, and alone."""
        grams, pulls, _ = self._of(names)
        steps = np.linalg.pinv(grams, 1e-9, hermitian=True) @ pulls[:, :, None]
        return float(np.sum(steps[:, :, 0] * pulls) / self._total)

    def explained_by(self, names: Sequence[str]) -> _Explanation:
        """At the likeliest sizes, by MacKay's fixed-point iteration from sizes that match the noise."""
        grams, pulls, causes = self._of(names)
        same, strengths = causes[:, None] == causes, np.einsum("vii->i", grams)
        better = np.sqrt(len(grams) * same.sum(axis=1) / (same @ strengths + 1e-30))
        for _ in range(_ITERATIONS):
            sizes = better
            systems = grams * sizes * sizes[:, None] + np.eye(len(sizes))
            covariances = np.linalg.inv(systems)
            terms = np.einsum("vij,vj->vi", covariances, pulls * sizes)
            determined = same @ (len(grams) - np.einsum("vii->i", covariances))
            better = sizes * np.sqrt(same @ np.square(terms).sum(axis=0) / np.maximum(determined, 1e-9))
        nats = (np.sum(terms * pulls * sizes, axis=1) - np.linalg.slogdet(systems)[1]) / 2
        shares = strengths * sizes**2 / self._total
        return _Explanation(nats, sizes, {name: float(shares[causes == name].sum()) for name in names})


def _lens_error(fit: Fit, sizes: Floats) -> Floats:
    """The lens's Gauss-Newton step if each view had six more unknowns: its motion during the readout, of `sizes`."""
    misfit, skewed = Misfit(fit.bundle, fit.estimate), Misfit(fit.bundle, fit.estimate)
    # In the pose's place, the skew's terms are coupled to the lens and the board by the bundle's own code.
    skewed.rows[:, :, :6] *= (_skew_terms(fit) * sizes)[:, None]
    of_poses, of_skews = camera_problem(misfit).equations, skewed.gaussian_equations()
    blocks = block_grams(np.concatenate([misfit.rows[:, :, :6], skewed.rows[:, :, :6]], 2), fit.bundle.corners.starts)
    both = BlockEquations(
        blocks + np.diag(np.repeat([0.0, 1.0], 6)),
        np.concatenate([of_poses.coupling, of_skews.coupling], axis=1),
        np.concatenate([of_poses.block_gradient, of_skews.block_gradient], axis=1),
        of_poses.shared,
    )
    basis = fit.bundle.prior.basis
    return basis @ both.reduced().step(1e-10)[0][: basis.shape[1]]
