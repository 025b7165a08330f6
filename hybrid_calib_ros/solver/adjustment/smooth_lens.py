"""The solver's own lens: an ideal curve, a radial spline on top of it, and a 2D spline on top of both.

    t = atan2(hypot(X, Y), Z - z0(t))          z0 = p (t / sin t - 1), the moving pupil of models/pupil.py
    r = f g(t, k) + C(t)                       g = tan(sqrt(k) t) / sqrt(k), or sin(sqrt(-k) t) / sqrt(-k) for k < 0
    q = c + diag(1, aspect) r (X, Y) / hypot(X, Y)
    u = q + D(q)

k is 1 for a pinhole, 1/4 for a stereographic, 0 for an equidistant and -1/4 for an equisolid lens. C is an odd cubic
B-spline with no slope at the axis, so f stays the focal length. D is a cubic B-spline displacement over the image.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_matrix

from hybrid_calib_ros.basics.arrays import Floats, ImageSize, Ints
from hybrid_calib_ros.basics.image_grid import grid_shape
from hybrid_calib_ros.models.pupil import from_pupil, pupil_advance_m, through_depth

CORE = 5  # cx, cy, log f, log aspect, k
LOG_FOCAL, LOG_ASPECT, SHAPE = 2, 3, 4
CURVE_CELLS = 24
PUPIL = CORE + CURVE_CELLS
DISPLACEMENT_CELLS = 20  # along the longer side
_NEAR_POLE_RAD = 1.55  # the tangent is 48 here
_BLEND = np.array([[1, 4, 1, 0], [-3, 0, 3, 0], [3, -6, 3, 0], [-1, 3, -3, 1]]) / 6


def spline_weights(position: Floats, cells: int) -> tuple[Ints, Floats, Floats]:
    """For positions (N,) in cells: the first of 4 control points, their weights (N, 4) and those weights' slopes."""
    held = np.clip(np.nan_to_num(position), -0.5, cells + 0.5)
    first = np.clip(held.astype(int), 0, cells - 1)
    t = held - first
    powers = np.array([np.ones_like(t), t, t * t, t * t * t]).T
    return first, powers @ _BLEND, powers[:, :3] @ (_BLEND[1:] * [[1], [2], [3]]) * (held == position)[:, None]


def ideal_curve(angle: Floats, shape: float) -> tuple[Floats, Floats, Floats]:
    """g, and its derivatives by the angle and by k. NaN past the tangent's pole."""
    if abs(shape) < 1e-7:
        return angle + shape * angle**3 / 4, np.ones_like(angle), angle**3 / 4
    root = np.sqrt(abs(shape))
    if shape > 0:
        tangent = np.tan(np.where(root * angle < _NEAR_POLE_RAD, root * angle, np.nan))
        curve, slope = tangent / root, 1 + tangent * tangent
    else:
        curve, slope = np.sin(root * angle) / root, np.cos(root * angle)
    return curve, slope, (angle * slope - curve) / (2 * shape)


@dataclass(frozen=True, eq=False)
class SmoothLens:
    """`parameters` lists the core, then C's control points and p where there is a C, then any D's for u and for v."""

    image_size: ImageSize
    parameters: Floats
    curve_span_rad: float = 0.0  # C's domain; zero where there is no C

    @staticmethod
    def ideal(image_size: ImageSize, focal_px: float, shape: float, centre: Floats, aspect: float = 1.0) -> SmoothLens:
        return SmoothLens(image_size, np.r_[centre, np.log(focal_px), np.log(aspect), shape])

    @property
    def centre(self) -> Floats:
        return self.parameters[:2]

    @property
    def focal_px(self) -> float:
        return float(np.exp(self.parameters[LOG_FOCAL]))

    @property
    def stretch(self) -> Floats:
        return np.array([1.0, np.exp(self.parameters[LOG_ASPECT])])

    @property
    def dense_count(self) -> int:
        """The parameters before D's."""
        return PUPIL + 1 if self.curve_span_rad else CORE

    @property
    def pupil_m(self) -> float:
        return float(self.parameters[PUPIL]) if self.curve_span_rad else 0.0

    @property
    def displaced(self) -> bool:
        return len(self.parameters) > self.dense_count

    @property
    def cells(self) -> tuple[int, int]:
        """D's rows and columns of cells; it has three more control points each way."""
        return grid_shape(self.image_size, DISPLACEMENT_CELLS)

    def core(self) -> SmoothLens:
        return SmoothLens(self.image_size, self.parameters[:CORE])

    def with_curve(self, span_rad: float) -> SmoothLens:
        """The core, with a C and a p that are still zero."""
        return SmoothLens(self.image_size, np.r_[self.parameters[:CORE], np.zeros(CURVE_CELLS + 1)], span_rad)

    def symmetric(self) -> SmoothLens:
        return replace(self, parameters=self.parameters[: self.dense_count])

    def radius(self, angle: Floats) -> tuple[Floats, Floats, Floats]:
        """r (N,), its slope, and its derivatives by k and by C's control points (N, 1 + C)."""
        curve, slope, by_shape = (self.focal_px * part for part in ideal_curve(angle, self.parameters[SHAPE]))
        if not self.curve_span_rad:
            return curve, slope, by_shape[:, None]
        per_rad = CURVE_CELLS / self.curve_span_rad
        first, weights, slopes = spline_weights(angle * per_rad, CURVE_CELLS)
        at = first[:, None] + np.arange(4)
        controls = np.r_[0.0, 0.0, 0.0, self.parameters[CORE:PUPIL]][at]
        basis = np.zeros((len(angle), CURVE_CELLS + 3))
        np.put_along_axis(basis, at, weights, axis=1)
        basis[:, 2] = by_shape
        bump, bump_slope = np.einsum("nk,nk->n", weights, controls), np.einsum("nk,nk->n", slopes, controls)
        return curve + bump, slope + bump_slope * per_rad, basis[:, 2:]

    def displacement(self, pixels: Floats) -> tuple[Floats, Floats, csr_matrix]:
        """D (N, 2) at undisplaced pixels, its derivative by them (N, 2, 2), and the control points' weights."""
        rows, columns = self.cells
        per_px = np.array([columns, rows]) / self.image_size
        (column, across, across_slope), (row, down, down_slope) = (
            spline_weights((pixels[:, axis] + 0.5) * per_px[axis], count) for axis, count in enumerate((columns, rows))
        )
        patch = (np.arange(4)[:, None] * (columns + 3) + np.arange(4)).ravel()
        at = ((row * (columns + 3) + column)[:, None] + patch).ravel().astype(np.int32)
        controls = self.parameters[self.dense_count :].reshape(2, -1).T.copy()
        starts = np.arange(0, at.size + 1, 16, dtype=np.int32)

        def blend(down: Floats, across: Floats) -> csr_matrix:
            weights = np.einsum("ni,nj->nij", down, across).ravel()
            return csr_matrix((weights, at, starts), (len(pixels), len(controls)))

        basis = blend(down, across)
        slope = np.stack([blend(down, across_slope) @ controls, blend(down_slope, across) @ controls], axis=2)
        return basis @ controls, slope * per_px, basis

    def linearise(self, points: Floats) -> tuple[Floats, Floats, Floats, csr_matrix | None]:
        """Pixels (N, 2); derivatives by the points (N, 2, 3) and the dense parameters (N, 2, P); and D's weights.

        The points are in metres. A unit ray is a point one metre away, which a moving pupil tells from a far one.
        """
        if self.pupil_m:
            points, depth_by_point, depth_by_pupil = from_pupil(points, self.pupil_m)
        x, y, z = points.T
        side = np.maximum(np.sqrt(x * x + y * y), 1e-12 * np.abs(z))
        cos, sin, angle = x / side, y / side, np.arctan2(side, z)
        radius, slope, by_curve = self.radius(angle)
        aspect = self.stretch[1]
        outward = np.column_stack([cos, sin * aspect])
        pixels = self.centre + radius[:, None] * outward

        slope, ratio = slope / (side * side + z * z), radius / side
        extra = slope * z - ratio
        by_point, core = np.empty((len(x), 2, 3)), np.zeros((len(x), 2, SHAPE))
        by_point[:, 0, 0], by_point[:, 1, 1] = ratio + extra * cos * cos, (ratio + extra * sin * sin) * aspect
        by_point[:, 0, 1], by_point[:, 1, 0] = extra * cos * sin, extra * cos * sin * aspect
        by_point[:, :, 2] = -(slope * side)[:, None] * outward
        ideal = radius - by_curve[:, 1:] @ self.parameters[CORE:PUPIL]
        core[:, 0, 0] = core[:, 1, 1] = 1
        core[:, :, LOG_FOCAL], core[:, 1, LOG_ASPECT] = ideal[:, None] * outward, radius * outward[:, 1]
        basis = None
        if self.displaced:
            shift, warp, basis = self.displacement(pixels)
            warp += np.eye(2)
            pixels, by_point, core = pixels + shift, warp @ by_point, warp @ core
            outward = np.einsum("nij,nj->ni", warp, outward)
        by_lens = np.empty((len(x), 2, self.dense_count))
        by_lens[:, :, :SHAPE] = core
        np.multiply(outward[:, :, None], by_curve[:, None], out=by_lens[:, :, SHAPE:PUPIL])
        if self.pupil_m:
            by_lens[:, :, PUPIL] = by_point[:, :, 2] * depth_by_pupil[:, None]
            by_point = through_depth(by_point, depth_by_point)
        elif self.curve_span_rad:
            by_lens[:, :, PUPIL] = by_point[:, :, 2] * pupil_advance_m(angle, -1.0)[:, None]
        return pixels, by_point, by_lens, basis
