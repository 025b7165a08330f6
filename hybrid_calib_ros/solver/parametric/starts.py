"""Starting points for the parametric models, found from the lens's radial curve with no guess.

Each model is linear in all of its parameters but at most one, once its denominator is multiplied out. That one is
scanned, so the start lies in the basin of the best optimum, and not merely of the nearest.
"""

from __future__ import annotations

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from hybrid_calib_ros.basics.arrays import Floats

Start = dict[str, float]  # "f" stands for the focal length; what is not named starts at zero
_BINS = 32
_CURVE_TERMS = 7  # more than any model has for its radial curve
_WILDEST_ASPECT = 10.0  # an anamorphic lens has 2; beyond this the points lie along one line
_COARSE_STEPS, _FINE_STEPS = 100, 41  # of a scan, and of its second pass between the best step's neighbours
_DENOMINATOR_STIFFNESSES = (0.1, 30, 1e4)  # in noise variances: from a free denominator to next to none


@dataclass(frozen=True, eq=False)
class RadialCurve:
    """The radius in pixels along x over the ray's angle, at a few angles that stand for all the points."""

    centre_px: Floats
    aspect: float
    angles: Floats
    radii_px: Floats
    weights: Floats
    noise_px: float  # per coordinate: what a radially symmetric lens leaves unexplained

    @staticmethod
    def of(rays: Floats, pixels: Floats, weights: Floats) -> RadialCurve:
        """From unit rays (N, 3), their pixels (N, 2) and positive weights (N,)."""
        side = np.hypot(rays[:, 0], rays[:, 1]) + 1e-100
        angles, outward = np.arctan2(side, rays[:, 2]), rays[:, :2].T / side
        widest, terms = angles.max(), min(_CURVE_TERMS, len(rays) // 3)

        def basis(at: Floats) -> Floats:
            return chebvander(2 * (at / widest) ** 2 - 1, terms - 1).T * (at / widest)

        shape, centre, curves, squares = basis(angles), np.zeros(2), [], 0.0
        for axis in range(2):
            design = np.vstack([np.ones(len(rays)), shape * outward[axis]])
            solution = _solve(design, pixels[:, axis], weights)
            centre[axis] = solution[0]
            curves.append(solution[1:] @ shape)
            squares += weights @ (solution @ design - pixels[:, axis]) ** 2
        both_known = weights * (outward[0] * outward[1]) ** 2
        aspect = (both_known @ (curves[0] * curves[1])) / (both_known @ curves[0] ** 2)
        aspect = float(aspect) if 1 / _WILDEST_ASPECT < aspect < _WILDEST_ASPECT else 1.0
        offsets = (pixels - centre).T
        curve = _solve(shape, offsets[0] * outward[0] + offsets[1] * outward[1] / aspect, weights)
        bins = np.minimum(angles * (_BINS / widest), _BINS - 1).astype(int)
        totals = np.bincount(bins, weights)
        means = np.bincount(bins, weights * angles)[totals > 0] / totals[totals > 0]
        noise = float(np.sqrt(squares / (2 * weights.sum())))
        return RadialCurve(centre, aspect, means, curve @ basis(means), totals[totals > 0], noise)

    @property
    def mean_focal_px(self) -> float:
        """The focal length of the closest ideal equidistant lens."""
        return float(self.weights @ (self.radii_px * self.angles) / (self.weights @ self.angles**2))

    def extended(self, angles: Floats, radii_px: Floats, weights: Floats) -> RadialCurve:
        return replace(
            self,
            angles=np.r_[self.angles, angles],
            radii_px=np.r_[self.radii_px, radii_px],
            weights=np.r_[self.weights, weights],
        )

    def cost(self, radii_px: Floats) -> Floats:
        """The weighted squared error of each curve (..., B); infinite for one that is not finite."""
        return np.nan_to_num((radii_px - self.radii_px) ** 2 @ self.weights, nan=np.inf, posinf=np.inf)


def _solve(design: Floats, values: Floats, weights: Floats, ridge: Floats | float = 0.0) -> Floats:
    """Weighted least squares for designs (..., P, N), with `ridge` (..., P) added to the normal equations' diagonal."""
    weighted = design * weights[..., None, :]
    normal = weighted @ np.swapaxes(design, -1, -2)
    diagonal = np.einsum("...ii->...i", normal)
    diagonal += diagonal * 1e-13 + ridge + 1e-200
    return np.linalg.solve(normal, weighted @ values[..., None])[..., 0]


def _odd_series(curve: RadialCurve, base: Floats, terms: dict[str, int]) -> tuple[Floats, dict[str, Floats]]:
    """Fit f base (1 + sum of k base^(2 n)) for each row of `base` (..., B), where `terms` maps each k's name to n."""
    design = base[..., None, :] ** (2 * np.array([0, *terms.values()])[:, None] + 1)
    solution = _solve(design, curve.radii_px, curve.weights)
    named = {name: solution[..., 1 + index] / solution[..., 0] for index, name in enumerate(terms)}
    cost = curve.cost(np.einsum("...p,...pb->...b", solution, design))
    return np.where(solution[..., 0] > 0, cost, np.inf), {"f": solution[..., 0], **named}


def _free_terms(names: str, fixed: Collection[str]) -> dict[str, int]:
    return {name: power for power, name in enumerate(names.split(), 1) if name not in fixed}


def _scan(solve: Callable[[Floats], tuple[Floats, dict[str, Floats]]], low: float, high: float) -> list[Start]:
    """The starts at the two lowest local minima of `solve`'s cost over one parameter."""
    values = np.linspace(low, high, _COARSE_STEPS)
    costs = np.pad(solve(values)[0], 1, constant_values=np.inf)
    minima = np.flatnonzero((costs[1:-1] < costs[:-2]) & (costs[1:-1] <= costs[2:]))
    found = []
    for index in minima[np.argsort(costs[1 + minima])[:3]]:
        cost, named = solve(
            np.linspace(values[max(index - 1, 0)], values[min(index + 1, len(values) - 1)], _FINE_STEPS)
        )
        found.append((cost.min(), {name: float(column[cost.argmin()]) for name, column in named.items()}))
    return [start for _, start in sorted(found, key=lambda pair: pair[0])[:2]]


def _blend(curve: RadialCurve, depth: Floats, distance: Floats) -> tuple[Floats, dict[str, Floats]]:
    """Fit f sin(angle) / (alpha distance + (1 - alpha) depth) for each row (S, B)."""
    side, below = np.broadcast_to(np.sin(curve.angles), depth.shape), distance
    design = np.stack([side, curve.radii_px * (depth - distance)], axis=1)
    for _ in range(3):
        alpha = np.clip(_solve(design, curve.radii_px * depth, curve.weights / below**2)[:, 1:], 0, 0.999)
        below = np.maximum(alpha * distance + (1 - alpha) * depth, 1e-3)
    cost, named = _odd_series(curve, side / below, {})
    return cost, {**named, "alpha": alpha[:, 0]}


def _polynomial(
    names: str, base: Callable[[Floats], Floats], curve: RadialCurve, fixed: Collection[str]
) -> list[Start]:
    named = _odd_series(curve, base(curve.angles), _free_terms(names, fixed))[1]
    return [{name: float(value) for name, value in named.items()}]


def _rational(curve: RadialCurve, fixed: Collection[str]) -> list[Start]:
    """From a free denominator to none, since the best fit may have a pole."""
    above, below = _free_terms("k1 k2 k3", fixed), _free_terms("k4 k5 k6", fixed)
    radius = np.tan(curve.angles)
    upper = radius ** (2 * np.array([0, *above.values()])[:, None] + 1)
    lower = radius ** (2 * np.array([*below.values()], dtype=int)[:, None])
    starts = _polynomial("k1 k2 k3", np.tan, curve, fixed)
    for free in range(1, len(below) + 1):
        design = np.vstack([upper, -curve.radii_px * lower[:free]])
        stiffness = np.array(_DENOMINATOR_STIFFNESSES)[:, None] * curve.noise_px**2
        ridge = stiffness * np.r_[np.zeros(len(upper)), np.minimum(lower[:free, -1], 1) ** 2]
        denominator = np.ones((len(ridge), 1)) + radius**2
        for _ in range(4):
            solutions = _solve(design, curve.radii_px, curve.weights / denominator**2, ridge)
            denominator = np.maximum(np.abs(1 + solutions[:, len(upper) :] @ lower[:free]), 1e-3)
        for solution in solutions:
            solution[1 : len(upper)] /= solution[0]
            starts.append(dict(zip(["f", *above, *below], solution.tolist(), strict=False)))
    return starts


def _double_sphere(curve: RadialCurve, fixed: Collection[str]) -> list[Start]:
    def solve(xi: Floats) -> tuple[Floats, dict[str, Floats]]:
        depth = np.cos(curve.angles) + xi[:, None]
        cost, named = _blend(curve, depth, np.hypot(np.sin(curve.angles), depth))
        return cost, {**named, "xi": xi}

    return _scan(solve, *((0, 0) if "xi" in fixed else (-0.9, 0.999)))


def _eucm(curve: RadialCurve, fixed: Collection[str]) -> list[Start]:
    def solve(log_beta: Floats) -> tuple[Floats, dict[str, Floats]]:
        beta, depth = np.exp(log_beta), np.cos(curve.angles)
        distance = np.sqrt(beta[:, None] * np.sin(curve.angles) ** 2 + depth**2)
        cost, named = _blend(curve, np.broadcast_to(depth, distance.shape), distance)
        return cost, {**named, "beta": beta}

    return _scan(solve, np.log(0.01), np.log(100))


def _mei(curve: RadialCurve, fixed: Collection[str]) -> list[Start]:
    def solve(xi: Floats) -> tuple[Floats, dict[str, Floats]]:
        base = np.sin(curve.angles) / np.maximum(np.cos(curve.angles) + xi[:, None], 1e-3)
        cost, named = _odd_series(curve, base, _free_terms("k1 k2", fixed))
        sees_all = np.cos(curve.angles[-1]) > -np.minimum(xi, 1 / np.maximum(xi, 1))
        return np.where(sees_all, cost, np.inf), {**named, "xi": xi}

    return _scan(solve, 0, 0 if "xi" in fixed else 5)


def _scaramuzza(curve: RadialCurve, fixed: Collection[str]) -> list[Start]:
    """With all terms, and then with fewer, since the best fit may fold."""
    powers = {name: int(name[1]) for name in ("a0", "a2", "a3", "a4") if name not in fixed}
    design = np.sin(curve.angles) * curve.radii_px ** np.array(list(powers.values()))[:, None]
    weights = curve.weights * (np.sin(curve.angles) / curve.radii_px) ** 2
    return [
        dict(zip(powers, _solve(design[:count], np.cos(curve.angles) * curve.radii_px, weights).tolist(), strict=False))
        for count in range(len(powers), 0, -1)
    ]


STARTS: dict[str, Callable[[RadialCurve, Collection[str]], list[Start]]] = {
    "radial2": partial(_polynomial, "k1 k2", np.tan),
    "radial3": partial(_polynomial, "k1 k2 k3", np.tan),
    "scaramuzza": _scaramuzza,
    "plumb_bob": partial(_polynomial, "k1 k2 k3", np.tan),
    "rational_polynomial": _rational,
    "equidistant": partial(_polynomial, "k1 k2 k3 k4", np.asarray),
    "double_sphere": _double_sphere,
    "eucm": _eucm,
    "mei": _mei,
}
