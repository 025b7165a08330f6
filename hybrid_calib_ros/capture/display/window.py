"""The optional window for the overlay."""

from __future__ import annotations

import subprocess
import sys

import cv2

from hybrid_calib_ros.basics.arrays import Image

_PROBE = "import cv2; cv2.namedWindow('probe'); cv2.waitKey(1)"


def can_open_window() -> bool:
    """Tried in another process, because OpenCV's Qt backend aborts the one that finds no display."""
    try:
        return subprocess.run([sys.executable, "-c", _PROBE], capture_output=True, timeout=30).returncode == 0
    except (OSError, subprocess.TimeoutExpired):
        return False


class Window:
    """Any thread may set `picture`. Only the main one may call `refresh` and `close`, as GUI toolkits demand."""

    def __init__(self, title: str) -> None:
        self.picture: Image | None = None
        self._title = title

    def refresh(self) -> None:
        picture, self.picture = self.picture, None
        if picture is not None:
            cv2.imshow(self._title, picture)
        cv2.waitKey(1)

    def close(self) -> None:
        cv2.destroyAllWindows()
