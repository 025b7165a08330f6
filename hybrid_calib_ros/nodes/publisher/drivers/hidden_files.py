"""The file of a driver that shows no calibration. A hand-over overwrites it, and it may hold one all the same.

v4l2_camera publishes zeros while its file is for another image size.
"""

from __future__ import annotations

import glob
import zlib
from contextlib import suppress
from pathlib import Path

from ament_index_python.packages import get_package_share_directory

from hybrid_calib_ros.errors import InputError
from hybrid_calib_ros.formats.atomic import write_atomically
from hybrid_calib_ros.recalibration.store import home_folder
from hybrid_calib_ros.text.files import read_bytes

_DEFAULT_URL = "file://${ROS_HOME}/camera_info/${NAME}.yaml"  # camera_info_manager's
_SUFFIXES = (".yaml", ".yml", ".ini")  # those that it can write
_MOST_BYTES = 100_000  # a calibration has under 1000


def copy_files(url: str, folder: Path) -> None:
    """Copy what a camera_info_url names on this machine. Raises OSError.

    The graph does not show the driver's ${NAME}, so every file that it could stand for is copied.
    """
    scheme, _, path = (url or _DEFAULT_URL).partition("://")
    if scheme.lower() == "package":
        package, _, inside = path.partition("/")
        with suppress(LookupError, ValueError):
            path = f"{get_package_share_directory(package)}/{inside}"
    pattern = glob.escape(path.replace("${ROS_HOME}", str(home_folder().parent))).replace("${NAME}", "*")
    for file in map(Path, glob.glob(pattern)):
        if file.is_absolute() and file.suffix.lower() in _SUFFIXES and file.is_file():
            with suppress(InputError):
                data = read_bytes(file, _MOST_BYTES)
                write_atomically(folder / f"{file.stem}-{zlib.crc32(data):08x}{file.suffix}", data)
