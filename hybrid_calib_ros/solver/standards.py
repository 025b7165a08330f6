"""What a good calibration must reach. Capture aims for it, and the verdict holds the result to it."""

import numpy as np

from hybrid_calib_ros.basics.arrays import ImageSize

LEAST_VIEWS = 5
LEAST_SHARED_INSTANTS = 3  # of two cameras: one cannot tell which way up a plain board was, nor two outvote a bad one
LEAST_COVERED_SHARE = 0.7  # of the lit image
LEAST_TILT_RAD = np.radians(8)  # RMS spread of the boards' normals
_LEAST_TOLERANCE_PX, _TOLERANCE_OF_DIAGONAL, _TOLERANCE_RAD = 1.0, 0.0005, 0.0005
_MOST_OF_DIAGONAL = 0.005  # or the angle would excuse any error at all on a nearly telecentric lens


def tolerance_px(image_size: ImageSize, focal_px: float) -> float:
    """The RMS error allowed over the covered image: a pixel, or more where pixels are very small or rays very dense."""
    diagonal_px = np.hypot(*image_size)
    by_angle_px = min(_TOLERANCE_RAD * focal_px, _MOST_OF_DIAGONAL * diagonal_px)
    return float(max(_LEAST_TOLERANCE_PX, _TOLERANCE_OF_DIAGONAL * diagonal_px, by_angle_px))
