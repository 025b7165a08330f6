"""Names for the types in signatures, and the RMS. Shapes stand in the docstrings."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

# NumPy's stubs lose the element type in most arithmetic, so the names inform the reader and not the checker.
Floats = NDArray[Any]
Ints = NDArray[Any]
Bools = NDArray[Any]
Image = NDArray[Any]  # (height, width) uint8 grey, unless a docstring says otherwise
ImageSize = tuple[int, int]  # width, height in pixels
Progress = Callable[[str, float], None]  # the stage, and the share of the work that is done
Photograph = Callable[[str, str], Image | None]  # a camera's image of a view, by their names: grey or BGR


def rms(values: Floats) -> float:
    """Zero for no values."""
    return float(np.sqrt(np.mean(np.square(values)))) if len(values) else 0.0


def consecutive_groups(count: int, most_groups: int) -> Ints:
    """(count,) the group of each item, for runs of nearly equal length."""
    return np.arange(count) * min(count, most_groups) // max(count, 1)
