"""The offsets of single corners beyond the board's smooth patterns.

Offsets that change from one corner to the next average out of every pose and of the lens. So they are solved between
the bundle's rounds, point by point, and a board of thousands of points costs no larger system than a small one.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hybrid_calib_ros.basics.arrays import Floats
from hybrid_calib_ros.solver.problem import solve_positive
from hybrid_calib_ros.solver.refinement.evidence import ENTRY_NATS, gains_in_nats

_IN_PLANE, _HEIGHT = slice(0, 2), slice(2, 3)
_SIZES = np.geomspace(1e-6, 1e-2, 40)  # of the board's length


@dataclass(frozen=True, eq=False)
class FineOffsets:
    offsets: Floats  # (P, 3)
    freedom: float = 0.0  # how many numbers' worth of the noise they have absorbed

    @staticmethod
    def none(points: int) -> FineOffsets:
        return FineOffsets(np.zeros((points, 3)))


def likeliest_fine_offsets(hessians: Floats, pulls: Floats, patterns: Floats, length_m: float) -> FineOffsets:
    """For each point's problem x'Hx - 2b'x, with `hessians` (P, 3, 3) and `pulls` (P, 3).

    The offsets have no part along the `patterns` (P, M). Their size in the plane and in height is the likeliest.
    """
    share = 1 - patterns.shape[1] / len(pulls)
    if not 0 < share < 1:
        return FineOffsets.none(len(pulls))
    # What is left for the fine offsets holds only its share of the noise, and of their own variance.
    root = np.sqrt(np.einsum("pii->pi", hessians)) + 1e-100
    rough = (pulls / root - patterns @ (patterns.T @ (pulls / root))) * root / np.sqrt(share)
    sizes = np.zeros(3)
    for axes in (_IN_PLANE, _HEIGHT, _IN_PLANE):
        sizes[axes] = 0
        explained = hessians @ _covariances(hessians, sizes)
        strengths, directions = np.linalg.eigh((hessians - explained @ hessians)[:, axes, axes])
        left = (rough - np.einsum("pij,pj->pi", explained, rough))[:, axes]
        along = np.einsum("pi,pij->pj", left, directions)
        gains = share * gains_in_nats(strengths.ravel(), along.ravel(), _SIZES * length_m)
        sizes[axes] = _SIZES[gains.argmax()] * length_m if gains.max() > ENTRY_NATS else 0.0
    if not sizes.any():
        return FineOffsets.none(len(pulls))
    covariances = _covariances(hessians, sizes)
    return FineOffsets(
        _across_patterns(covariances, pulls, patterns), share * float(np.einsum("pij,pji->", covariances, hessians))
    )


def _covariances(hessians: Floats, sizes: Floats) -> Floats:
    scale = np.outer(sizes, sizes)
    return scale * np.linalg.inv(hessians * scale + np.eye(3))


def _across_patterns(covariances: Floats, pulls: Floats, patterns: Floats) -> Floats:
    """The best offsets that have no part along the patterns, by Lagrange's multipliers."""
    system = np.block([[patterns.T * covariances[:, i, j] @ patterns for j in range(3)] for i in range(3)])
    free = np.einsum("pij,pj->pi", covariances, pulls)
    multipliers = solve_positive(system, (free.T @ patterns).ravel(), 1e-9).reshape(3, -1)
    return free - np.einsum("pij,pj->pi", covariances, patterns @ multipliers.T)
