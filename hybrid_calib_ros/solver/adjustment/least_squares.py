"""The one least-squares engine: Levenberg-Marquardt over normal equations that keep their block structure."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol, TypeVar

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from hybrid_calib_ros.basics.arrays import Floats, Ints

State = TypeVar("State")
Checkpoint = Callable[[], None]  # called between pieces of work; it may raise, to cancel

# Of the diagonal. Every caller starts near its minimum, so the first step is nearly Gauss-Newton's.
LEAST_DAMPING, FIRST_DAMPING, MOST_DAMPING = 1e-14, 1e-9, 1e8
BADLY_KEPT, WELL_KEPT = 0.25, 0.7  # shares of a step's promise, as is usual for trust regions
# An undamped step that keeps its promise leaves far less than it gained, so one this small needs no other after it.
LAST_STEP_TOLERANCES = 20


def no_checkpoint() -> None:
    """The checkpoint of a solve that nobody watches."""


class NormalEquations(Protocol):
    def step(self, damping: float) -> tuple[Floats, float]:
        """The damped Gauss-Newton step, and the fall in cost that it promises."""


Evaluation = tuple[float, Callable[[], NormalEquations]]  # the cost, and its normal equations on demand


def minimise(
    state: State,
    evaluate: Callable[[State], Evaluation],
    advance: Callable[[State, Floats], State],
    *,
    iterations: int = 50,
    tolerance: float = 1e-8,
    checkpoint: Checkpoint = no_checkpoint,
) -> State:
    """Lower a sum of squares until a step promises less than `tolerance` times it. A NaN cost rejects a step."""
    with np.errstate(all="ignore"):
        cost, linearise = evaluate(state)
        damping = FIRST_DAMPING
        for _ in range(iterations):
            equations, growth = linearise(), 4.0
            while True:
                checkpoint()
                try:
                    step, promised = equations.step(damping)
                except np.linalg.LinAlgError:
                    promised = np.nan
                if np.isfinite(promised):
                    if promised <= tolerance * cost + 1e-22:
                        return state
                    trial = advance(state, step)
                    trial_cost, trial_linearise = evaluate(trial)
                    if trial_cost < cost:
                        break
                damping, growth = damping * growth, growth * 2
                if damping > MOST_DAMPING:
                    return state
            kept = (cost - trial_cost) / promised
            if promised <= LAST_STEP_TOLERANCES * tolerance * cost and kept > WELL_KEPT and damping <= FIRST_DAMPING:
                return trial
            damping = max(damping * (0.1 if kept > WELL_KEPT else 0.5 if kept > BADLY_KEPT else 2.0), LEAST_DAMPING)
            state, cost, linearise = trial, trial_cost, trial_linearise
    return state


def solve_positive(matrix: Floats, right: Floats, damping: float = 0.0) -> Floats:
    """Solve a symmetric positive system whose diagonal is raised by the factor 1 + `damping`."""
    scale = 1 / np.sqrt(np.maximum(matrix.diagonal(), 1e-200))
    scaled = matrix * scale * scale[:, None]
    np.fill_diagonal(scaled, 1 + damping + 1e-13)
    scale = scale.reshape(-1, *[1] * (right.ndim - 1))
    factor = cho_factor(scaled, overwrite_a=True, check_finite=False)
    return scale * cho_solve(factor, scale * right, check_finite=False)


@dataclass(frozen=True)
class DenseEquations:
    """`hessian` is J'J and `gradient` J'r, for the cost r'r."""

    hessian: Floats
    gradient: Floats

    @staticmethod
    def of(jacobian: Floats, residuals: Floats) -> DenseEquations:
        """From `jacobian` (..., P) and `residuals` (...), both already weighted."""
        rows = jacobian.reshape(-1, jacobian.shape[-1])
        return DenseEquations(rows.T @ rows, rows.T @ residuals.ravel())

    def step(self, damping: float) -> tuple[Floats, float]:
        step = -solve_positive(self.hessian, self.gradient, damping)
        return step, float(-step @ (2 * self.gradient + self.hessian @ step))


@dataclass(frozen=True)
class BlockEquations:
    """V blocks of B parameters that meet only through S shared ones. A step lists the blocks, then the shared."""

    blocks: Floats  # (V, B, B)
    coupling: Floats  # (V, B, S)
    block_gradient: Floats  # (V, B)
    shared: DenseEquations

    def whitened(self, damping: float = 0.0) -> tuple[Floats, Floats, Floats]:
        """Each block's inverse Cholesky factor (V, B, B), and its products with the coupling and the gradient."""
        eye = np.eye(self.blocks.shape[1])
        inverse = np.linalg.inv(np.linalg.cholesky(self.blocks * (1 + (damping + 1e-12) * eye) + 1e-30 * eye))
        return inverse, inverse @ self.coupling, np.einsum("vij,vj->vi", inverse, self.block_gradient)

    def reduced(self) -> DenseEquations:
        """The shared parameters' equations with the blocks eliminated: the Schur complement."""
        return self._eliminate(*self.whitened()[1:], 0.0)

    def _eliminate(self, coupling: Floats, gradient: Floats, damping: float) -> DenseEquations:
        rows = coupling.reshape(gradient.size, -1)
        hessian = self.shared.hessian + np.diag(damping * self.shared.hessian.diagonal()) - rows.T @ rows
        return DenseEquations(hessian, self.shared.gradient - rows.T @ gradient.ravel())

    def step(self, damping: float) -> tuple[Floats, float]:
        inverse, coupling, gradient = self.whitened(damping)
        shared = np.zeros(0)
        if self.shared.gradient.size:
            shared = self._eliminate(coupling, gradient, damping).step(0.0)[0]
        own = -np.einsum("vji,vj->vi", inverse, gradient + coupling @ shared)
        step = np.r_[own.ravel(), shared]
        diagonal = np.r_[np.einsum("vii->vi", self.blocks).ravel(), self.shared.hessian.diagonal()]
        return step, float(
            step @ (damping * diagonal * step - np.r_[self.block_gradient.ravel(), self.shared.gradient])
        )


def block_grams(rows: Floats, starts: Ints) -> Floats:
    """(V, C, C): J'J of each run `rows[starts[v] : starts[v + 1]]` of an (N, R, C) array."""
    flat, ends = rows.reshape(-1, rows.shape[-1]), (rows.shape[1] * starts).tolist()
    grams = np.empty((len(starts) - 1, flat.shape[1], flat.shape[1]))
    for gram, start, stop in zip(grams, ends[:-1], ends[1:], strict=True):
        np.dot(flat[start:stop].T, flat[start:stop], out=gram)
    return grams


def cauchy(squares: Floats, scale_squared: Floats | float) -> tuple[Floats, Floats]:
    """The Cauchy loss of squared lengths, which equals them near zero, and its weights."""
    return scale_squared * np.log1p(squares / scale_squared), 1 / (1 + squares / scale_squared)
