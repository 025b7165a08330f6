"""A least-squares problem as a sum of terms, each of which names the blocks of unknowns that it depends on.

A block is either shared, like a lens, or has a value at every instant, like the board's pose. The instants' blocks are
eliminated first. Where a term ties each instant to the next, their equations are banded in time.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from itertools import product

import numpy as np

from hybrid_calib_ros.basics.arrays import Floats, Ints
from hybrid_calib_ros.solver.problem.equations import BlockEquations, DenseEquations

Steps = Mapping[str, Floats]  # by block: (size,) for a shared one, and (instants, size) for the others


@dataclass(frozen=True, eq=False)
class Term:
    """One kind of residual, linearised. Its `equations` are over K local blocks of size B, and the `shared` blocks.

    The `by_` derivatives (K, B, size) say how each local block moves with a named one. For corners the local block is
    the view's pose, which moves with the rig's pose and the camera's mount.
    """

    equations: BlockEquations
    instants: Ints  # (K,) of the local blocks, all different
    shared: Mapping[str, int] = field(default_factory=dict)  # the sizes, in the order of `equations.shared`
    by_instant: Mapping[str, Floats] = field(default_factory=dict)
    by_next_instant: Mapping[str, Floats] = field(default_factory=dict)
    by_shared: Mapping[str, Floats] = field(default_factory=dict)

    @staticmethod
    def of_residuals(
        residuals: Floats,
        instants: Ints,
        by_instant: Mapping[str, Floats],
        by_next_instant: Mapping[str, Floats] | None = None,
        by_shared: Mapping[str, Floats] | None = None,
    ) -> Term:
        """From weighted `residuals` (K, B) and their derivatives."""
        count, size = residuals.shape
        identities = np.broadcast_to(np.eye(size), (count, size, size))
        nothing_shared = DenseEquations(np.zeros((0, 0)), np.zeros(0))
        equations = BlockEquations(identities, np.zeros((count, size, 0)), residuals, nothing_shared)
        return Term(equations, instants, {}, by_instant, by_next_instant or {}, by_shared or {})

    @staticmethod
    def of_shared(name: str, equations: DenseEquations) -> Term:
        """A term of one shared block alone."""
        size = len(equations.gradient)
        no_blocks = BlockEquations(np.zeros((0, 0, 0)), np.zeros((0, 0, size)), np.zeros((0, 0)), equations)
        return Term(no_blocks, np.zeros(0, int), {name: size})


@dataclass(frozen=True)
class Unknowns:
    """Where each named block lies in a vector."""

    places: Mapping[str, slice]
    size: int

    @staticmethod
    def of(sizes: Iterable[tuple[str, int]]) -> Unknowns:
        """In the order in which the names first come."""
        places: dict[str, slice] = {}
        end = 0
        for name, size in sizes:
            if name not in places:
                places[name] = slice(end, end + size)
                end += size
            elif places[name].stop - places[name].start != size:
                raise ValueError(f"the terms disagree about the size of {name!r}")
        return Unknowns(places, end)

    def indices(self, *names: str) -> Ints:
        return np.concatenate([np.arange(self.size)[self.places[name]] for name in names])

    def split(self, values: Floats) -> dict[str, Floats]:
        """`values` (size, ...) by block."""
        return {name: values[place] for name, place in self.places.items()}


class Problem:
    """The normal equations of a sum of terms. A part of a larger problem takes that one's `shared` unknowns."""

    def __init__(self, terms: Iterable[Term], shared: Unknowns | None = None) -> None:
        terms = list(terms)
        self.per_instant = Unknowns.of(
            size for term in terms for size in (*_sizes(term.by_instant), *_sizes(term.by_next_instant))
        )
        self.shared = shared or Unknowns.of(
            size for term in terms for size in (*term.shared.items(), *_sizes(term.by_shared))
        )
        count = max(term.instants.max(initial=-1) + 1 + bool(term.by_next_instant) for term in terms)
        size = self.per_instant.size
        self.equations = BlockEquations(
            blocks=np.zeros((count, size, size)),
            coupling=np.zeros((count, size, self.shared.size)),
            block_gradient=np.zeros((count, size)),
            shared=DenseEquations(np.zeros((self.shared.size, self.shared.size)), np.zeros(self.shared.size)),
            links=np.zeros((count - 1, size, size)) if any(term.by_next_instant for term in terms) else None,
        )
        for term in terms:
            self._add_shared(term)
            self._add_instants(term)

    def step(self, damping: float) -> tuple[Steps, float]:
        step, promised = self.equations.step(damping)
        own, shared = np.split(step, [self.equations.block_gradient.size])
        own = own.reshape(self.equations.block_gradient.shape)
        of_instants = {name: own[:, place] for name, place in self.per_instant.places.items()}
        return of_instants | self.shared.split(shared), promised

    def reduced(self) -> DenseEquations:
        """Over the `shared` unknowns, with the instants' eliminated."""
        return self.equations.reduced()

    def _listed(self, term: Term) -> list[tuple[slice, slice]]:
        """The place of each of the term's `shared` blocks in its own equations, and in the problem's."""
        own = Unknowns.of(term.shared.items())
        return [(place, self.shared.places[name]) for name, place in own.places.items()]

    def _add_shared(self, term: Term) -> None:
        local, total = term.equations, self.equations.shared
        listed = self._listed(term)
        for own, place in listed:
            total.gradient[place] += local.shared.gradient[own]
        for (own_rows, rows), (own_columns, columns) in product(listed, repeat=2):
            total.hessian[rows, columns] += local.shared.hessian[own_rows, own_columns]
        for name, slopes in term.by_shared.items():
            rows = self.shared.places[name]
            total.gradient[rows] += _summed(slopes, local.block_gradient)
            for other, other_slopes in term.by_shared.items():
                total.hessian[rows, self.shared.places[other]] += _summed(slopes, local.blocks @ other_slopes)
            with_listed = _summed(slopes, local.coupling)
            for own, columns in listed:
                total.hessian[rows, columns] += with_listed[:, own]
                total.hessian[columns, rows] += with_listed[:, own].T

    def _add_instants(self, term: Term) -> None:
        local, total = term.equations, self.equations
        places = self.per_instant.places
        for at, slopes_by_name in ((term.instants, term.by_instant), (term.instants + 1, term.by_next_instant)):
            for name, slopes in slopes_by_name.items():
                rows = places[name]
                transposed = slopes.swapaxes(1, 2)
                weighted = transposed @ local.blocks
                total.block_gradient[at, rows] += np.einsum("kij,kj->ki", transposed, local.block_gradient)
                for other, other_slopes in slopes_by_name.items():
                    total.blocks[at, rows, places[other]] += weighted @ other_slopes
                for other, other_slopes in term.by_shared.items():
                    total.coupling[at, rows, self.shared.places[other]] += weighted @ other_slopes
                for own, columns in self._listed(term):
                    total.coupling[at, rows, columns] += transposed @ local.coupling[:, :, own]
        for (name, slopes), (other, next_slopes) in product(term.by_instant.items(), term.by_next_instant.items()):
            assert total.links is not None
            total.links[term.instants, places[name], places[other]] += (
                slopes.swapaxes(1, 2) @ local.blocks @ next_slopes
            )


def _sizes(slopes_by_name: Mapping[str, Floats]) -> list[tuple[str, int]]:
    return [(name, slopes.shape[2]) for name, slopes in slopes_by_name.items()]


def _summed(slopes: Floats, values: Floats) -> Floats:
    """The sum over the K local blocks of `slopes` (K, B, size) transposed, times `values` (K, B, ...)."""
    return np.tensordot(slopes, values, ((0, 1), (0, 1)))
