"""Normal equations that keep their structure, so that solving them takes time linear in the instants."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_factor, cho_solve, cholesky_banded
from scipy.linalg.lapack import dtbtrs

from hybrid_calib_ros.basics.arrays import Floats, Ints


def solve_positive(matrix: Floats, right: Floats, damping: float = 0.0) -> Floats:
    """Solve a symmetric positive system whose diagonal is raised by the factor 1 + `damping`."""
    scale = 1 / np.sqrt(np.maximum(matrix.diagonal(), 1e-200))
    scaled = matrix * scale * scale[:, None]
    np.fill_diagonal(scaled, 1 + damping + 1e-13)
    scale = scale.reshape(-1, *[1] * (right.ndim - 1))
    factor = cho_factor(scaled, overwrite_a=True, check_finite=False)
    return scale * cho_solve(factor, scale * right, check_finite=False)


def block_grams(rows: Floats, starts: Ints) -> Floats:
    """(V, C, C): J'J of each run `rows[starts[v] : starts[v + 1]]` of an (N, R, C) array."""
    flat = rows.reshape(-1, rows.shape[-1])
    ends = (rows.shape[1] * starts).tolist()
    grams = np.empty((len(starts) - 1, flat.shape[1], flat.shape[1]))
    for gram, start, stop in zip(grams, ends[:-1], ends[1:], strict=True):
        np.dot(flat[start:stop].T, flat[start:stop], out=gram)
    return grams


@dataclass(frozen=True)
class DenseEquations:
    """`hessian` is J'J and `gradient` J'r, for the cost r'r."""

    hessian: Floats
    gradient: Floats

    @staticmethod
    def of(jacobian: Floats, residuals: Floats) -> DenseEquations:
        """From `jacobian` (..., P) and `residuals` (...), both already weighted."""
        rows = jacobian.reshape(-1, jacobian.shape[-1])
        return DenseEquations(rows.T @ rows, rows.T @ residuals.ravel())

    def step(self, damping: float) -> tuple[Floats, float]:
        step = -solve_positive(self.hessian, self.gradient, damping)
        return step, float(-step @ (2 * self.gradient + self.hessian @ step))

    def marginal(self, kept: Ints) -> DenseEquations:
        """Over the unknowns `kept`, with the rest eliminated."""
        rest = np.setdiff1d(np.arange(len(self.gradient)), kept)
        across = self.hessian[np.ix_(rest, kept)]
        moves = solve_positive(self.hessian[np.ix_(rest, rest)], across, 1e-12)
        hessian = self.hessian[np.ix_(kept, kept)] - across.T @ moves
        return DenseEquations(hessian, self.gradient[kept] - self.gradient[rest] @ moves)


@dataclass(frozen=True)
class BlockEquations:
    """V blocks of B unknowns, and S shared ones. A step lists the blocks, then the shared.

    Without `links` the blocks meet only through the shared unknowns. With them, each meets the next one too.
    """

    blocks: Floats  # (V, B, B)
    coupling: Floats  # (V, B, S)
    block_gradient: Floats  # (V, B)
    shared: DenseEquations
    links: Floats | None = None  # (V - 1, B, B): the rows are a block's, and the columns the next one's

    def whitened(self, damping: float = 0.0) -> tuple[_Cholesky, Floats, Floats]:
        """The blocks' Cholesky factor, and the coupling (V, B, S) and the gradient (V, B) divided by it."""
        eye = np.eye(self.blocks.shape[1])
        damped = self.blocks * (1 + (damping + 1e-12) * eye) + 1e-30 * eye
        factor = _SeparateCholesky(damped) if self.links is None else _BandedCholesky(damped, self.links)
        return factor, factor.forward(self.coupling), factor.forward(self.block_gradient[:, :, None])[:, :, 0]

    def reduced(self) -> DenseEquations:
        """The shared unknowns' equations with the blocks eliminated: the Schur complement."""
        _, coupling, gradient = self.whitened()
        return self._eliminated(coupling, gradient, 0.0)

    def step(self, damping: float) -> tuple[Floats, float]:
        factor, coupling, gradient = self.whitened(damping)
        shared = np.zeros(0)
        if self.shared.gradient.size:
            shared = self._eliminated(coupling, gradient, damping).step(0.0)[0]
        own = -factor.backward((gradient + coupling @ shared)[:, :, None])
        step = np.concatenate([own.ravel(), shared])
        diagonal = np.concatenate([np.einsum("vii->vi", self.blocks).ravel(), self.shared.hessian.diagonal()])
        whole_gradient = np.concatenate([self.block_gradient.ravel(), self.shared.gradient])
        return step, float(step @ (damping * diagonal * step - whole_gradient))

    def _eliminated(self, coupling: Floats, gradient: Floats, damping: float) -> DenseEquations:
        rows = coupling.reshape(gradient.size, len(self.shared.gradient))
        hessian = self.shared.hessian + np.diag(damping * self.shared.hessian.diagonal()) - rows.T @ rows
        return DenseEquations(hessian, self.shared.gradient - rows.T @ gradient.ravel())


class _SeparateCholesky:
    """L with L L' a block-diagonal matrix. `forward` divides (V, B, K) by L, and `backward` by L'."""

    def __init__(self, blocks: Floats) -> None:
        self._inverse = np.linalg.inv(np.linalg.cholesky(blocks))

    def forward(self, right: Floats) -> Floats:
        return self._inverse @ right

    def backward(self, right: Floats) -> Floats:
        return self._inverse.swapaxes(1, 2) @ right


class _BandedCholesky:
    """The same for a block-tridiagonal matrix, in LAPACK's band storage."""

    def __init__(self, blocks: Floats, links: Floats) -> None:
        count, size, _ = blocks.shape
        columns = np.zeros((count, size, 3 * size))  # each block column, from its diagonal block downwards
        columns[:, :, :size] = blocks
        columns[:-1, :, size : 2 * size] = links
        from_diagonal = np.arange(size)[:, None] + np.arange(2 * size)
        band = np.take_along_axis(columns, from_diagonal[None], axis=2).reshape(count * size, 2 * size).T
        self._band = cholesky_banded(band, lower=True, check_finite=False)

    def forward(self, right: Floats) -> Floats:
        return self._divided(right, "N")

    def backward(self, right: Floats) -> Floats:
        return self._divided(right, "T")

    def _divided(self, right: Floats, transpose: str) -> Floats:
        if not right.size:
            return right
        flat = right.reshape(-1, right.shape[2])
        return dtbtrs(self._band, flat, uplo="L", trans=transpose)[0].reshape(right.shape)


_Cholesky = _SeparateCholesky | _BandedCholesky
