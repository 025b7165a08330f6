"""Polynomials and increasing curves of one variable, as lens formulas use them. Coefficients start at the constant."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from hybrid_calib_ros.basics.arrays import Floats


def polynomial(coefficients: Sequence[float] | Floats, x: Floats) -> Floats:
    value = np.full(np.shape(x), float(coefficients[-1]))
    for coefficient in coefficients[-2::-1]:
        value *= x
        value += coefficient
    return value


def first_root(coefficients: Sequence[float] | Floats) -> float:
    """The smallest positive root of a polynomial whose constant is 1, or infinity."""
    # In 1 / x the polynomial is monic, so a vanishing top coefficient does no harm.
    inverses = np.roots(coefficients)
    largest = inverses.real[np.abs(inverses.imag) <= 1e-7 * np.abs(inverses)].max(initial=0.0)
    return 1 / float(largest) if largest > 1e-100 else np.inf


def invert_increasing(curve: Callable[[Floats], tuple[Floats, Floats]], values: Floats, end: float) -> Floats:
    """The x in [0, end] at which `curve`, which returns its value and slope, takes `values` (N,), or else NaN."""
    nodes = np.linspace(0, end, 513)
    table = curve(nodes)[0]
    solution = np.full(len(values), np.nan)
    active = np.flatnonzero(values <= table[-1])
    wanted = values[active]
    cell = np.clip(np.searchsorted(table, wanted), 1, len(nodes) - 1)
    low, high = nodes[cell - 1], nodes[cell]
    x = low + (high - low) * (wanted - table[cell - 1]) / (table[cell] - table[cell - 1])
    for _ in range(60):
        value, slope = curve(x)
        step = (wanted - value) / slope
        solution[active] = x + step
        going = np.flatnonzero(np.abs(step) > 1e-9 * x + 1e-18 * end)
        if not len(going):
            break
        active, wanted, x, step = active[going], wanted[going], x[going], step[going]
        # Newton's step is unsafe where the slope vanishes, at a fold, so it is held inside a shrinking bracket.
        low, high = np.where(step > 0, x, low[going]), np.where(step > 0, high[going], x)
        x = np.where((x + step >= low) & (x + step <= high), x + step, (low + high) / 2)
    else:
        solution[active] = x
    return solution
