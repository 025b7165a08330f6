"""Where a marker board's points lie in the image, judging by the markers and corners found so far."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from hybrid_calib_ros.basics.arrays import Floats
from hybrid_calib_ros.targets.markers.layout import MarkerLayout
from hybrid_calib_ros.targets.markers.reading import Markers

_NEIGHBOURS = 20
_OUTLINE_WEIGHT = 0.03  # a marker's outline moves with the exposure, and a saddle does not


@dataclass(frozen=True, eq=False)
class Forecast:
    """`pixels` (N, 2); `slopes` and `bends` (N, 2, 2), the first and half the second derivative along each board axis,
    by metres; and `misfit_px` (N,), how far the known points nearby lie from that fit."""

    pixels: Floats
    slopes: Floats
    bends: Floats
    misfit_px: Floats


class MarkerMap:
    """A quadratic through the nearest known points, which follows any lens. `corners` (N, 2) has NaN where unknown."""

    def __init__(self, layout: MarkerLayout, patch: Markers, corners: Floats | None = None) -> None:
        self._pitch_m = layout.pitch_m
        points = layout.outlines(layout.centres[patch.ids - layout.first_id]).reshape(-1, 2)
        pixels, weights = patch.quads.reshape(-1, 2), np.full(len(points), _OUTLINE_WEIGHT)
        if corners is not None and (found := np.isfinite(corners[:, 0])).any():
            needed = cKDTree(layout.corners[found]).query(points)[0] > 0.01 * layout.pitch_m
            points = np.vstack([layout.corners[found], points[needed]])
            pixels = np.vstack([corners[found], pixels[needed]])
            weights = np.r_[np.ones(found.sum()), weights[needed]]
        self._points, self._pixels, self._weights, self._tree = points, pixels, weights, cKDTree(points)

    def pitches_away(self, points: Floats) -> Floats:
        return self._tree.query(points)[0] / self._pitch_m

    def at(self, points: Floats) -> Forecast:
        # The slight skew settles ties between equally distant points in the same way on every SciPy.
        skewed = points + self._pitch_m * np.array([1e-4, 1.7e-4])
        distances, nearest = self._tree.query(skewed, min(_NEIGHBOURS, len(self._points)))
        x, y = ((self._points[nearest] - points[:, None]) / self._pitch_m).transpose(2, 0, 1)
        terms = np.stack([np.ones_like(x), x, y, x * x, y * y, x * y], axis=2)
        weights = self._weights[nearest] / (1 + (distances / self._pitch_m) ** 2) ** 3
        weights /= weights.sum(axis=1, keepdims=True)
        weighted = terms.transpose(0, 2, 1) * weights[:, None]
        # The ridge keeps the map straight in a direction that the known points do not span.
        normal = weighted @ terms + np.diag([0, 1e-9, 1e-9, 1e-4, 1e-4, 1e-4])
        fit = np.linalg.solve(normal, weighted @ self._pixels[nearest])
        misfit = np.sqrt((weights * ((terms @ fit - self._pixels[nearest]) ** 2).sum(axis=2)).sum(axis=1))
        fit = fit.transpose(0, 2, 1)
        return Forecast(fit[:, :, 0], fit[:, :, 1:3] / self._pitch_m, fit[:, :, 3:5] / self._pitch_m**2, misfit)
