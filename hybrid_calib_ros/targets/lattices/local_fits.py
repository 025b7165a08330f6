"""Polynomials fitted to values at the lattice nodes around each of some places."""

from __future__ import annotations

from functools import lru_cache
from math import factorial

import numpy as np
from scipy.spatial import cKDTree

from hybrid_calib_ros.basics.arrays import Floats, Ints

TIE_BREAK = np.array([1e-3, 1.7e-3])  # chooses among equally distant nodes in the same way on every SciPy
_NODES_PER_TERM = 3


def fit_around(nodes: Ints, values: Floats, places: Floats, degree: int) -> Floats:
    """(Q, 2, 6) coefficients of 1, x, y, x^2, xy and y^2 about `places` (Q, 2), for `values` (N, 2) at `nodes`."""
    origin = nodes.min(axis=0)
    near, fitting = _fitting(*((at - origin).astype(float).tobytes() for at in (nodes, places)), degree)
    return (fitting @ values[near]).transpose(0, 2, 1)


@lru_cache(maxsize=24)
def _fitting(node_bytes: bytes, place_bytes: bytes, degree: int) -> tuple[Ints, Floats]:
    """Each place's nearest nodes (Q, K), and the matrices (Q, 6, K) of its fit: the same for each whole board."""
    nodes, places = (np.frombuffer(each).reshape(-1, 2) for each in (node_bytes, place_bytes))
    powers = np.array([(total - k, k) for total in range(degree + 1) for k in range(total + 1)])
    count = min(len(nodes), _NODES_PER_TERM * len(powers))
    near = cKDTree(nodes).query(places + TIE_BREAK, k=count)[1].reshape(len(places), count)
    x, y = (nodes[near] - places[:, None]).transpose(2, 0, 1)
    terms = np.ones((len(places), len(powers), count))
    for term, (of_x, of_y) in enumerate(powers.tolist()[1:], start=1):
        terms[:, term] = terms[:, term - of_y - 1] * y if not of_x else terms[:, term - of_x - of_y] * x
    # The error of a truncated series grows as the next power of the distance, and the weights fall to match.
    weights = 1 / (1 + (x * x + y * y) / 2) ** (degree + 1)
    weighted = terms * (weights / weights.max(axis=1, keepdims=True, initial=0))[:, None]
    # Terms that the nodes cannot fix, as on a lattice two nodes wide, go to zero, the highest first.
    damping = np.diag([1e-12 if i + j < 2 else 1e-7 * factorial(i + j) ** 2 for i, j in powers])
    return near, np.linalg.inv(weighted @ terms.transpose(0, 2, 1) + damping)[:, :6] @ weighted
