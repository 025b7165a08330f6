"""Reprojection error as a least-squares problem over the poses, the lens and the board's bend."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Generic, TypeVar

import numpy as np
from scipy.sparse import csr_matrix

from hybrid_calib_ros.arrays import Bools, Floats
from hybrid_calib_ros.models.base import CameraModel, ParametricModel
from hybrid_calib_ros.solver.adjustment.corners import Corners, Poses, by_pose_step
from hybrid_calib_ros.solver.adjustment.least_squares import (
    BlockEquations,
    Checkpoint,
    DenseEquations,
    Evaluation,
    block_grams,
    minimise,
    no_checkpoint,
)
from hybrid_calib_ros.solver.adjustment.noise import Noise
from hybrid_calib_ros.solver.adjustment.smooth_lens import SmoothLens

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

    def of_views(self, views: Bools) -> Bundle:
        rows = self.corners.spread(views)
        noise = replace(self.noise, scale_px=np.broadcast_to(self.noise.scale_px, rows.shape)[rows])
        bend_basis, kept = (None if whole is None else whole[rows] for whole in (self.bend_basis, self.kept))
        return replace(self, corners=self.corners.select(rows), noise=noise, bend_basis=bend_basis, kept=kept)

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
        self,
        estimate: Estimate[Lens],
        iterations: int = 30,
        tolerance: float = 1e-6,
        checkpoint: Checkpoint = no_checkpoint,
    ) -> Estimate[Lens]:
        return minimise(
            estimate, self._evaluate, self.advance, iterations=iterations, tolerance=tolerance, checkpoint=checkpoint
        )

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
        misfit = Misfit(self, estimate)
        return misfit.loss + self.prior.precision @ estimate.latent**2, misfit.posterior_equations


class Misfit:
    """A bundle's errors at one estimate, and their normal equations."""

    def __init__(self, bundle: Bundle, estimate: Estimate[Any]) -> None:
        self._bundle, self._estimate, self._points = bundle, estimate, bundle.points(estimate)
        pixels, self._by_point, self._by_lens, *spline = estimate.lens.linearise(self._points)
        self._spline, self._residuals = spline[0] if spline else None, pixels - bundle.corners.pixels
        lost = ~np.isfinite(np.einsum("ni,nij->n", self._residuals, self._by_point))
        if lost.any():
            self._residuals[lost], self._by_point[lost], self._by_lens[lost] = UNSEEN_PX, 0, 0
        loss, weights = bundle.noise.loss(np.einsum("ni,ni->n", self._residuals, self._residuals))
        kept = True if bundle.kept is None else bundle.kept
        self.loss, self._root = float(np.sum(loss * kept)), np.sqrt(weights) * (kept & ~lost)

    @cached_property
    def _rows(self) -> Floats:
        """(N, 2, C), weighted: the derivatives by the pose, the bend and the lens's dense part, then the residual."""
        bundle, poses, corners, by_point = self._bundle, self._estimate.poses, self._bundle.corners, self._by_point
        lens_at, levers = 6 + len(self._estimate.bend), self._points - corners.spread(poses.at(corners.centres))
        rows = np.empty((len(levers), 2, lens_at + self._by_lens.shape[2] + 1))
        by_pose_step(0 * by_point if bundle.hold_poses else by_point, levers, rows[:, :, :6])
        if bundle.bend_basis is not None:
            by_height = np.einsum("nij,nj->ni", by_point, corners.spread(poses.rotations[:, :, 2]))
            rows[:, :, 6:lens_at] = by_height[:, :, None] * bundle.bend_basis[:, None]
        rows[:, :, lens_at:-1], rows[:, :, -1] = self._by_lens, self._residuals
        rows *= self._root[:, None, None]
        return rows

    @cached_property
    def _grams(self) -> Floats:
        return block_grams(self._rows, self._bundle.corners.starts)

    @cached_property
    def _dense(self) -> BlockEquations:
        grams, total = self._grams, self._grams[:, 6:, 6:].sum(axis=0)
        shared = DenseEquations(total[:-1, :-1], total[:-1, -1])
        return BlockEquations(grams[:, :6, :6], grams[:, :6, 6:-1], grams[:, :6, -1], shared)

    def equations(self) -> BlockEquations:
        """Of the corners alone, over the bend and the lens."""
        if self._spline is None:
            return self._dense
        return _with_spline(self._dense, self._rows, self._spline, self._root, self._bundle.corners)

    def posterior_equations(self) -> BlockEquations:
        """Over the prior's Gaussians, and with their penalty."""
        data, basis, precision = self.equations(), self._bundle.prior.basis, self._bundle.prior.precision
        hessian = basis.T @ data.shared.hessian @ basis + np.diag(precision)
        shared = DenseEquations(hessian, data.shared.gradient @ basis + precision * self._estimate.latent)
        return replace(data, coupling=np.tensordot(data.coupling, basis, 1), shared=shared)

    def by_view(self) -> tuple[Floats, Floats]:
        """Each view's own Hessian (V, P, P) and gradient (V, P) over the dense parameters, with its pose eliminated."""
        _, coupling, gradient = self._dense.whitened()
        hessians = self._grams[:, 6:-1, 6:-1] - coupling.swapaxes(1, 2) @ coupling
        return hessians, self._grams[:, 6:-1, -1] - np.einsum("vip,vi->vp", coupling, gradient)


def _with_spline(
    dense: BlockEquations, rows: Floats, basis: csr_matrix, root: Floats, corners: Corners
) -> BlockEquations:
    """Append the displacement's control points. Each corner touches 16, with the same weights for u and for v."""
    (count, size), views, known = basis.shape, len(corners.names), len(dense.shared.gradient)
    values, at = basis.data.reshape(count, 16) * root[:, None], basis.indices.reshape(count, 16)
    by_view = csr_matrix(
        (values.ravel(), (at + corners.view[:, None] * size).ravel(), basis.indptr), (count, views * size)
    )
    with_poses = (by_view.T @ rows[:, :, :6].reshape(count, 12)).reshape(views, size, 2, 6).transpose(0, 3, 2, 1)

    # The corners of one cell share their 16 control points, so each cell is one small dense product.
    order = np.argsort(at[:, 0], kind="stable")
    starts = np.r_[0, np.flatnonzero(np.diff(at[order, 0])) + 1, count]
    values, flat = values[order], rows.reshape(count, -1)
    own, mixed = np.empty((len(starts) - 1, 16, 16)), np.zeros((size, flat.shape[1]))
    cells = at[order[starts[:-1]]]
    for cell, gram, start, stop in zip(cells, own, starts, starts[1:], strict=False):
        np.dot(values[start:stop].T, values[start:stop], out=gram)
        mixed[cell] += values[start:stop].T @ flat[order[start:stop]]
    mixed = mixed.reshape(size, 2, -1).swapaxes(0, 1).reshape(2 * size, -1)[:, 6:]
    pairs = (cells[:, :, None] * size + cells[:, None]).ravel()

    hessian = np.zeros((known + 2 * size,) * 2)
    hessian[:known, :known], hessian[known:, :known] = dense.shared.hessian, mixed[:, :-1]
    hessian[:known, known:] = mixed[:, :-1].T
    alone = np.bincount(pairs, own.ravel(), size * size).reshape(size, size)
    hessian[known:-size, known:-size] = hessian[-size:, -size:] = alone
    coupling = np.concatenate([dense.coupling, with_poses.reshape(views, 6, -1)], axis=2)
    return replace(dense, coupling=coupling, shared=DenseEquations(hessian, np.r_[dense.shared.gradient, mixed[:, -1]]))
