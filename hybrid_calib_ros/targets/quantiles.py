"""Order statistics of small arrays. NumPy's own spend ten times as long on their arguments as on the numbers."""

from __future__ import annotations

import numpy as np

from hybrid_calib_ros.basics.arrays import Floats


def quantile(values: Floats, share: float) -> float:
    """Of all the elements, interpolated. There must be some, and no NaN."""
    ordered = np.sort(values, axis=None)
    below, rest = divmod(share * (len(ordered) - 1), 1)
    low = float(ordered[int(below)])
    return low + rest * (float(ordered[int(below) + 1]) - low) if rest else low


def median(values: Floats) -> float:
    return quantile(values, 0.5)
