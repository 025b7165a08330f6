"""Reprojection error as a least-squares problem over the poses, the lens and the board's own points."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Generic, TypeVar

import numpy as np
from scipy.sparse import csc_matrix, csr_matrix

from hybrid_calib_ros.arrays import Bools, Floats
from hybrid_calib_ros.models.base import CameraModel, ParametricModel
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
            estimate, self._evaluate, self.advance, iterations=iterations, tolerance=tolerance, checkpoint=checkpoint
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

    @cached_property
    def by_point(self) -> tuple[Floats, Floats]:
        """Each board point's own Hessian (P, 3, 3), and its products (P, 3, C) with `rows`."""
        board, count = self._bundle.board, 2 * len(self.rows)
        assert board
        columns = np.repeat(3 * board.index[:, None] + np.arange(3), 2, axis=0).ravel()
        across = csc_matrix(
            (self.by_offset.ravel(), columns, np.arange(0, 3 * count + 1, 3)), (3 * len(board.points), count)
        )
        own, mixed = (across @ rows.reshape(count, -1) for rows in (self.by_offset, self.rows))
        return own.reshape(-1, 3, 3), mixed.reshape(len(board.points), 3, -1)

    @cached_property
    def _grams(self) -> Floats:
        return block_grams(self.rows, self._bundle.corners.starts)

    def equations(self, board_modes: Floats | None = None) -> BlockEquations:
        """Of the corners alone, over the lens's parameters and then any `board_modes` (P, 3, B)."""
        return self._with_board(self._lens_equations(), board_modes)

    def posterior_equations(self) -> BlockEquations:
        """Over the prior's Gaussians, and with their penalty."""
        lens, prior = self._lens_equations(), self._bundle.prior
        shared = DenseEquations(prior.basis.T @ lens.shared.hessian @ prior.basis, lens.shared.gradient @ prior.basis)
        lens = replace(lens, coupling=np.tensordot(lens.coupling, prior.basis, 1), shared=shared)
        data = self._with_board(lens, prior.board_modes, prior.basis)
        hessian, gradient = data.shared.hessian, data.shared.gradient
        shared = DenseEquations(hessian + np.diag(prior.precision), gradient + prior.precision * self._estimate.latent)
        return replace(data, shared=shared)

    def by_view(self, board_modes: Floats | None = None) -> tuple[Floats, Floats]:
        """Each view's own Hessian (V, K, K) and gradient (V, K), with its pose eliminated.

        They are over the lens's dense parameters, and then any few `board_modes` (P, 3, B).
        """
        if board_modes is None or self._bundle.board is None:
            grams = self._grams
        else:
            by_mode = self.by_offset @ board_modes[self._bundle.board.index]
            rows = np.concatenate([self.rows[:, :, :-1], by_mode, self.rows[:, :, -1:]], axis=2)
            grams = block_grams(rows, self._bundle.corners.starts)
        _, coupling, gradient = _from_grams(grams).whitened()
        hessians = grams[:, 6:-1, 6:-1] - coupling.swapaxes(1, 2) @ coupling
        return hessians, grams[:, 6:-1, -1] - np.einsum("vip,vi->vp", coupling, gradient)

    def _lens_equations(self) -> BlockEquations:
        dense = _from_grams(self._grams)
        if self._spline is None:
            return dense
        return _with_spline(dense, self.rows, self._spline, self._root, self._bundle.corners)

    def _with_board(self, lens: BlockEquations, modes: Floats | None, basis: Floats | None = None) -> BlockEquations:
        """Append the board's modes to equations over the lens's parameters, or over its `basis`."""
        board, corners = self._bundle.board, self._bundle.corners
        if modes is None or board is None:
            return lens
        (own, mixed), count, flat = self.by_point, len(self.rows), modes.reshape(-1, modes.shape[2])
        mixed = mixed.reshape(len(flat), -1)[:, 6:].T @ flat
        with_lens, gradient = mixed[:-1], mixed[-1]
        if self._spline is not None:
            at, values = self._spline.indices.reshape(count, 16), self._spline.data.reshape(count, 16)
            field = board.coupling(at, values * self._root[:, None], self._spline.shape[1], self.by_offset, modes)
            with_lens = np.vstack([with_lens, field[:, 0], field[:, 1]])
        with_lens = with_lens if basis is None else basis.T @ with_lens
        by_pose = self.rows[:, :, :6].swapaxes(1, 2) @ self.by_offset
        with_poses = board.coupling(corners.view[:, None], np.ones((count, 1)), len(corners.names), by_pose, modes)
        hessian = np.block(
            [[lens.shared.hessian, with_lens], [with_lens.T, flat.T @ (own @ modes).reshape(flat.shape)]]
        )
        shared = DenseEquations(hessian, np.r_[lens.shared.gradient, gradient])
        return replace(lens, coupling=np.concatenate([lens.coupling, with_poses], axis=2), shared=shared)


def _from_grams(grams: Floats) -> BlockEquations:
    total = grams[:, 6:, 6:].sum(axis=0)
    shared = DenseEquations(total[:-1, :-1], total[:-1, -1])
    return BlockEquations(grams[:, :6, :6], grams[:, :6, 6:-1], grams[:, :6, -1], shared)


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
