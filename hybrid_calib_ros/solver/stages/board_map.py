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

from hybrid_calib_ros.basics.arrays import Floats
from hybrid_calib_ros.solver.adjustment.planar_pose import ray_homographies

Straighten = Callable[[Floats], Floats]  # pixels (N, 2) to roughly right unit rays (N, 3)
MOST_DEGREE = 8
MOST_TERMS_A_CORNER = 0.65  # cross-validation needs the other corners to spare
_LEAST_PIVOT = 1e-4  # a term that the lower ones explain this well is not fixed by the corners
_PROBE_PX = 0.01  # the step of the finite differences
_POWERS = np.array([(degree - j, j) for degree in range(MOST_DEGREE + 1) for j in range(degree + 1)])
_TERM_COUNTS = np.cumsum(np.arange(1, MOST_DEGREE + 2))[1:]


def _flattened(homography: Floats, rays: Floats) -> Floats:
    lifted = rays @ homography.T
    return lifted[:, :2] / lifted[:, 2:]


def _terms(plane: Floats, count: int) -> Floats:
    i, j = _POWERS[:count].T
    x, y = (np.vander(along, MOST_DEGREE + 1, increasing=True) for along in plane.T)
    return x[:, i] * y[:, j]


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
        counts = _TERM_COUNTS[max(3, MOST_TERMS_A_CORNER * len(board)) >= _TERM_COUNTS]
        basis, triangle = np.linalg.qr(_terms(_flattened(homography, rays), counts[-1]))
        # A board of few rows cannot fix the higher powers.
        pivots = np.minimum.accumulate(np.abs(triangle.diagonal()))
        counts = counts[: max(1, np.sum(pivots[counts - 1] > _LEAST_PIVOT))]
        parts = basis.T @ board
        scores = [np.square(board - basis[:, :n] @ parts[:n]).sum() / (len(board) - n) ** 2 for n in counts]
        count = counts[int(np.argmin(scores))]
        whitening = solve_triangular(
            triangle[:count, :count] + 1e-12 * np.eye(count), np.eye(count), check_finite=False
        )
        return BoardMap(straighten, homography, whitening @ parts[:count], whitening)

    def locate(self, pixels: Floats) -> tuple[Floats, Floats, Floats]:
        """The board points (N, 2), pixels per board length there (N, 2, 2), and the variance in corners' variances."""
        probes = (pixels + _PROBE_PX * np.array([[0, 0], [1, 0], [0, 1]])[:, None]).reshape(-1, 2)
        terms = _terms(_flattened(self.homography, self.straighten(probes)), len(self.coefficients))
        here, right, below = (terms @ self.coefficients).reshape(3, -1, 2)
        (a, c), (b, d) = (right - here).T / _PROBE_PX, (below - here).T / _PROBE_PX
        scale = np.array([[d, -b], [-c, a]]) / (a * d - b * c + 1e-100)
        return here, scale.transpose(2, 0, 1), np.square(terms[: len(pixels)] @ self.whitening).sum(axis=1)
