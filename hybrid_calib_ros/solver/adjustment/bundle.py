"""Reprojection error as a least-squares problem over the poses, the lens and the board's own points."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Generic, TypeVar

import numpy as np
from scipy.sparse import csr_matrix

from hybrid_calib_ros.basics.arrays import Bools, Floats, ImageSize
from hybrid_calib_ros.models.base import CameraModel, ParametricModel
from hybrid_calib_ros.solver.adjustment.assembly import (
    PATCH,
    board_equations,
    dense_equations,
    in_basis,
    joined,
    lens_equations,
    point_products,
)
from hybrid_calib_ros.solver.adjustment.board import Board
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
# Corners times the Gaussians of the 2D spline. Up to here, plain columns are faster than the spline's equations.
MOST_FIELD_PRODUCTS = 150_000


@dataclass(frozen=True, eq=False)
class HeldLens:
    """Any camera model, as a lens with nothing to adjust."""

    model: CameraModel
    parameters: Floats = field(default_factory=lambda: np.zeros(0))

    @property
    def image_size(self) -> ImageSize:
        return self.model.image_size

    @property
    def dense_count(self) -> int:
        return len(self.parameters)

    def linearise(self, points: Floats) -> tuple[Floats, Floats, Floats]:
        return *self.model.project_with_jacobian(points), np.zeros((len(points), 2, 0))


Lens = TypeVar("Lens", SmoothLens, ParametricModel, HeldLens)


@dataclass(frozen=True, eq=False)
class Prior:
    """Independent Gaussians, the lens's M and then the board's B, and how a step in them moves what the views share."""

    basis: Floats  # (S, M) of the lens's parameters
    precision: Floats  # (M + B,)
    board_modes: Floats | None = None  # (P, 3, B) of the board's points


@dataclass(frozen=True, eq=False)
class Estimate(Generic[Lens]):
    lens: Lens
    poses: Poses
    latent: Floats = field(default_factory=lambda: np.zeros(0))  # how far the prior's Gaussians are off their mean
    offsets: Floats | None = None  # (P, 3) of the board's points, in metres; None for a perfect board


@dataclass(frozen=True, eq=False)
class Bundle:
    corners: Corners
    noise: Noise
    prior: Prior
    board: Board | None = None  # needed where an estimate has offsets
    kept: Bools | None = None  # (N,) corners that count; all by default
    hold_poses: bool = False

    def of_views(self, views: Bools) -> Bundle:
        rows = self.corners.spread(views)
        noise = replace(self.noise, scale_px=np.broadcast_to(self.noise.scale_px, rows.shape)[rows])
        board, kept = self.board and self.board.select(rows, views), None if self.kept is None else self.kept[rows]
        return replace(self, corners=self.corners.select(rows), noise=noise, board=board, kept=kept)

    def board_axes(self, poses: Poses) -> Floats:
        """(N, 3, 3): the axes along which each corner's offset counts, in the camera frame."""
        assert self.board
        return self.corners.spread(poses.rotations @ self.board.turns[:, :3, :3].swapaxes(1, 2))

    def points(self, estimate: Estimate[Any]) -> Floats:
        points = estimate.poses.place(self.corners)
        if self.board and estimate.offsets is not None:
            points += np.einsum("nij,nj->ni", self.board_axes(estimate.poses), estimate.offsets[self.board.index])
        return points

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
            estimate, self.evaluate, self.advance, iterations=iterations, tolerance=tolerance, checkpoint=checkpoint
        )

    def advance(self, estimate: Estimate[Lens], step: Floats) -> Estimate[Lens]:
        own, latent = np.split(step, [6 * len(self.corners.names)])
        (lens, board), offsets = np.split(latent, [self.prior.basis.shape[1]]), estimate.offsets
        if self.prior.board_modes is not None:
            offsets = self.prior.board_modes @ board + (0 if offsets is None else offsets)
        return Estimate(
            replace(estimate.lens, parameters=estimate.lens.parameters + self.prior.basis @ lens),
            estimate.poses.moved(own.reshape(-1, 6), self.corners.centres),
            estimate.latent + latent,
            offsets,
        )

    def evaluate(self, estimate: Estimate[Any]) -> Evaluation:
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
    def rows(self) -> Floats:
        """(N, 2, C), weighted: the derivatives by the pose and by the lens's dense part, then the residual."""
        bundle, poses, corners, by_point = self._bundle, self._estimate.poses, self._bundle.corners, self._by_point
        levers = self._points - corners.spread(poses.at(corners.centres))
        rows = np.empty((len(levers), 2, 6 + self._by_lens.shape[2] + 1))
        by_pose_step(0 * by_point if bundle.hold_poses else by_point, levers, rows[:, :, :6])
        rows[:, :, 6:-1], rows[:, :, -1] = self._by_lens, self._residuals
        rows *= self._root[:, None, None]
        return rows

    @cached_property
    def by_offset(self) -> Floats:
        """(N, 2, 3), weighted: the derivatives by the offset of each corner's point on the board."""
        return (self._by_point * self._root[:, None, None]) @ self._bundle.board_axes(self._estimate.poses)

    def by_point(self) -> tuple[Floats, Floats]:
        """Each board point's own Hessian (P, 3, 3) and gradient (P, 3), with all else held."""
        assert self._bundle.board
        hessians, gradients = point_products(self._bundle.board, self.by_offset, self.rows[:, :, -1:])
        return hessians, gradients[:, :, 0]

    def equations(self, board_modes: Floats | None = None) -> BlockEquations:
        """Of the corners alone, over the lens's parameters and then any `board_modes` (P, 3, B)."""
        return self._assemble(self.rows, self._weighted_spline(), None, board_modes)

    def posterior_equations(self) -> BlockEquations:
        """Over the prior's Gaussians, and with their penalty."""
        prior, rows, spline = self._bundle.prior, self.rows, self._weighted_spline()
        basis, dense = prior.basis, self._by_lens.shape[2]
        fields = np.flatnonzero(basis[dense:].any(axis=0))
        if spline is not None and len(rows) * len(fields) <= MOST_FIELD_PRODUCTS:
            by_field = np.stack([spline @ half for half in np.split(basis[dense:, fields], 2)], axis=1)
            rows, spline = _before_residual(rows, by_field), None
            basis = np.vstack([basis[:dense], np.eye(basis.shape[1])[fields]])
        data = self._assemble(rows, spline, basis, prior.board_modes)
        hessian, gradient = data.shared.hessian, data.shared.gradient
        shared = DenseEquations(hessian + np.diag(prior.precision), gradient + prior.precision * self._estimate.latent)
        return replace(data, shared=shared)

    def by_view(self, board_modes: Floats | None = None) -> tuple[Floats, Floats]:
        """Each view's own Hessian (V, K, K) and gradient (V, K), with its pose eliminated.

        They are over the lens's dense parameters, and then any few `board_modes` (P, 3, B).
        """
        rows, board = self.rows, self._bundle.board
        if board_modes is not None and board is not None:
            rows = _before_residual(rows, self.by_offset @ board_modes[board.index])
        grams = block_grams(rows, self._bundle.corners.starts)
        _, coupling, gradient = dense_equations(grams).whitened()
        hessians = grams[:, 6:-1, 6:-1] - coupling.swapaxes(1, 2) @ coupling
        return hessians, grams[:, 6:-1, -1] - np.einsum("vip,vi->vp", coupling, gradient)

    def _weighted_spline(self) -> csr_matrix | None:
        if (spline := self._spline) is None:
            return None
        return csr_matrix((spline.data * np.repeat(self._root, PATCH), spline.indices, spline.indptr), spline.shape)

    def _assemble(
        self, rows: Floats, spline: csr_matrix | None, basis: Floats | None, modes: Floats | None
    ) -> BlockEquations:
        board, corners = self._bundle.board, self._bundle.corners
        lens = lens_equations(rows, spline, corners)
        lens = lens if basis is None else in_basis(lens, basis)
        if modes is None or board is None:
            return lens
        own, with_lens, with_poses = board_equations(rows, spline, corners, board, self.by_offset, modes)
        return joined(lens, own, with_lens if basis is None else basis.T @ with_lens, with_poses)


def _before_residual(rows: Floats, columns: Floats) -> Floats:
    return np.concatenate([rows[:, :, :-1], columns, rows[:, :, -1:]], axis=2)
