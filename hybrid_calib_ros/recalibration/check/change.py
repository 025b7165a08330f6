"""How much a lens has changed between two sets of views, and how surely that is known.

Real corners' errors are not independent: a whole view shares its blur, its shutter and its board's flex. So the
covariance of least squares is widened by how much more the single views disagree than independent noise explains.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigh

from hybrid_calib_ros.basics.arrays import Floats
from hybrid_calib_ros.recalibration.check.correction import LensFit
from hybrid_calib_ros.recalibration.check.shown_board import BOARD_TERMS
from hybrid_calib_ros.solver.adjustment.corrected_lens import CORRECTIONS
from hybrid_calib_ros.solver.terms.corners import Misfit

_SCATTER_PRIOR = (2.0, 2.0)  # degrees of freedom and value: what to assume of the widening when views are too few
# Standard deviations too small to call a change, even if thousands of corners could show it.
_NEGLIGIBLE = np.array([3e-4, 1e-3, 1e-3, 3e-4, 1e-3, 1e-3])
_NEGLIGIBLE_FOCAL = np.array([3e-4, 0, 0, 0, 0, 0])


@dataclass(frozen=True, eq=False)
class Change:
    """`corrections` (6,), and their inverse covariance (6, 6) for a test of them all and of the focal length alone."""

    corrections: Floats
    information: Floats
    focal_information: Floats
    degrees_of_freedom: float
    widening: float

    @property
    def focal(self) -> tuple[float, float]:
        """The change of focal length if nothing else has changed, and its standard deviation."""
        row = self.focal_information[0]
        return float(row @ self.corrections / row[0]), float(row[0] ** -0.5)


def change_between(before: LensFit | None, now: LensFit) -> Change:
    """Both are corrected fits of one model. With no `before`, the model counts as exact.

    A difference of two fits cancels the errors that both have, such as what neither allows for in the board's shape.
    """
    sets = [_Scatter(fit) for fit in (now, before) if fit is not None]
    corrections, covariance = now.lens.corrections, sets[0].covariance()
    if before is not None:
        corrections = corrections - before.lens.corrections
        covariance = covariance + _at_least(sets[1].covariance(), sets[1].jackknife(CORRECTIONS)[0])
    weights = [each.views - 1 + 1e-9 for each in sets]
    information, focal_information = (
        np.linalg.inv(
            covariance * max(np.average([each.excess(free) for each in sets], weights=weights), 1.0)
            + np.diag(negligible**2)
        )
        for free, negligible in ((CORRECTIONS, _NEGLIGIBLE), (1, _NEGLIGIBLE_FOCAL))
    )
    return Change(corrections, information, focal_information, sets[0].freedom, max(each.widening for each in sets))


class _Scatter:
    """Each view's own normal equations, in units of the prior's deviations, with the corrections last."""

    def __init__(self, fit: LensFit) -> None:
        tail, (hessians, gradients) = fit.bundle.noise.tail, Misfit(fit.bundle, fit.estimate).by_view(fit.board_modes)
        self._scale = np.roll(np.r_[fit.deviations, np.ones(fit.board_modes.shape[2])], -CORRECTIONS)
        self._others = len(self._scale) - CORRECTIONS
        hessians, gradients = np.roll(hessians, -CORRECTIONS, (1, 2)), np.roll(gradients, -CORRECTIONS, 1)
        # Under Student noise, the reweighted equations overstate the information by this factor.
        self._hessians = (tail + 2) / (tail + 4) * hessians * np.outer(self._scale, self._scale)
        self._gradients = gradients * self._scale
        self.views = len(hessians)
        # The scatter is that of the few broad terms. The many fine ones see little but independent noise.
        broad = np.r_[0, len(fit.deviations) - CORRECTIONS + np.arange(BOARD_TERMS), -CORRECTIONS:0]
        hessians, gradients = self._hessians[:, broad][:, :, broad], self._gradients[:, broad]
        eye, total = np.eye(len(broad)), hessians.sum(axis=0)
        inverses = np.linalg.inv(hessians + eye)
        scatter = np.einsum("vi,vij,vj->", gradients, inverses, gradients)
        spare = np.einsum("vij,vji->", inverses, hessians) - np.trace(np.linalg.solve(total + eye, total))
        self.freedom = float(max(spare, 0.0) + _SCATTER_PRIOR[0])
        self.widening = float(max((scatter + np.prod(_SCATTER_PRIOR)) / self.freedom, 1.0))

    def covariance(self) -> Floats:
        return self._of_corrections(
            np.linalg.inv(self._hessians.sum(axis=0) / self.widening + np.eye(len(self._scale)))
        )

    def jackknife(self, free: int) -> tuple[Floats, Floats]:
        """The covariance of the first `free` corrections: from leaving out each view, and under independent noise."""
        count = self._others + free
        hessians, gradients = self._hessians[:, :count, :count], self._gradients[:, :count]
        total = hessians.sum(axis=0) + np.eye(count)
        gradients = gradients - hessians @ np.linalg.solve(total, gradients.sum(axis=0))
        shifts = np.linalg.solve(total - hessians, gradients[:, :, None])[:, :, 0]
        return self._of_corrections(shifts.T @ shifts * (1 - 1 / self.views)), self._of_corrections(
            np.linalg.inv(total)
        )

    def excess(self, free: int) -> float:
        """The widening averages over all directions. This says how much more the first `free` corrections need."""
        seen, expected = self.jackknife(free)
        return float(np.trace(np.linalg.solve(expected, seen)) / free / self.widening)

    def _of_corrections(self, covariance: Floats) -> Floats:
        scale = self._scale[: len(covariance)]
        return (covariance * np.outer(scale, scale))[self._others :, self._others :]


def _at_least(covariance: Floats, other: Floats) -> Floats:
    """The larger of two covariances in every direction. The first is positive definite."""
    ratios, directions = eigh(other, covariance)
    axes = covariance @ directions
    return axes * np.maximum(ratios, 1.0) @ axes.T
