"""Generic-parametric hybrid camera calibration. The names in `__all__` are the public interface; see docs/python.md."""

from importlib import import_module
from pkgutil import extend_path
from typing import TYPE_CHECKING, Any

# Lets a source tree find the message modules that colcon generates under the same package name.
__path__ = extend_path(__path__, __name__)

if TYPE_CHECKING:
    from hybrid_calib_ros.calibration import Calibration, calibrate, load
    from hybrid_calib_ros.drift.check import check_rig
    from hybrid_calib_ros.errors import CalibrationError, InputError
    from hybrid_calib_ros.formats.corners import read_corners, write_corners
    from hybrid_calib_ros.formats.foreign_calibration import read_camera
    from hybrid_calib_ros.formats.target_file import read_target
    from hybrid_calib_ros.models.base import CameraModel, ParametricModel
    from hybrid_calib_ros.models.generic import GenericModel
    from hybrid_calib_ros.models.rectification import Rectifier
    from hybrid_calib_ros.offline.search import find_views
    from hybrid_calib_ros.offline.two_passes import calibrate_found
    from hybrid_calib_ros.quality.comparison import compare
    from hybrid_calib_ros.recalibration.check.lens import check
    from hybrid_calib_ros.records.observations import Observations, View
    from hybrid_calib_ros.rig import Rig, calibrate_rig, load_rig
    from hybrid_calib_ros.targets import make_target

__all__ = [
    "Calibration",
    "CalibrationError",
    "CameraModel",
    "GenericModel",
    "InputError",
    "Observations",
    "ParametricModel",
    "Rectifier",
    "Rig",
    "View",
    "calibrate",
    "calibrate_found",
    "calibrate_rig",
    "check",
    "check_rig",
    "compare",
    "find_views",
    "load",
    "load_rig",
    "make_target",
    "read_camera",
    "read_corners",
    "read_target",
    "write_corners",
]
_HOMES = (
    "errors",
    "records.observations",
    "models.base",
    "models.generic",
    "formats.corners",
    "models.rectification",
    "calibration",
    "rig",
    "targets",
    "formats.target_file",
    "formats.foreign_calibration",
    "quality.comparison",
    "recalibration.check.lens",
    "drift.check",
    "offline.search",
    "offline.two_passes",
)


def __getattr__(name: str) -> Any:
    """Load on first use, so that a program which only imports our messages does not pay for SciPy and OpenCV."""
    for home in _HOMES if name in __all__ else ():
        if hasattr(module := import_module(f"{__name__}.{home}"), name):
            return getattr(module, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
