"""Reprojection error as a least-squares problem over the poses, the lens and the board's bend."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any, Generic, TypeVar

import numpy as np
from scipy.sparse import csr_matrix

from hybrid_calib_ros.arrays import Bools, Floats
from hybrid_calib_ros.models.base import CameraModel, ParametricModel
from hybrid_calib_ros.solver.corners import Corners, Poses, by_pose_step
from hybrid_calib_ros.solver.least_squares import (
    BlockEquations,
    DenseEquations,
    Evaluation,
    Tick,
    block_grams,
    minimise,
    no_tick,
)
from hybrid_calib_ros.solver.noise import Noise
from hybrid_calib_ros.solver.smooth_lens import SmoothLens

UNSEEN_PX = 1e4  # the error charged for a corner that the lens cannot project


@dataclass(frozen=True, eq=False)
class HeldLens:
    """Any camera model, as a lens with nothing to adjust."""

    model: CameraModel
    parameters: Floats = field(default_factory=lambda: np.zeros(0))

    def linearise(self, points: Floats) -> tuple[Floats, Floats, Floats]:
        return *self.model.project_with_jacobian(points), np.zeros((len(points), 2, 0))


Lens = TypeVar("Lens", SmoothLens, ParametricModel, HeldLens)


@dataclass(frozen=True, eq=False)
class Prior:
    """The shared parameters (bend, then lens) move by `basis` (S, M) times a step of M independent Gaussians."""

    basis: Floats
    precision: Floats  # (M,)


@dataclass(frozen=True, eq=False)
class Estimate(Generic[Lens]):
    lens: Lens
    poses: Poses
    latent: Floats = field(default_factory=lambda: np.zeros(0))  # (M,) how far the prior's Gaussians are off their mean
    bend: Floats = field(default_factory=lambda: np.zeros(0))  # (K,) metres


@dataclass(frozen=True, eq=False)
class Bundle:
    corners: Corners
    noise: Noise
    prior: Prior
    bend_basis: Floats | None = None  # (N, K) heights
    kept: Bools | None = None  # (N,) corners that count; all by default
    hold_poses: bool = False

    def points(self, estimate: Estimate[Any]) -> Floats:
        return estimate.poses.place(self.corners, None if self.bend_basis is None else self.bend_basis @ estimate.bend)

    def residuals(self, estimate: Estimate[Any]) -> Floats:
        """(N, 2) predicted minus seen."""
        with np.errstate(all="ignore"):
            pixels = estimate.lens.linearise(self.points(estimate))[0]
        return np.where(np.isfinite(pixels), pixels - self.corners.pixels, UNSEEN_PX)

    def squares(self, estimate: Estimate[Any]) -> Floats:
        return np.square(self.residuals(estimate)).sum(axis=1)

    def adjust(
        self, estimate: Estimate[Lens], iterations: int = 30, tolerance: float = 1e-6, tick: Tick = no_tick
    ) -> Estimate[Lens]:
        return minimise(estimate, self._evaluate, self.advance, iterations=iterations, tolerance=tolerance, tick=tick)

    def advance(self, estimate: Estimate[Lens], step: Floats) -> Estimate[Lens]:
        own, latent = np.split(step, [6 * len(self.corners.names)])
        bend, lens = np.split(self.prior.basis @ latent, [len(estimate.bend)])
        return Estimate(
            replace(estimate.lens, parameters=estimate.lens.parameters + lens),
            estimate.poses.moved(own.reshape(-1, 6), self.corners.centres),
            estimate.latent + latent,
            estimate.bend + bend,
        )

    def _evaluate(self, estimate: Estimate[Any]) -> Evaluation:
        cost, equations = self.misfit(estimate)
        return cost + self.prior.precision @ estimate.latent**2, lambda: self.with_prior(equations(), estimate)

    def with_prior(self, equations: BlockEquations, estimate: Estimate[Any]) -> BlockEquations:
        """The equations of `misfit`, over the prior's Gaussians and with their penalty."""
        basis, precision, shared = self.prior.basis, self.prior.precision, equations.shared
        return replace(
            equations,
            coupling=np.tensordot(equations.coupling, basis, 1),
            shared=DenseEquations(
                basis.T @ shared.hessian @ basis + np.diag(precision),
                shared.gradient @ basis + precision * estimate.latent,
            ),
        )

    def misfit(self, estimate: Estimate[Any]) -> tuple[float, Any]:
        """The corners' loss, and a function that gives its block equations over the bend and the lens."""
        corners, points = self.corners, self.points(estimate)
        pixels, by_point, by_lens, *spline = estimate.lens.linearise(points)
        residuals = pixels - corners.pixels
        lost = ~np.isfinite(residuals.sum(axis=1) + by_point.sum(axis=(1, 2)))
        if lost.any():
            residuals[lost], by_point[lost], by_lens[lost] = UNSEEN_PX, 0, 0
        loss, weights = self.noise.loss(np.einsum("ni,ni->n", residuals, residuals))
        if self.kept is not None:
            loss, weights = loss * self.kept, weights * self.kept

        def equations() -> BlockEquations:
            lens_at, root = 6 + len(estimate.bend), np.sqrt(weights) * ~lost
            rows = np.empty((len(points), 2, lens_at + by_lens.shape[2] + 1))
            levers = points - corners.spread(estimate.poses.at(corners.centres))
            by_pose_step(0 * by_point if self.hold_poses else by_point, levers, rows[:, :, :6])
            if self.bend_basis is not None:
                by_height = np.einsum("nij,nj->ni", by_point, corners.spread(estimate.poses.rotations[:, :, 2]))
                rows[:, :, 6:lens_at] = by_height[:, :, None] * self.bend_basis[:, None]
            rows[:, :, lens_at:-1], rows[:, :, -1] = by_lens, residuals
            rows *= root[:, None, None]
            grams = block_grams(rows, corners.starts)
            total = grams[:, 6:, 6:].sum(axis=0)
            dense = BlockEquations(
                grams[:, :6, :6], grams[:, :6, 6:-1], grams[:, :6, -1], DenseEquations(total[:-1, :-1], total[:-1, -1])
            )
            return _with_spline(dense, rows, spline[0], root, corners) if spline and spline[0] is not None else dense

        return float(loss.sum()), equations


def _with_spline(
    dense: BlockEquations, rows: Floats, basis: csr_matrix, root: Floats, corners: Corners
) -> BlockEquations:
    """Append the displacement's control points. Each corner touches 16, with the same weights for u and for v."""
    count, size, views = *basis.shape, len(corners.names)
    values = basis.data * np.repeat(root, 16)
    weighted = csr_matrix((values, basis.indices, basis.indptr), basis.shape)
    by_view = csr_matrix(
        (values, basis.indices + np.repeat(corners.view * size, 16), basis.indptr), (count, views * size)
    )
    with_poses = (by_view.T @ rows[:, :, :6].reshape(count, 12)).reshape(views, size, 2, 6)
    with_dense = (weighted.T @ rows.reshape(count, -1)).reshape(size, 2, -1).swapaxes(0, 1).reshape(2 * size, -1)[:, 6:]
    own = np.kron(np.eye(2), (weighted.T @ weighted).toarray())
    hessian = np.block([[dense.shared.hessian, with_dense[:, :-1].T], [with_dense[:, :-1], own]])
    return replace(
        dense,
        coupling=np.concatenate([dense.coupling, with_poses.transpose(0, 3, 2, 1).reshape(views, 6, -1)], axis=2),
        shared=DenseEquations(hessian, np.r_[dense.shared.gradient, with_dense[:, -1]]),
    )
