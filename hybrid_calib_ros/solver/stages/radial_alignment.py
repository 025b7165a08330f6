"""Stage 4, the linear part: the rotation under which every pixel lies on the radial line of its point.

With g1 and g2 the first two rows of that rotation, a bearing b and its pixel (u, v) satisfy
(u - cx) aspect g2.b = (v - cy) g1.b, which is linear in the nine numbers (aspect g2, -g1, cy g1 - cx aspect g2).
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hybrid_calib_ros.basics.arrays import Floats, ImageSize
from hybrid_calib_ros.solver.adjustment.lens_rays import off_axis_rad
from hybrid_calib_ros.solver.adjustment.planar_pose import unit

SAMPLES, SCORED_POINTS, INLIER_PX = 12, 300, 2.0
MOST_ASPECT = 3.0  # beyond any binning or anamorphic lens
LEAST_OUTWARD = 0.8  # of the pixels lie on their point's side of the centre; the rest may be outliers
_CURVE_TERMS = 5


@dataclass(frozen=True, eq=False)
class Alignment:
    rotation: Floats  # (3, 3) the true camera frame from the ambiguous one
    centre: Floats  # (2,) pixels
    aspect: float


def _null_space(bearings: Floats, pixels: Floats, image_size: ImageSize, count: int) -> Floats:
    scaled = np.column_stack([(pixels - np.divide(image_size, 2)) / max(image_size), np.ones(len(pixels))])
    system = (scaled[:, :, None] * bearings[:, None]).reshape(-1, 9)
    return np.linalg.svd(system, full_matrices=len(system) < 9)[2][-count:]


def _alignments(numbers: Floats, image_size: ImageSize) -> list[Alignment]:
    """Both signs of one solution, which differ by a half turn about the axis."""
    second, first = numbers[:3], -numbers[3:6]
    centre = np.linalg.lstsq(np.column_stack([-second, first]), numbers[6:], rcond=None)[0]
    left, _, right = np.linalg.svd(unit(np.array([first, second])), full_matrices=False)
    rows, aspect = left @ right, float(np.linalg.norm(second) / (np.linalg.norm(first) + 1e-100))
    centre = centre * max(image_size) + np.divide(image_size, 2)
    return [Alignment(np.vstack([sign * rows, np.cross(*rows)]), centre, aspect) for sign in (1, -1)]


def six_point(bearings: Floats, pixels: Floats, image_size: ImageSize) -> list[Alignment]:
    """The minimal solver, for square pixels. |g1| = |g2| and g1.g2 = 0 are two conics, which meet at most 4 times."""
    space = _null_space(bearings, pixels, image_size, 3)
    second, first = space[:, :3], space[:, 3:6]
    conics = first @ first.T - second @ second.T, first @ second.T + second @ first.T
    # Each conic as a quadratic in a, whose coefficients are polynomials in b.
    (a2, a1, a0), (b2, b1, b0) = ((c[0, 0], 2 * c[0, 1:], np.array([c[1, 1], 2 * c[1, 2], c[2, 2]])) for c in conics)
    constant, linear = a2 * b0 - b2 * a0, a2 * b1 - b2 * a1
    resultant = np.convolve(constant, constant) - np.convolve(linear, np.convolve(a1, b0) - np.convolve(b1, a0))
    found = []
    for root in np.roots(resultant):
        if abs(root.imag) < 1e-8 * (1 + abs(root.real)) and (slope := np.polyval(linear, root.real)):
            found += _alignments(np.array([-np.polyval(constant, root.real) / slope, root.real, 1]) @ space, image_size)
    return found


def many_point(bearings: Floats, pixels: Floats, image_size: ImageSize) -> list[Alignment]:
    """The linear solve on 8 or more points, forced to rank 2. It gives the aspect too."""
    left, values, right = np.linalg.svd(_null_space(bearings, pixels, image_size, 1).reshape(3, 3))
    return _alignments((left[:, :2] * values[:2] @ right[:2]).ravel(), image_size)


def plausible(alignment: Alignment, bearings: Floats, pixels: Floats, image_size: ImageSize) -> bool:
    """The screens. Positive depth is no test past 90 degrees, and does not catch a half turn about the axis."""
    if not (
        np.all((alignment.centre > 0) & (alignment.centre < image_size))
        and 1 / MOST_ASPECT < alignment.aspect < MOST_ASPECT
    ):
        return False
    turned = bearings @ alignment.rotation.T
    outward = np.einsum("ni,ni->n", pixels - alignment.centre, turned[:, :2]) > 0
    radii = np.linalg.norm(pixels - alignment.centre, axis=1)
    return bool(outward.mean() > LEAST_OUTWARD and (radii - radii.mean()) @ turned[:, 2] < 0)


def _misses_px(alignment: Alignment, bearings: Floats, pixels: Floats) -> Floats:
    """Across the radial line and along it. Without distortion, the first alone would accept any centre."""
    turned, offsets = bearings @ alignment.rotation.T, (pixels - alignment.centre) / (1, alignment.aspect)
    outward, angles = unit(turned[:, :2]), off_axis_rad(turned)
    along = np.einsum("ni,ni->n", offsets, outward)
    across = offsets[:, 0] * outward[:, 1] - offsets[:, 1] * outward[:, 0]
    scaled = angles / angles.max()
    terms = scaled[:, None] * np.vander(scaled * scaled, _CURVE_TERMS)
    trusted = terms / (1 + np.square(across / INLIER_PX))[:, None]
    curve = terms @ np.linalg.solve(trusted.T @ terms + 1e-12 * np.eye(_CURVE_TERMS), trusted.T @ along)
    return np.hypot(across, along - curve)


def find_alignment(bearings: Floats, pixels: Floats, image_size: ImageSize) -> Alignment | None:
    """RANSAC over the minimal solver, then the linear solve on the inliers. None when nothing passes the screens."""
    rng = np.random.default_rng(0)
    scored = rng.permutation(len(pixels))[:SCORED_POINTS]
    some = bearings[scored], pixels[scored]

    def best_of(candidates: list[Alignment]) -> Alignment | None:
        passed = [candidate for candidate in candidates if plausible(candidate, *some, image_size)]
        return min(passed, key=lambda c: np.square(np.minimum(_misses_px(c, *some), INLIER_PX)).sum(), default=None)

    candidates = many_point(bearings, pixels, image_size)
    for _ in range(SAMPLES):
        sample = rng.choice(len(pixels), 6, replace=False)
        candidates += six_point(bearings[sample], pixels[sample], image_size)
    best = best_of(candidates)
    if best is None:
        return None
    misses = _misses_px(best, bearings, pixels)
    inliers = misses <= max(INLIER_PX, 2 * np.median(misses))
    return best_of([best, *many_point(bearings[inliers], pixels[inliers], image_size)])
