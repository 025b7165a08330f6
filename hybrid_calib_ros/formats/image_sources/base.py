"""What every source of images gives."""

from __future__ import annotations

import re
from collections.abc import Callable, Generator, Iterable
from dataclasses import dataclass
from pathlib import PurePath

import cv2
import numpy as np

from hybrid_calib_ros.basics.arrays import Image
from hybrid_calib_ros.basics.image_grid import checked_image_size
from hybrid_calib_ros.errors import InputError
from hybrid_calib_ros.formats.images.depth import to_grey8
from hybrid_calib_ros.formats.images.header import check_encoded_image

IMAGE_SUFFIXES = frozenset(
    ".png .jpg .jpeg .jpe .jfif .tif .tiff .bmp .dib .pgm .ppm .pnm .pbm .pam .pfm .webp .jp2 .avif .gif".split()  # noqa: SIM905
)
_STEREO_SHARE = 0.5  # of the names must pair up; a few may say 'left' and 'right' of where the board was held
_STEREO_SIDE = re.compile(r"(?<![a-z])(left|right)(?![a-z])")


@dataclass(frozen=True)
class Frame:
    """`load` is picklable, and decodes the image or raises InputError. Only recordings have `time_s`."""

    name: str
    load: Callable[[], Image]
    time_s: float | None = None


Frames = Generator[Frame, None, None]


@dataclass(frozen=True)
class ImageSource:
    """`frames()` streams the same frames on each call. `count` may be an estimate, and is 0 where there is none."""

    description: str
    frames: Callable[[], Frames]
    count: int
    is_recording: bool


class DamagedEnd(InputError):
    """The source cannot be read any further. The frames so far are sound."""


def frame_name(index: int) -> str:
    return f"frame{index:06d}"


def is_image_name(name: str) -> bool:
    path = PurePath(name)
    return path.suffix.lower() in IMAGE_SUFFIXES and not path.name.startswith(".")  # macOS leaves ._photo.jpg


def decode_image_file(data: bytes) -> Image:
    """The sensor's own rows and columns: an EXIF orientation says how the camera was held, and is ignored."""
    check_encoded_image(data)
    try:
        image = cv2.imdecode(np.frombuffer(data, np.uint8), cv2.IMREAD_ANYDEPTH | cv2.IMREAD_IGNORE_ORIENTATION)
    except cv2.error:
        image = None
    if image is None:
        raise InputError("the file is damaged, or in a format that this OpenCV cannot read")
    checked_image_size(image.shape[1::-1])
    return to_grey8(image)


def natural_order(name: str) -> tuple[list[str], str]:
    """A sort key that puts frame2 before frame10."""
    return [part.zfill(24) if part.isdigit() else part for part in re.split("([0-9]+)", name.lower())], name


def one_camera(names: Iterable[str], topic: str | None, source: str) -> list[str]:
    """The names of one camera's images. A stereo capture has pairs that differ only in 'left' and 'right'."""
    names = list(names)
    sides: dict[str, dict[str, str]] = {"left": {}, "right": {}}
    for name in names:
        if match := _STEREO_SIDE.search(name.lower()):
            sides[match[1]][_STEREO_SIDE.sub("", name.lower())] = name
    if topic is None:
        if 2 * len(sides["left"].keys() & sides["right"].keys()) > _STEREO_SHARE * len(names):
            raise InputError(
                f"{source} holds the images of two cameras; choose with --topic left or --topic right, or calibrate "
                "both with `hybrid-calib rig`"
            )
        return names
    chosen = set(sides.get(topic.lower(), {}).values())
    if not chosen:
        raise InputError(f"--topic chooses a bag's topic, or left or right images, and {source} has no {topic!r}")
    return [name for name in names if name in chosen]
