"""Levenberg-Marquardt, over any state and any kind of normal equations."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Protocol, TypeVar

import numpy as np

from hybrid_calib_ros.basics.arrays import Floats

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
    def step(self, damping: float) -> tuple[Any, float]:
        """The damped Gauss-Newton step, and the fall in cost that it promises."""


Evaluation = tuple[float, Callable[[], NormalEquations]]  # the cost, and its normal equations on demand


def minimise(
    state: State,
    evaluate: Callable[[State], Evaluation],
    advance: Callable[[State, Any], State],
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
            equations = linearise()
            growth = 4.0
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
                damping *= growth
                growth *= 2
                if damping > MOST_DAMPING:
                    return state
            kept = (cost - trial_cost) / promised
            if promised <= LAST_STEP_TOLERANCES * tolerance * cost and kept > WELL_KEPT and damping <= FIRST_DAMPING:
                return trial
            damping = max(damping * (0.1 if kept > WELL_KEPT else 0.5 if kept > BADLY_KEPT else 2.0), LEAST_DAMPING)
            state, cost, linearise = trial, trial_cost, trial_linearise
    return state


def cauchy(squares: Floats, scale_squared: Floats | float) -> tuple[Floats, Floats]:
    """The Cauchy loss of squared lengths, which equals them near zero, and its weights."""
    return scale_squared * np.log1p(squares / scale_squared), 1 / (1 + squares / scale_squared)
