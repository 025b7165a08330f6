"""The error at any pixel: what the solve's uncertainty gives, and an allowance where the board never was.

The solve's priors are smooth, so it is too sure of how the lens goes on. Two things are allowed for:

    radial      past the outermost corner, by the square of the distance, and the more the less ideal the lens's curve
    asymmetric  away from the covered part in any direction, in proportion to the distance
"""

from __future__ import annotations

import numpy as np
from scipy.spatial import cKDTree

from hybrid_calib_ros.basics.arrays import Floats, rms
from hybrid_calib_ros.quality.uncertainty import Uncertainty
from hybrid_calib_ros.solver.adjustment.smooth_lens import SHAPE, ideal_curve
from hybrid_calib_ros.solver.refinement.fit import Fit
from hybrid_calib_ros.solver.regions import Regions

# All three were chosen on real captures with their rims left out: see the benchmark `extrapolation`.
# The radial error at twice the outermost corner's radius, over the curve's departure from an ideal one. A departure of
# fifth degree, the lowest that an ideal curve cannot absorb, grows by about this much.
DEPARTURE_GROWTH = 500.0
MOST_RADIAL_SHARE = 0.3  # that error's limit, as a share of the radius: the most that a real fisheye's rim showed
ASYMMETRY_SLOPE = 0.001  # pixels of error for each pixel from the covered part
_CURVE_SAMPLES = 60


def error_at(uncertainty: Uncertainty, regions: Regions, pixels: Floats) -> Floats:
    """(N,) RMS error in pixels."""
    fit = uncertainty.fit
    rays = fit.rays(pixels, most_rad=fit.rays.last_angle_rad)
    modelled = np.square(uncertainty.pixel_modes(rays)).sum(axis=(1, 2))
    gap_px = _gap_px(regions, pixels)
    variance = modelled + _radial_px(fit, pixels, gap_px) ** 2 + (ASYMMETRY_SLOPE * gap_px) ** 2
    return np.minimum(np.nan_to_num(np.sqrt(variance), nan=np.inf), max(regions.image_size))


def _gap_px(regions: Regions, pixels: Floats) -> Floats:
    """(N,) distances from the covered cells."""
    cell_px = np.divide(regions.image_size, regions.covered.shape[::-1])
    to_centres_px = cKDTree(regions.centres(regions.covered)).query(pixels)[0]
    return np.maximum(to_centres_px - np.hypot(*cell_px) / 2, 0)


def _radial_px(fit: Fit, pixels: Floats, gap_px: Floats) -> Floats:
    lens = fit.estimate.lens
    angles = np.linspace(0, fit.seen_angle_rad, _CURVE_SAMPLES)
    radii_px = lens.radius(angles)[0]
    curve, _, by_shape = ideal_curve(angles, lens.parameters[SHAPE])
    ideal = np.nan_to_num(np.column_stack([curve, by_shape]))
    departure_px = rms(radii_px - ideal @ np.linalg.lstsq(ideal, np.nan_to_num(radii_px), rcond=None)[0])

    seen_px = max(radii_px[-1], 1.0)
    past_px = np.clip(np.linalg.norm((pixels - lens.centre) / lens.stretch, axis=1) - seen_px, 0, gap_px)
    return min(DEPARTURE_GROWTH * departure_px, MOST_RADIAL_SHARE * seen_px) * (past_px / seen_px) ** 2
