"""Generic-parametric hybrid camera calibration. The names in `__all__` are the public interface; see docs/python.md."""

from importlib import import_module
from pkgutil import extend_path
from typing import TYPE_CHECKING, Any

# Lets a source tree find the message modules that colcon generates under the same package name.
__path__ = extend_path(__path__, __name__)

if TYPE_CHECKING:
    from hybrid_calib_ros.calibration import Calibration, calibrate, load
    from hybrid_calib_ros.errors import CalibrationError, InputError
    from hybrid_calib_ros.formats.corners import read_corners
    from hybrid_calib_ros.models.base import CameraModel, ParametricModel
    from hybrid_calib_ros.models.generic import GenericModel
    from hybrid_calib_ros.observations import Observations, View

__all__ = [
    "Calibration",
    "CalibrationError",
    "CameraModel",
    "GenericModel",
    "InputError",
    "Observations",
    "ParametricModel",
    "View",
    "calibrate",
    "load",
    "read_corners",
]
_HOMES = ("errors", "observations", "models.base", "models.generic", "formats.corners", "calibration")


def __getattr__(name: str) -> Any:
    """Load on first use, so that a program which only imports our messages does not pay for SciPy and OpenCV."""
    for home in _HOMES if name in __all__ else ():
        if hasattr(module := import_module(f"{__name__}.{home}"), name):
            return getattr(module, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
