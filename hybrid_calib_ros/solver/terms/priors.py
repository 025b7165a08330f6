"""Independent Gaussian priors on the lens's and the board's unknowns."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hybrid_calib_ros.basics.arrays import Floats
from hybrid_calib_ros.solver.adjustment.bundle import Prior
from hybrid_calib_ros.solver.problem import DenseEquations, Term


@dataclass(frozen=True, eq=False)
class Gaussians:
    precision: Floats  # (M,)
    values: Floats  # (M,) off their means

    @staticmethod
    def of_lens(prior: Prior, latent: Floats) -> Gaussians:
        return Gaussians(prior.precision[: prior.lens_count], latent[: prior.lens_count])

    @staticmethod
    def of_board(prior: Prior, latent: Floats) -> Gaussians:
        return Gaussians(prior.precision[prior.lens_count :], latent[prior.lens_count :])

    @property
    def cost(self) -> float:
        return float(self.precision @ self.values**2)

    def term(self, block: str) -> Term:
        return Term.of_shared(block, DenseEquations(np.diag(self.precision), self.precision * self.values))
