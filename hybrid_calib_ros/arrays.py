"""Names for the array types in signatures. Shapes stand in the docstrings."""

from typing import Any

from numpy.typing import NDArray

# NumPy's stubs lose the element type in most arithmetic, so the names inform the reader and not the checker.
Floats = NDArray[Any]
Ints = NDArray[Any]
Bools = NDArray[Any]
Image = NDArray[Any]  # (height, width) uint8 grey, unless a docstring says otherwise
ImageSize = tuple[int, int]  # width, height in pixels
