"""The part of an image that a board's points span."""

from __future__ import annotations

import cv2
import numpy as np

from hybrid_calib_ros.basics.arrays import Bools, Floats


def span_px(pixels: Floats) -> float:
    """How large a board looks: the root of the area within its `pixels` (N, 2)."""
    return float(np.sqrt(cv2.contourArea(cv2.convexHull(pixels.astype(np.float32)))))


def lie_within(points: Floats, pixels: Floats, margin_px: float = 0.0) -> Bools:
    """Which `points` (P, 2) are inside the convex hull of `pixels` (N, 2), or within `margin_px` of its sides."""
    hull = cv2.convexHull(pixels.astype(np.float32))[:, 0].astype(float)
    if len(hull) < 3:
        return np.zeros(len(points), bool)
    sides = np.roll(hull, -1, axis=0) - hull
    outwards = sides[:, ::-1] * (1, -1) / np.hypot(*sides.T)[:, None]
    return (points @ outwards.T <= (hull * outwards).sum(axis=1) + margin_px).all(axis=1)
