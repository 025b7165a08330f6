"""The error at any pixel: what the solve's uncertainty gives, and an allowance where the board never was."""

from __future__ import annotations

import numpy as np

from hybrid_calib_ros.basics.arrays import Floats
from hybrid_calib_ros.quality.uncertainty import Uncertainty
from hybrid_calib_ros.solver.adjustment.lens_rays import off_axis_rad

UNFORESEEN_SHARE = 0.02  # of the outermost corner's radius: the error allowed for at twice that radius


def error_at(uncertainty: Uncertainty, pixels: Floats) -> Floats:
    """(N,) RMS error in pixels."""
    fit = uncertainty.fit
    lens = fit.estimate.lens
    rays = fit.rays(pixels, most_rad=fit.rays.last_angle_rad)
    modelled = np.sqrt(np.square(uncertainty.pixel_modes(rays)).sum(axis=(1, 2)))
    # Past the outermost corner a lens may do what no prior foresaw, the more so the wider it is.
    seen_px = float(lens.radius(np.array([fit.seen_angle_rad]))[0][0])
    past_px = np.maximum(np.linalg.norm((pixels - lens.centre) / lens.stretch, axis=1) - seen_px, 0)
    unforeseen = UNFORESEEN_SHARE * past_px**2 / max(seen_px, 1.0) * np.minimum(off_axis_rad(rays), 1.0)
    return np.minimum(np.nan_to_num(np.hypot(modelled, unforeseen), nan=np.inf), max(lens.image_size))
