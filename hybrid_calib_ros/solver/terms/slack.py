"""How far the board moved between the exposures of one instant's cameras: a Gaussian step of each view's pose."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hybrid_calib_ros.basics.arrays import Floats
from hybrid_calib_ros.solver.adjustment.corners import POSE
from hybrid_calib_ros.solver.problem import Term


@dataclass(frozen=True, eq=False)
class Slack:
    """Of T instants and C cameras."""

    sizes_m: Floats  # (T,) standard deviations; zero for a triggered rig
    values: Floats  # (T, C, 6) in standard deviations

    @staticmethod
    def none(instants: int, cameras: int) -> Slack:
        return Slack(np.zeros(instants), np.zeros((instants, cameras, POSE)))

    @property
    def present(self) -> bool:
        return bool(self.sizes_m.any())

    @property
    def moves_m(self) -> Floats:
        """(T, C, 6)"""
        return self.values * self.sizes_m[:, None, None]

    @property
    def cost(self) -> float:
        return float(np.square(self.values).sum())

    def resized(self, sizes_m: Floats) -> Slack:
        """The same moves, where they still have a size."""
        ratios = np.divide(self.sizes_m, sizes_m, out=np.zeros(len(sizes_m)), where=sizes_m > 0)
        return Slack(sizes_m, self.values * ratios[:, None, None])

    def term(self, camera: int, block: str) -> Term:
        identities = np.broadcast_to(np.eye(POSE), (len(self.values), POSE, POSE))
        return Term.of_residuals(self.values[:, camera], np.arange(len(self.values)), {block: identities})
