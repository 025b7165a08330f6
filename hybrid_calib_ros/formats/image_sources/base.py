"""What every source of images gives."""

from __future__ import annotations

import re
from collections.abc import Callable, Generator
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path, PurePath
from typing import Any

import cv2

from hybrid_calib_ros.basics import limits
from hybrid_calib_ros.basics.arrays import Image
from hybrid_calib_ros.errors import InputError
from hybrid_calib_ros.formats.images.depth import to_grey8
from hybrid_calib_ros.formats.images.files import decode_file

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

    def mapped(self, change: Callable[[Frame], Frame | None], **fields: Any) -> ImageSource:
        """With each frame changed, or left out for None, and with these other `fields`."""

        def frames() -> Frames:
            with closing(self.frames()) as own:
                yield from filter(None, map(change, own))

        return replace(self, frames=frames, **fields)


class DamagedEnd(InputError):
    """The source cannot be read any further. The frames so far are sound."""


def frame_name(index: int) -> str:
    return f"frame{index:06d}"


def is_image_name(name: str) -> bool:
    path = PurePath(name)
    return path.suffix.lower() in IMAGE_SUFFIXES and not path.name.startswith(".")  # macOS leaves ._photo.jpg


def decode_image_file(data: bytes) -> Image:
    """The sensor's own rows and columns: an EXIF orientation says how the camera was held, and is ignored."""
    return to_grey8(decode_file(data, cv2.IMREAD_ANYDEPTH | cv2.IMREAD_IGNORE_ORIENTATION))


def natural_order(name: str) -> tuple[list[str], str]:
    """A sort key that puts frame2 before frame10."""
    return [part.zfill(24) if part.isdigit() else part for part in re.split("([0-9]+)", name.lower())], name


def visible_entries(folder: Path) -> list[Path]:
    """In natural order."""
    paths = (path for path in folder.iterdir() if not path.name.startswith("."))
    return sorted(paths, key=lambda path: natural_order(path.name))


def one_camera(names: list[str], topic: str | None, source: str) -> list[str]:
    """The names of one camera's images. A stereo capture has pairs that differ only in 'left' and 'right'."""
    if len(names) > limits.MAX_VIEWS:
        raise InputError(f"{source} holds {len(names)} images; the limit is {limits.MAX_VIEWS}")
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
