"""Brown's distortion of a plane, in OpenCV's rational form. With s = a^2 + b^2:

    g = (1 + k1 s + k2 s^2 + k3 s^3) / (1 + k4 s + k5 s^2 + k6 s^3)
    a' = g a + 2 p1 a b + p2 (s + 2 a^2)
    b' = g b + 2 p2 a b + p1 (s + 2 b^2)

Domain: the disc about the origin that holds no pole, and on which the Jacobian is positive definite. The Jacobian is
symmetric, so the map is one to one there. Its radial part has the eigenvalues g and (r g)', and the tangential part
moves them by at most 6 |p| r.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.polynomial.polynomial import polyder, polysub

from hybrid_calib_ros.basics.arrays import Floats
from hybrid_calib_ros.models.curves import first_root, invert_increasing, polynomial

_LARGEST_RADIUS = 1e3  # 89.94 degrees on a pinhole


class Distortion:
    """The coefficients that `names` lists have `values`, and the others are zero."""

    def __init__(self, names: Sequence[str], values: Floats) -> None:
        self._names = names
        named = dict(zip(names, values.tolist(), strict=True))
        self._above = np.array([1.0, *(named[name] for name in ("k1", "k2", "k3") if name in named)])
        self._below = np.array([1.0, *(named[name] for name in ("k4", "k5", "k6") if name in named)])
        self._p1, self._p2 = named.get("p1", 0.0), named.get("p2", 0.0)

    @cached_property
    def max_radius(self) -> float:
        above, below = (np.kron(terms, [1, 0]) for terms in (self._above, self._below))  # in r, not in s
        tangential = np.convolve([0, 6 * np.hypot(self._p1, self._p2)], below)
        radius = np.append(0.0, above)
        slope = polysub(np.convolve(polyder(radius), below), np.convolve(radius, polyder(below)))
        bounds = below, polysub(above, tangential), polysub(slope, np.convolve(tangential, below))
        return min(_LARGEST_RADIUS, *(first_root(bound) * (1 - 1e-9) for bound in bounds))

    def apply(self, plane: Floats) -> Floats:
        """(2, N) to (2, N)."""
        a, b = plane
        s = a * a + b * b
        gain = polynomial(self._above, s) / polynomial(self._below, s)
        return self._displace(plane, s, gain)

    def linearise(self, plane: Floats) -> tuple[Floats, Floats, Floats]:
        """`apply`, with its derivatives by the plane (2, 2, N) and by the named coefficients (2, K, N)."""
        a, b = plane
        s = a * a + b * b
        gain, gain_slope, below = self._gain(s)
        by_values = np.empty((2, len(self._names), len(s)))
        by_above = [plane * (s / below)]
        by_above += [by_above[0] * s, by_above[0] * (s * s)]
        for column, name in enumerate(self._names):
            if name == "p1":
                by_values[:, column] = 2 * a * b, s + 2 * b * b
            elif name == "p2":
                by_values[:, column] = s + 2 * a * a, 2 * a * b
            else:
                in_denominator, power = divmod(int(name[1]) - 1, 3)
                by_values[:, column] = by_above[power] * -gain if in_denominator else by_above[power]
        aa, ab, bb = self._jacobian(plane, gain, gain_slope)
        return self._displace(plane, s, gain), np.array([[aa, ab], [ab, bb]]), by_values

    def remove(self, distorted: Floats) -> Floats:
        """The inverse of `apply`. NaN where it has none in the domain."""
        length = np.sqrt(distorted[0] ** 2 + distorted[1] ** 2) + 1e-300
        radius = np.tan(invert_increasing(self._radial_curve, length, np.arctan(self.max_radius)))
        if self._p1 == self._p2 == 0:
            return distorted * (radius / length)
        # The tangential part may carry a point of the domain past the radial curve's end.
        radius = np.where(np.isnan(radius), 0.95 * self.max_radius, radius)
        return self._polish(distorted * (radius / length), distorted)

    def _gain(self, s: Floats) -> tuple[Floats, Floats, Floats]:
        """g, its derivative by s, and its denominator."""
        below = polynomial(self._below, s)
        gain = polynomial(self._above, s) / below
        slope = polynomial(self._above[1:] * np.arange(1, len(self._above)), s)
        if len(self._below) > 1:
            slope = (slope - gain * polynomial(self._below[1:] * np.arange(1, len(self._below)), s)) / below
        return gain, slope, below

    def _displace(self, plane: Floats, s: Floats, gain: Floats) -> Floats:
        moved = plane * (gain + 2 * self._p2 * plane[0] + 2 * self._p1 * plane[1])
        moved[0] += self._p2 * s
        moved[1] += self._p1 * s
        return moved

    def _jacobian(self, plane: Floats, gain: Floats, gain_slope: Floats) -> tuple[Floats, Floats, Floats]:
        a, b = plane
        p1, p2, twice = self._p1, self._p2, 2 * gain_slope
        return (
            gain + a * (twice * a + 6 * p2) + 2 * p1 * b,
            a * (twice * b + 2 * p1) + 2 * p2 * b,
            gain + b * (twice * b + 6 * p1) + 2 * p2 * a,
        )

    def _radial_curve(self, angle: Floats) -> tuple[Floats, Floats]:
        """r g and its slope, over atan(r), which spreads a table's nodes well for any lens."""
        radius = np.tan(angle)
        s = radius * radius
        gain, gain_slope, _ = self._gain(s)
        return radius * gain, (gain + 2 * s * gain_slope) * (1 + s)

    def _polish(self, plane: Floats, wanted: Floats) -> Floats:
        """Newton's method, kept inside the domain."""
        solution, active = np.full(plane.shape, np.nan), np.arange(plane.shape[1])
        for _ in range(40):
            s = plane[0] ** 2 + plane[1] ** 2
            gain, gain_slope, _ = self._gain(s)
            aa, ab, bb = self._jacobian(plane, gain, gain_slope)
            miss = wanted - self._displace(plane, s, gain)
            step = np.array([bb * miss[0] - ab * miss[1], aa * miss[1] - ab * miss[0]]) / (aa * bb - ab * ab)
            before, stride, plane = np.sqrt(s), np.abs(step).sum(axis=0), plane + step
            done = stride <= 1e-10 * (1 + before)
            solution[:, active[done]] = plane[:, done]
            after = np.sqrt(plane[0] ** 2 + plane[1] ** 2)
            plane *= np.minimum(1, (0.25 * before + 0.75 * self.max_radius) / after)
            pinned = (after > self.max_radius) & (before > self.max_radius * (1 - 1e-6))
            going = np.flatnonzero(~done & ~pinned & np.isfinite(stride))
            if not len(going):
                break
            active, plane, wanted = active[going], plane[:, going], wanted[:, going]
        return solution
