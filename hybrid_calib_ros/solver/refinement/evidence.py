"""Which effects the data supports, and at what size: those that make the corners most probable.

The marginal likelihood charges for every freedom that it grants, so a symmetric lens keeps a symmetric model and the
statistical limit, while a windscreen gets as fine a field as the corners can bear out.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache

import numpy as np

from hybrid_calib_ros.arrays import Floats
from hybrid_calib_ros.solver.adjustment.least_squares import Checkpoint, no_checkpoint, solve_positive
from hybrid_calib_ros.solver.refinement.effects import Effect

ENTRY_NATS = 4.0  # noise alone gains this much about once in 500 times
FEW_TERMS, SWEEPS = 15, 2
Sizes = dict[str, float]  # by effect name; an effect that is not listed is absent


def gains_in_nats(strengths: Floats, pulls: Floats, sizes: Floats) -> Floats:
    """The rise in log marginal likelihood from Gaussians of each size, where the Hessian is diag(`strengths`)."""
    variances, strengths = np.square(sizes)[:, None], np.maximum(strengths, 1e-12 * np.abs(strengths).max())
    return (pulls**2 * variances / (1 + strengths * variances) - np.log1p(strengths * variances)).sum(axis=1) / 2


class Evidence:
    """The linear problem y'Hy - 2b'y, in chi-square units, for shared parameters y that are a sum of effects.

    y lists the lens's parameters, and the board's from `board_at` on.
    `entry_nats` is the gain that an effect of few terms must bring.
    """

    def __init__(
        self, hessian: Floats, pull: Floats, board_at: int, effects: Sequence[Effect], entry_nats: float
    ) -> None:
        def rows(effect: Effect) -> slice:
            start = effect.offset + board_at * effect.on_board
            return slice(start, start + len(effect.features))

        self._effects, self._entry_nats = effects, entry_nats
        self._pulls = {effect: pull[rows(effect)] @ effect.features for effect in effects}

        @cache
        def weighed(effect: Effect) -> Floats:
            return hessian[:, rows(effect)] @ effect.features

        @cache
        def gram(first: Effect, second: Effect) -> Floats:
            if first.count > second.count:
                return gram(second, first).T
            return first.features.T @ weighed(second)[rows(first)]

        self._gram = gram

    def likeliest_sizes(self, sizes: Sizes, checkpoint: Checkpoint = no_checkpoint) -> Sizes:
        """Give each effect in turn its best size beside the others, starting from `sizes`."""
        sizes = dict(sizes)
        for _ in range(SWEEPS):
            before = dict(sizes)
            for effect in self._effects:
                if effect.least_size < effect.most_size:
                    checkpoint()
                    former = sizes.pop(effect.name, 0.0)
                    if size := self._best_size(effect, sizes, former):
                        sizes[effect.name] = size
            if sizes == before:
                break
        return sizes

    def freedom(self, sizes: Sizes) -> float:
        """How many numbers' worth of the noise the effects absorb."""
        system, precision = self._system(sizes)
        return float(len(system) - solve_positive(system, np.diag(precision)).trace())

    def _system(self, sizes: Sizes) -> tuple[Floats, Floats]:
        """The posterior Hessian of the present effects' Gaussians, and the prior's part of its diagonal."""
        present = [effect for effect in self._effects if effect.name in sizes]
        precision = np.concatenate([np.full(effect.count, sizes[effect.name] ** -2.0) for effect in present])
        return np.block([[self._gram(a, b) for b in present] for a in present]) + np.diag(precision), precision

    def _best_size(self, effect: Effect, others: Sizes, former: float) -> float:
        present = [other for other in self._effects if other.name in others]
        has_fields = any(other.free_form for other in present) or (effect.free_form and former > 0)
        if effect.beside_fields not in (None, has_fields):
            return 0.0
        system = self._system(others)[0]
        coupling = np.vstack([self._gram(other, effect) for other in present])
        explained = solve_positive(system, coupling)
        gram = self._gram(effect, effect) - coupling.T @ explained
        pull = self._pulls[effect] - np.concatenate([self._pulls[other] for other in present]) @ explained
        unremarkable = pull @ pull - gram.trace() < 1.5 * np.sqrt(2 * np.square(gram).sum())
        if effect.count > 100 and unremarkable:  # spares the eigenvalues of a large field that is plainly absent
            return 0.0
        strengths, directions = np.linalg.eigh(gram)
        sizes = np.r_[former, np.geomspace(effect.least_size or 1e-7 * effect.most_size, effect.most_size, 80)]
        gains = gains_in_nats(strengths, pull @ directions, sizes)
        entry_nats = self._entry_nats if effect.count <= FEW_TERMS else ENTRY_NATS
        if not effect.least_size and gains.max() < entry_nats:
            return 0.0
        # Keeping a size that is nearly as good lets the rounds end.
        return former if former and gains[0] > gains.max() - 1 else float(sizes[1 + gains[1:].argmax()])
