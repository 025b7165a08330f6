"""A fast, rough calibration, for guidance during capture."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from hybrid_calib_ros.basics.arrays import Floats
from hybrid_calib_ros.errors import CalibrationError
from hybrid_calib_ros.models.base import ParametricModel
from hybrid_calib_ros.models.equidistant import Equidistant
from hybrid_calib_ros.records.observations import Observations
from hybrid_calib_ros.solver.adjustment.bundle import Bundle, Estimate, Prior
from hybrid_calib_ros.solver.adjustment.corners import Corners
from hybrid_calib_ros.solver.adjustment.lens_rays import LensRays, off_axis_rad
from hybrid_calib_ros.solver.adjustment.noise import Noise, typical_noise_px
from hybrid_calib_ros.solver.adjustment.screening import screen
from hybrid_calib_ros.solver.camera_problem import adjust
from hybrid_calib_ros.solver.stages.initial_poses import initial_poses

CORNERS_A_VIEW, SEEN_QUANTILE, TAIL = 64, 0.99, 8.0
MOST_EXTRAPOLATION_RAD = 0.4
# The prior's deviations, loose enough for any lens: fy - fx over f, the centre over the image, a term at the edge.
ASPECT_STD, CENTRE_STD, TERM_STD = 0.2, 0.1, 0.02
LEAST_NOISE_FREEDOM = 0.25  # the share of the noise that the residuals of very few corners are taken to keep


@dataclass(frozen=True)
class QuickFit:
    model: ParametricModel  # equidistant, which holds any lens roughly
    poses: dict[str, Floats]  # 4x4 camera_from_board of each view that can fix one
    noise_px: float  # of each coordinate


def quick_fit(observations: Observations) -> QuickFit:
    """A robust bundle adjustment. Where the views leave the lens open, it stays near an ideal one."""
    views = screen(observations.views)[0]
    if not views:
        raise CalibrationError("no view has enough corners for a pose")
    corners = Corners.of(views)
    start = initial_poses(corners, observations.image_size)
    lens, corners = start.lens, corners.thinned(CORNERS_A_VIEW)
    seen = np.quantile(off_axis_rad(start.poses.place(corners)), SEEN_QUANTILE)
    # Following the ideal lens out to the image's corners keeps the polynomial from folding short of them.
    far = LensRays(lens, seen).angles(np.array([np.hypot(*observations.image_size) / 2]))[0]
    angles = np.linspace(0, min(max(far, seen), seen + MOST_EXTRAPOLATION_RAD), 50)[1:]
    powers = np.arange(2, 9, 2)
    excess = np.nan_to_num(lens.radius(angles)[0] / lens.focal_px / angles - 1)
    terms = np.linalg.lstsq(angles[:, None] ** powers, excess, rcond=1e-6)[0]
    model: ParametricModel = Equidistant(
        observations.image_size, np.r_[lens.focal_px * lens.stretch, lens.centre, terms]
    )

    deviation = np.diag(
        np.r_[0, ASPECT_STD * lens.focal_px, CENTRE_STD * np.array(lens.image_size), TERM_STD / angles[-1] ** powers]
    )
    deviation[:2, 0] = lens.focal_px
    bundle = Bundle(corners, Noise(1.0), Prior(deviation, np.ones(8)))
    estimate = Estimate(model, start.poses, np.zeros(8))
    bundle = replace(bundle, noise=Noise(typical_noise_px(bundle.squares(estimate)), TAIL))
    estimate = adjust(bundle, estimate, 10, 1e-4)
    freedom = max(1 - (3 * len(views) + 3) / len(corners.view), LEAST_NOISE_FREEDOM)
    noise_px = typical_noise_px(bundle.squares(estimate) / freedom)
    return QuickFit(estimate.lens, dict(zip(corners.names, estimate.poses.matrices(), strict=True)), noise_px)
