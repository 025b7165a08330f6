"""A calibration's error against the simulated truth."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from scipy.spatial import Delaunay
from scipy.spatial.transform import Rotation

from hybrid_calib_ros.basics.arrays import Floats
from hybrid_calib_ros.basics.image_grid import cell_centres, grid_shape
from hybrid_calib_ros.models.base import CameraModel
from hybrid_calib_ros.records.observations import Observations
from hybrid_calib_ros.simulation.lenses import SimulatedLens


def probe_pixels(lens: SimulatedLens, within: Observations | None = None) -> Floats:
    """(N, 2) pixels spread evenly over the lit image, or over its part inside the hull of the corners."""
    pixels = cell_centres(lens.image_size, grid_shape(lens.image_size, 48))
    pixels = pixels[lens.lit(pixels)]
    if within is None:
        return pixels
    return pixels[Delaunay(np.vstack([view.pixels for view in within.views])).find_simplex(pixels) >= 0]


def ray_error_px(model: CameraModel, lens: CameraModel, pixels: Floats, *, aligned: bool = False) -> float:
    """RMS angle between the model's rays and the true ones, in the true lens's pixels. Infinite where it has none.

    The frames are compared as they are, or with `aligned` after the best rotation.
    """
    rays, true_rays = model.unproject(pixels), lens.unproject(pixels)
    slopes = lens.project_with_jacobian(true_rays)[1]
    usable = np.isfinite(slopes).all(axis=(1, 2))
    rays, true_rays, slopes = rays[usable], true_rays[usable], slopes[usable]
    if not np.isfinite(rays).all():
        return float("inf")
    errors = np.einsum("nij,nj->ni", slopes, rays - true_rays).ravel()
    if aligned:
        turns = np.cross(rays[:, None], slopes).reshape(-1, 3)
        errors -= turns @ np.linalg.lstsq(turns, errors, rcond=None)[0]
    return float(np.sqrt(2 * np.mean(errors**2)))


def pose_errors(
    poses: Mapping[str, Floats], truth: Mapping[str, Floats], *, aligned: bool = False
) -> tuple[float, float]:
    """Mean error of the boards' rotations (rad) and positions (m), as they are or after the best common rotation."""
    found, true = (np.array([source[name] for name in poses]) for source in (poses, truth))
    turns = Rotation.from_matrix(found[:, :3, :3]) * Rotation.from_matrix(true[:, :3, :3]).inv()
    back = turns.mean().inv() if aligned else Rotation.identity()
    shifts = back.apply(found[:, :3, 3]) - true[:, :3, 3]
    return float((back * turns).magnitude().mean()), float(np.linalg.norm(shifts, axis=1).mean())
