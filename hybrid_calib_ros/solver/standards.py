"""What a good calibration must reach. Capture aims for it, and the verdict holds the result to it."""

import numpy as np

from hybrid_calib_ros.arrays import ImageSize

LEAST_VIEWS = 5
LEAST_COVERED_SHARE = 0.7  # of the lit image
LEAST_TILT_RAD = np.radians(8)  # RMS spread of the boards' normals
_LEAST_TOLERANCE_PX, _TOLERANCE_OF_DIAGONAL, _TOLERANCE_RAD = 1.0, 0.0005, 0.0005


def tolerance_px(image_size: ImageSize, focal_px: float) -> float:
    """The RMS error allowed over the covered image: a pixel, or more where pixels are very small or rays very dense."""
    return float(max(_LEAST_TOLERANCE_PX, _TOLERANCE_OF_DIAGONAL * np.hypot(*image_size), _TOLERANCE_RAD * focal_px))
