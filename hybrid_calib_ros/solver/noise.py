"""The corners' noise: a Student distribution, which is as good as least squares on clean data and safe on real data."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hybrid_calib_ros.arrays import Floats
from hybrid_calib_ros.solver.least_squares import cauchy

SMALLEST_NOISE_PX = 1e-3  # keeps the priors meaningful on exact, simulated corners
_TAILS = (2.0, 3.0, 5.0, 8.0, 15.0, 40.0, 1000.0)


@dataclass(frozen=True, eq=False)
class Noise:
    scale_px: Floats | float  # of each coordinate: one for all corners, or (N,)
    tail: float = 2.0  # degrees of freedom; a large one is Gaussian

    def loss(self, squares: Floats) -> tuple[Floats, Floats]:
        """Minus twice the log-likelihood of squared errors (N,), and their weights."""
        knee = self.tail * self.scale_px**2
        loss, weights = cauchy(squares, knee)
        return loss * ((self.tail + 2) / knee), weights * ((self.tail + 2) / knee)


def typical_noise_px(squares: Floats) -> float:
    """The Gaussian scale that has the same median squared error."""
    return max(float(np.sqrt(np.median(squares) / (2 * np.log(2)))), SMALLEST_NOISE_PX)


def likeliest_noise(squares: Floats) -> Noise:
    """The scale and the tail that explain squared errors (N,) best."""
    squares = squares[:: 1 + len(squares) // 20_000]
    middle, scored = max(float(np.median(squares)), SMALLEST_NOISE_PX**2), []
    for tail in _TAILS:
        variance = middle / (tail * (2 ** (2 / tail) - 1))
        for _ in range(3):
            weights = Noise(np.sqrt(variance), tail).loss(squares)[1]
            variance = max(float(weights @ squares / (2 * weights.sum())), SMALLEST_NOISE_PX**2)
        noise = Noise(np.sqrt(variance), tail)
        scored.append((noise.loss(squares)[0].mean() + 2 * np.log(variance), noise))
    return min(scored, key=lambda pair: pair[0])[1]
