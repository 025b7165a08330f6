"""The corners' noise: a Student distribution, which is as good as least squares on clean data and safe on real data."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hybrid_calib_ros.basics.arrays import Floats
from hybrid_calib_ros.solver.problem import cauchy

SMALLEST_NOISE_PX = 1e-3  # keeps the priors meaningful on exact, simulated corners
# A heavier tail gives up on views whose errors are merely systematic, and the lens then fits the rest too well.
FINAL_TAIL = 25.0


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
    """The scale that explains squared errors (N,) best."""
    variance = typical_noise_px(squares) ** 2
    for _ in range(4):
        weights = Noise(np.sqrt(variance), FINAL_TAIL).loss(squares)[1]
        variance = max(float(weights @ squares / (2 * weights.sum())), SMALLEST_NOISE_PX**2)
    return Noise(np.sqrt(variance), FINAL_TAIL)
