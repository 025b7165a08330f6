"""A video file, through OpenCV."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from itertools import count
from pathlib import Path

import cv2
import numpy as np

from hybrid_calib_ros.basics.image_grid import checked_image_size
from hybrid_calib_ros.errors import InputError
from hybrid_calib_ros.formats.image_sources.base import Frame, Frames, ImageSource, frame_name
from hybrid_calib_ros.formats.images.depth import to_grey8

VIDEO_SUFFIXES = frozenset(
    ".mp4 .m4v .mov .avi .mkv .webm .mpg .mpeg .mts .m2ts .ts .wmv .flv .ogv .3gp .h264 .h265 .hevc .mjpg .mjpeg .y4m".split()  # noqa: E501, SIM905
)
_MAX_RATE_HZ, _MAX_FRAME_COUNT = 1000, 1e9  # a stream with no header claims more, and is not believed
_USUAL_RATE_HZ = 30.0
_MAX_BAD_FRAMES = 30  # in a row; OpenCV reports a damaged frame and the end of the file alike


def open_video(path: Path, *, colour: bool = False) -> ImageSource:
    with _opened(path) as video:
        checked_image_size(int(video.get(side)) for side in (cv2.CAP_PROP_FRAME_WIDTH, cv2.CAP_PROP_FRAME_HEIGHT))
        frame_count, rate_hz = video.get(cv2.CAP_PROP_FRAME_COUNT), video.get(cv2.CAP_PROP_FPS)
    frames = partial(_frames, path, rate_hz if 0 < rate_hz <= _MAX_RATE_HZ else _USUAL_RATE_HZ, colour)
    length = int(frame_count) if 0 < frame_count < _MAX_FRAME_COUNT else 0
    return ImageSource(str(path), frames, length, is_recording=True)


@contextmanager
def _opened(path: Path) -> Iterator[cv2.VideoCapture]:
    # A descriptor's name is free of what OpenCV would read as a pattern or a URL, and of bytes that crash it.
    with open(path, "rb") as file:
        plain = str(path.absolute()).isprintable() and "%" not in str(path.absolute())
        video = cv2.VideoCapture(str(path.absolute()) if plain else f"/dev/fd/{file.fileno()}")
        try:
            if not video.isOpened():
                raise InputError(f"{path}: the video is damaged or cut short, or this OpenCV lacks its codec")
            video.set(cv2.CAP_PROP_ORIENTATION_AUTO, 0)  # as with EXIF, keep the sensor's own rows and columns
            yield video
        finally:
            video.release()


def _frames(path: Path, rate_hz: float, colour: bool) -> Frames:
    with _opened(path) as video:
        bad_frames = 0
        for index in count():
            decoded, image = video.read()
            bad_frames = 0 if decoded else bad_frames + 1
            if decoded:
                yield Frame(
                    frame_name(index), partial(np.asarray, image if colour else to_grey8(image)), index / rate_hz
                )
            elif bad_frames > _MAX_BAD_FRAMES:
                return
