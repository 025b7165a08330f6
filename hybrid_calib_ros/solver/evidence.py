"""Which effects the data supports, and at what size: those that make the corners most probable.

The marginal likelihood charges for every freedom that it grants, so a symmetric lens keeps a symmetric model and the
statistical limit, while a windscreen gets as fine a field as the corners can bear out.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from hybrid_calib_ros.arrays import Floats
from hybrid_calib_ros.solver.least_squares import Tick, no_tick, solve_positive
from hybrid_calib_ros.solver.priors import Effect

ENTRY_NATS = 4.0  # noise alone gains this much about once in 500 times
Sizes = dict[str, float]  # by effect name; an effect that is not listed is absent


def gains_in_nats(strengths: Floats, pulls: Floats, sizes: Floats) -> Floats:
    """The rise in log marginal likelihood from Gaussians of each size, where the Hessian is diag(`strengths`)."""
    variances, strengths = np.square(sizes)[:, None], np.maximum(strengths, 1e-12 * np.abs(strengths).max())
    return (pulls**2 * variances / (1 + strengths * variances) - np.log1p(strengths * variances)).sum(axis=1) / 2


class Evidence:
    """The linear problem y'Hy - 2b'y, in chi-square units, for shared parameters y that are a sum of effects."""

    def __init__(self, hessian: Floats, pull: Floats, effects: Sequence[Effect], entry_nats: float) -> None:
        self._effects, self._entry_nats = effects, entry_nats
        edges = np.cumsum([0, *(effect.count for effect in effects)])
        self._columns = {effect.name: np.arange(*edges[k : k + 2]) for k, effect in enumerate(effects)}
        half = np.vstack([effect.features.T @ hessian[effect.rows] for effect in effects])
        self._gram = np.hstack([half[:, effect.rows] @ effect.features for effect in effects])
        self._pull = np.concatenate([pull[effect.rows] @ effect.features for effect in effects])

    def _system(self, sizes: Mapping[str, float]) -> tuple[Floats, Floats]:
        present = [effect for effect in self._effects if effect.name in sizes]
        at = np.concatenate([self._columns[effect.name] for effect in present])
        precision = np.concatenate([np.full(effect.count, sizes[effect.name] ** -2.0) for effect in present])
        return at, self._gram[np.ix_(at, at)] + np.diag(precision)

    def likeliest_sizes(self, sizes: Sizes, sweeps: int, tick: Tick = no_tick) -> Sizes:
        """Give each effect in turn its best size beside the others, starting from `sizes`."""
        sizes = dict(sizes)
        for _ in range(sweeps):
            before = dict(sizes)
            for effect in self._effects:
                if effect.least_size < effect.most_size:
                    tick()
                    former = sizes.pop(effect.name, 0.0)
                    if size := self._best_size(effect, sizes, former):
                        sizes[effect.name] = size
            if sizes == before:
                break
        return sizes

    def _best_size(self, effect: Effect, others: Sizes, former: float) -> float:
        own, (at, system) = self._columns[effect.name], self._system(others)
        coupling = self._gram[np.ix_(at, own)]
        explained = solve_positive(system, coupling)
        gram, pull = self._gram[np.ix_(own, own)] - coupling.T @ explained, self._pull[own] - self._pull[at] @ explained
        unremarkable = pull @ pull - gram.trace() < 1.5 * np.sqrt(2 * np.square(gram).sum())
        if effect.count > 100 and unremarkable:  # spares the eigenvalues of a large field that is plainly absent
            return 0.0
        strengths, directions = np.linalg.eigh(gram)
        sizes = np.r_[former, np.geomspace(effect.least_size or 1e-7 * effect.most_size, effect.most_size, 80)]
        gains = gains_in_nats(strengths, pull @ directions, sizes)
        if not effect.least_size and (gains.max() < self._entry_nats or sizes[gains.argmax()] < effect.entry_size):
            return 0.0
        # Keeping a size that is nearly as good lets the rounds end.
        return former if former and gains[0] > gains.max() - 1 else float(sizes[1 + gains[1:].argmax()])
