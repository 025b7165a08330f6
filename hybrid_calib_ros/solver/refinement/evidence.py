"""Which effects the data supports, and at what size: those that make the corners most probable.

The marginal likelihood charges for every freedom that it grants, so a symmetric lens keeps a symmetric model and the
statistical limit, while a windscreen gets as fine a field as the corners can bear out.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np
from scipy.linalg import cholesky
from scipy.linalg.lapack import dtrtri

from hybrid_calib_ros.basics.arrays import Floats
from hybrid_calib_ros.solver.problem import Checkpoint, no_checkpoint
from hybrid_calib_ros.solver.refinement.effects import Effect

ENTRY_NATS = 4.0  # noise alone gains this much about once in 500 times
NEARLY_AS_GOOD_NATS = 1.0  # keeping such a size lets the rounds end
FEW_TERMS, SWEEPS = 15, 2
REAL_EXCESS = 2.0  # far above the excess scatter that independent noise reaches by chance
# A large field whose pull is this near to that of noise cannot gain enough, and is spared its eigenvalues.
MANY_TERMS, REMARKABLE_DEVIATIONS = 50, 1.5
_TRIAL_SIZES = np.geomspace(1e-7, 1, 80)
_ROUNDING = 1e-13
Sizes = dict[str, float]  # by effect name; an effect that is not listed is absent


def gains_in_nats(strengths: Floats, pulls: Floats, sizes: Floats) -> Floats:
    """The rise in log marginal likelihood from Gaussians of each size, where the Hessian is diag(`strengths`)."""
    variances, strengths = np.square(sizes)[:, None], np.maximum(strengths, 1e-12 * np.abs(strengths).max())
    return (pulls**2 * variances / (1 + strengths * variances) - np.log1p(strengths * variances)).sum(axis=1) / 2


class Evidence:
    """The linear problem y'Hy - 2b'y, in chi-square units, for shared parameters y that are a sum of effects.

    y lists the lens's parameters, and the board's from `board_at` on. `excess` is the views' excess scatter.
    """

    def __init__(self, hessian: Floats, pull: Floats, board_at: int, effects: Sequence[Effect], excess: float) -> None:
        def rows(effect: Effect) -> slice:
            start = effect.offset + board_at * effect.on_board
            return slice(start, start + len(effect.features))

        @cache
        def weighed(effect: Effect) -> Floats:
            return effect.features.T @ hessian[rows(effect)]

        @cache
        def gram(first: Effect, second: Effect) -> Floats:
            if first is second:
                return first.features.T @ hessian[rows(first), rows(first)] @ first.features
            if first.count > second.count:
                return gram(second, first).T
            return weighed(first)[:, rows(second)] @ second.features

        self._effects, self._excess, self._gram = effects, excess, gram
        self._pulls = {effect: pull[rows(effect)] @ effect.features for effect in effects}
        self._posterior = lru_cache(maxsize=1)(self._solve)

    def likeliest_sizes(self, sizes: Sizes, checkpoint: Checkpoint = no_checkpoint) -> Sizes:
        """Starting from `sizes`.

        Where the views disagree, or the lens and the board have each proved a flaw, the equipment is plainly real, and
        its usual flaws are all taken in. If each had to prove itself, they would come and go from one capture to the
        next, and the lens would jump with them.
        """
        if self._excess <= REAL_EXCESS:
            sizes = self._swept(sizes, False, checkpoint)
            proved = [effect for effect in self._effects if effect.name in sizes]
            if not (any(effect.on_board for effect in proved) and any(effect.lens_fault for effect in proved)):
                return sizes
        return self._swept(sizes, True, checkpoint)

    def _swept(self, sizes: Sizes, usual_flaws: bool, checkpoint: Checkpoint) -> Sizes:
        """Give each effect in turn its best size beside the others."""
        for _ in range(SWEEPS):
            before = sizes
            for effect in self._effects:
                if effect.least_size < effect.most_size:
                    checkpoint()
                    tried = sizes | {effect.name: self._best_size(effect, sizes, usual_flaws)}
                    sizes = {name: size for name, size in tried.items() if size}
            if sizes == before:
                break
        return sizes

    def freedom(self, sizes: Sizes) -> float:
        """How many numbers' worth of the noise the effects absorb."""
        root = self._given(sizes).root
        return float(len(root) - np.square(root).sum())

    def _given(self, sizes: Sizes) -> _Posterior:
        return self._posterior(tuple((effect, sizes[effect.name]) for effect in self._effects if effect.name in sizes))

    def _coupling(self, present: Iterable[Effect], effect: Effect) -> Floats:
        return np.concatenate([self._gram(other, effect) for other in present])

    def _solve(self, sized: tuple[tuple[Effect, float], ...]) -> _Posterior:
        present, counts = [effect for effect, _ in sized], [effect.count for effect, _ in sized]
        scale = np.repeat([effect.deviation(size, self._excess) for effect, size in sized], counts)
        system = np.hstack([self._coupling(present, effect) for effect in present]) * scale * scale[:, None]
        np.fill_diagonal(system, system.diagonal() * (1 + _ROUNDING) + 1)
        root = dtrtri(cholesky(system, lower=True, overwrite_a=True, check_finite=False), lower=1, overwrite_c=1)[0]
        pull = root @ (scale * np.concatenate([self._pulls[effect] for effect in present]))
        places = {
            effect: slice(end - effect.count, end) for effect, end in zip(present, np.cumsum(counts), strict=True)
        }
        return _Posterior(places, scale, root, pull)

    def _own_problem(self, effect: Effect, sizes: Sizes) -> tuple[Floats, Floats] | None:
        """The strengths and pulls that the other effects leave to this one. None where they plainly are noise."""
        known = self._given(sizes)
        if size := effect.deviation(sizes.get(effect.name, 0.0), self._excess):
            root = known.root[:, known.places[effect]]
            variances, directions = np.linalg.eigh(root.T @ root)
            variances = np.clip(variances, _ROUNDING**2, 1.0)
            return (1 / variances - 1) / size**2, known.pull @ root @ directions / (variances * size)
        explained = known.root @ (known.scale[:, None] * self._coupling(known.places, effect))
        gram, pull = self._gram(effect, effect) - explained.T @ explained, self._pulls[effect] - known.pull @ explained
        surplus = pull @ pull * effect.deviation(1.0, self._excess) ** 2 - gram.trace()
        unremarkable = surplus < REMARKABLE_DEVIATIONS * np.sqrt(2 * np.square(gram).sum())
        if effect.count > MANY_TERMS and unremarkable:
            return None
        strengths, directions = np.linalg.eigh(gram)
        return strengths, pull @ directions

    def _best_size(self, effect: Effect, sizes: Sizes, usual_flaws: bool) -> float:
        """Zero for an absent effect. Views that disagree can prove little, so one of few terms enters more easily."""
        has_fields = any(other.free_form and other.name in sizes for other in self._effects)
        problem = self._own_problem(effect, sizes) if has_fields or not effect.beside_fields else None
        least = max(effect.least_size, effect.usual_size * usual_flaws)
        if problem is None:
            return least
        former = sizes.get(effect.name, 0.0)
        trials = np.r_[former, least, effect.most_size * _TRIAL_SIZES]
        (strengths, pulls), weight = problem, effect.deviation(1.0, self._excess) ** 2
        gains = gains_in_nats(weight * strengths, weight * pulls, trials)
        if not least and gains.max() < ENTRY_NATS / np.sqrt(self._excess if effect.count <= FEW_TERMS else 1.0):
            return 0.0
        gains[trials < max(least, trials[2])] = -np.inf
        return float(former if gains[0] > gains.max() - NEARLY_AS_GOOD_NATS else trials[gains.argmax()])


@dataclass(frozen=True, eq=False)
class _Posterior:
    """Of the present effects' Gaussians, each over its size: the covariance is root'root and the mean root'pull."""

    places: dict[Effect, slice]
    scale: Floats
    root: Floats
    pull: Floats
