"""The corners' reprojection errors, over the views' poses, the lens and the board's own points."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_matrix

from hybrid_calib_ros.basics.arrays import Floats
from hybrid_calib_ros.solver.adjustment.bundle import UNSEEN_PX, Bundle, Estimate
from hybrid_calib_ros.solver.adjustment.corners import by_pose_step
from hybrid_calib_ros.solver.problem import BlockEquations, block_grams
from hybrid_calib_ros.solver.terms.corner_products import (
    PATCH,
    board_equations,
    dense_equations,
    in_basis,
    joined,
    lens_equations,
    point_products,
)

# Corners times the Gaussians of the 2D spline. Up to here, plain columns are faster than the spline's equations.
MOST_FIELD_PRODUCTS = 150_000


class Misfit:
    """A bundle's errors at one estimate, and their normal equations."""

    def __init__(self, bundle: Bundle, estimate: Estimate[Any]) -> None:
        self.bundle = bundle
        self.estimate = estimate
        self._points = bundle.points(estimate)
        pixels, self._by_point, self._by_lens, *spline = estimate.lens.linearise(self._points)
        self._spline = spline[0] if spline else None
        self._residuals = pixels - bundle.corners.pixels
        lost = ~np.isfinite(np.einsum("ni,nij->n", self._residuals, self._by_point))
        if lost.any():
            self._residuals[lost] = UNSEEN_PX
            self._by_point[lost] = 0
            self._by_lens[lost] = 0
        loss, weights = bundle.noise.loss(np.einsum("ni,ni->n", self._residuals, self._residuals))
        kept = True if bundle.kept is None else bundle.kept
        self.cost = float(np.sum(loss * kept))
        self._root = np.sqrt(weights) * (kept & ~lost)

    @cached_property
    def rows(self) -> Floats:
        """(N, 2, C), weighted: the derivatives by the pose and by the lens's dense part, then the residual."""
        corners = self.bundle.corners
        levers = self._points - corners.spread(self.estimate.poses.at(corners.centres))
        rows = np.empty((len(levers), 2, 6 + self._by_lens.shape[2] + 1))
        by_pose_step(0 * self._by_point if self.bundle.hold_poses else self._by_point, levers, rows[:, :, :6])
        rows[:, :, 6:-1] = self._by_lens
        rows[:, :, -1] = self._residuals
        rows *= self._root[:, None, None]
        return rows

    @cached_property
    def by_offset(self) -> Floats:
        """(N, 2, 3), weighted: the derivatives by the offset of each corner's point on the board."""
        return (self._by_point * self._root[:, None, None]) @ self.bundle.board_axes(self.estimate.poses)

    def by_point(self) -> tuple[Floats, Floats]:
        """Each board point's own Hessian (P, 3, 3) and gradient (P, 3), with all else held."""
        assert self.bundle.board
        hessians, gradients = point_products(self.bundle.board, self.by_offset, self.rows[:, :, -1:])
        return hessians, gradients[:, :, 0]

    def equations(self, board_modes: Floats | None = None) -> BlockEquations:
        """Over the lens's parameters and then any `board_modes` (P, 3, B)."""
        return self._assemble(self.rows, self._weighted_spline(), None, board_modes)

    def gaussian_equations(self) -> BlockEquations:
        """Over the Gaussians of the bundle's prior, the lens's and then the board's, without their penalty."""
        rows = self.rows
        spline = self._weighted_spline()
        basis = self.bundle.prior.basis
        dense = self._by_lens.shape[2]
        fields = np.flatnonzero(basis[dense:].any(axis=0))
        if spline is not None and len(rows) * len(fields) <= MOST_FIELD_PRODUCTS:
            by_field = np.stack([spline @ half for half in np.split(basis[dense:, fields], 2)], axis=1)
            rows = _before_residual(rows, by_field)
            spline = None
            basis = np.vstack([basis[:dense], np.eye(basis.shape[1])[fields]])
        return self._assemble(rows, spline, basis, self.bundle.prior.board_modes)

    def by_view(self, board_modes: Floats | None = None) -> tuple[Floats, Floats]:
        """Each view's own Hessian (V, K, K) and gradient (V, K), with its pose eliminated.

        They are over the lens's dense parameters, and then any few `board_modes` (P, 3, B).
        """
        rows, board = self.rows, self.bundle.board
        if board_modes is not None and board is not None:
            rows = _before_residual(rows, self.by_offset @ board_modes[board.index])
        grams = block_grams(rows, self.bundle.corners.starts)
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
        board, corners = self.bundle.board, self.bundle.corners
        lens = lens_equations(rows, spline, corners)
        lens = lens if basis is None else in_basis(lens, basis)
        if modes is None or board is None:
            return lens
        own, with_lens, with_poses = board_equations(rows, spline, corners, board, self.by_offset, modes)
        return joined(lens, own, with_lens if basis is None else basis.T @ with_lens, with_poses)


def _before_residual(rows: Floats, columns: Floats) -> Floats:
    return np.concatenate([rows[:, :, :-1], columns, rows[:, :, -1:]], axis=2)
