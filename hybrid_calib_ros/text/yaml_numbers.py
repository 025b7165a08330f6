"""Numbers and names as text that every YAML reader takes for what it is."""

from __future__ import annotations

import re
from collections.abc import Iterable


def real(value: float) -> str:
    """All digits, and always a decimal point: YAML 1.1 reads 1e-05 as text, and ORB-SLAM3 refuses a real typed as 0."""
    mantissa, mark, exponent = repr(float(value) + 0.0).partition("e")
    return (mantissa if "." in mantissa else mantissa + ".0") + mark + exponent


def reals(values: Iterable[float]) -> str:
    return f"[{', '.join(map(real, values))}]"


def plain_name(name: str) -> str:
    """`name` in the letters, digits and underscores that ROS allows a camera."""
    return re.sub(r"[^A-Za-z0-9_]+", "_", name.strip("/ ")) or "camera"
