"""A stereo camera's frames that hold both images, side by side or one above the other."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Collection, Iterator
from contextlib import closing, suppress
from dataclasses import replace
from functools import partial
from itertools import islice

import numpy as np

from hybrid_calib_ros.basics.arrays import Image, ImageSize
from hybrid_calib_ros.errors import InputError
from hybrid_calib_ros.formats.image_sources.base import DamagedEnd, Frame, ImageSource
from hybrid_calib_ros.targets.base import Target
from hybrid_calib_ros.targets.footprint import span_px

# By the axis of an image's array that is halved.
_SIDES = {1: ("left", "right"), 0: ("top", "bottom")}

_FRAMES_TO_TRY, _FRAMES_TO_TELL = 40, 3
_LEAST_COMMON_CORNERS = 0.5  # a board that lies across the middle shows other corners in each half
_LEAST_SIZE_RATIO = 0.5  # a smaller board is another, on a wall or a monitor


def halves(source: ImageSource, axis: int) -> dict[str, ImageSource]:
    def halved(second: bool, frame: Frame) -> Frame:
        return replace(frame, load=partial(_load_half, frame.load, axis, second))

    return {
        side: source.mapped(partial(halved, second), description=f"the {side} half of {source.description}")
        for side, second in zip(_SIDES[axis], (False, True), strict=True)
    }


def axis_by_size(source: ImageSource, sizes: Collection[ImageSize]) -> int | None:
    """The axis along which the frames are twice as long as a calibrated camera's images."""
    for image in islice(sample_images(source, source.count), 1):
        if image.shape[1::-1] not in sizes:
            return next((axis for axis in _SIDES if _half(image, axis, False).shape[1::-1] in sizes), None)
    return None


def axis_by_board(source: ImageSource, target: Target) -> int | None:
    """The axis whose halves both show the board."""
    votes: Counter[int] = Counter()
    for image in sample_images(source, _FRAMES_TO_TRY):
        axes = sorted(_SIDES, key=lambda axis: -votes[axis])
        votes.update(islice((axis for axis in axes if _is_in_both(image, axis, target)), 1))
        if votes and max(votes.values()) >= min(_FRAMES_TO_TELL, source.count or _FRAMES_TO_TELL):
            return max(votes, key=votes.__getitem__)
    return None


def sample_images(source: ImageSource, count: int) -> Iterator[Image]:
    """About `count` from all along the source, without those that cannot be read."""
    with suppress(DamagedEnd), closing(source.frames()) as frames:
        for frame in islice(frames, 0, None, max(source.count // max(count, 1), 1)):
            with suppress(InputError):
                yield frame.load()


def _is_in_both(image: Image, axis: int, target: Target) -> bool:
    first = target.detect(_half(image, axis, False))
    if not first or not (second := target.detect(_half(image, axis, True))):
        return False
    smaller, larger = sorted((span_px(first.pixels), span_px(second.pixels)))
    common = len(np.intersect1d(first.ids, second.ids)) / max(len(first.ids), len(second.ids))
    return common > _LEAST_COMMON_CORNERS and smaller > _LEAST_SIZE_RATIO * larger


def _load_half(load: Callable[[], Image], axis: int, second: bool) -> Image:
    return _half(load(), axis, second)


def _half(image: Image, axis: int, second: bool) -> Image:
    length = image.shape[axis] // 2
    return image.take(np.arange(length) + second * (image.shape[axis] - length), axis=axis)
