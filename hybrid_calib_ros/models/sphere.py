"""The two steps from which the unified models are built: a shifted unit sphere, and a blend of depth and distance."""

from __future__ import annotations

import numpy as np

from hybrid_calib_ros.basics.arrays import Floats


def onto_sphere(directions: Floats, xi: float) -> Floats:
    """Where directions (3, N) from the point (0, 0, -xi) leave the unit sphere. NaN where they miss it."""
    x, y, z = directions
    side = x * x + y * y
    hit = directions * ((z * xi + np.sqrt(z * z + (1 - xi * xi) * side)) / (z * z + side))
    hit[2] -= xi
    return hit


def angle_on_sphere(angle_rad: float, xi: float) -> float:
    """The angle from the axis, at the sphere's centre, of what is seen within `angle_rad` from (0, 0, -xi)."""
    if xi <= -1:
        return 0.0
    if xi >= 1 and angle_rad >= np.arcsin(1 / xi):  # from outside, the sphere ends at its tangent
        return float(np.arccos(-1 / xi))
    return float(angle_rad + np.arcsin(xi * np.sin(angle_rad)))


def blend_end_rad(alpha: float) -> float:
    """The angle at which rho / (alpha |p| + (1 - alpha) z) has its pole (alpha up to 1/2) or its fold (above)."""
    return float(np.arccos(-alpha / (1 - alpha) if alpha <= 0.5 else -(1 - alpha) / alpha))


def blend_depth(squared_radius: Floats, alpha: float) -> Floats:
    """The z for which alpha |p| + (1 - alpha) z = 1, given x^2 + y^2. NaN past the fold."""
    root = np.sqrt(1 - (2 * alpha - 1) * squared_radius)
    return (1 - alpha * alpha * squared_radius) / (alpha * root + 1 - alpha)
