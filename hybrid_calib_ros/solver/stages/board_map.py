"""The map from pixels to one view's board, which holds for any lens.

Interpolating between four corners is biased by as much as the noise, and needs a regular grid. A homography plus a
polynomial whose degree is cross-validated has neither fault. A rough lens straightens the pixels first, only so that a
low degree will do: the polynomial takes up whatever that lens gets wrong.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular

from hybrid_calib_ros.arrays import Floats
from hybrid_calib_ros.solver.adjustment.planar_pose import ray_homographies

Straighten = Callable[[Floats], Floats]  # pixels (N, 2) to roughly right unit rays (N, 3)
_POWERS = np.array([(degree - j, j) for degree in range(9) for j in range(degree + 1)])
_TERM_COUNTS = np.cumsum(np.arange(1, 10))[1:]


def _flattened(homography: Floats, rays: Floats) -> Floats:
    lifted = rays @ homography.T
    return lifted[:, :2] / lifted[:, 2:]


def _terms(plane: Floats, count: int) -> Floats:
    i, j = _POWERS[:count].T
    return np.vander(plane[:, 0], 9, increasing=True)[:, i] * np.vander(plane[:, 1], 9, increasing=True)[:, j]


@dataclass(frozen=True, eq=False)
class BoardMap:
    straighten: Straighten
    homography: Floats  # (3, 3) from rays to a plane of about unit size
    coefficients: Floats  # (T, 2)
    whitening: Floats  # (T, T)

    @staticmethod
    def fit(board: Floats, pixels: Floats, straighten: Straighten) -> BoardMap:
        centred, rays = (board - board.mean(axis=0)) / np.ptp(board, axis=0).max() * 2, straighten(pixels)
        homography = np.linalg.pinv(ray_homographies(centred[None], rays[None], 0)[0])
        counts = _TERM_COUNTS[max(3, 0.65 * len(board)) >= _TERM_COUNTS]
        basis, triangle = np.linalg.qr(_terms(_flattened(homography, rays), counts[-1]))
        # A board of few rows cannot fix the higher powers.
        counts = counts[: max(1, np.sum(np.minimum.accumulate(np.abs(triangle.diagonal()))[counts - 1] > 1e-4))]
        parts = basis.T @ board
        scores = [np.square(board - basis[:, :n] @ parts[:n]).sum() / (len(board) - n) ** 2 for n in counts]
        count = counts[int(np.argmin(scores))]
        whitening = solve_triangular(
            triangle[:count, :count] + 1e-12 * np.eye(count), np.eye(count), check_finite=False
        )
        return BoardMap(straighten, homography, whitening @ parts[:count], whitening)

    def locate(self, pixels: Floats) -> tuple[Floats, Floats, Floats]:
        """The board points (N, 2), pixels per board length there (N, 2, 2), and the variance in corners' variances."""
        probes = (pixels + np.array([[0, 0], [0.01, 0], [0, 0.01]])[:, None]).reshape(-1, 2)
        terms = _terms(_flattened(self.homography, self.straighten(probes)), len(self.coefficients))
        here, right, below = (terms @ self.coefficients).reshape(3, -1, 2)
        (a, c), (b, d) = (right - here).T * 100, (below - here).T * 100
        scale = np.array([[d, -b], [-c, a]]) / (a * d - b * c + 1e-100)
        return here, scale.transpose(2, 0, 1), np.square(terms[: len(pixels)] @ self.whitening).sum(axis=1)
