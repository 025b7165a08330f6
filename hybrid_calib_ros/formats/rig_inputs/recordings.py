"""A rig's recordings: bags with a topic for each camera, and a video for each."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import replace
from itertools import islice
from pathlib import Path

from hybrid_calib_ros.errors import InputError
from hybrid_calib_ros.formats.image_sources.bag import Bag
from hybrid_calib_ros.formats.image_sources.base import DamagedEnd, ImageSource, frame_name, natural_order
from hybrid_calib_ros.formats.rig_inputs.by_stamp import Stamps, never_meet, pair_by_stamp
from hybrid_calib_ros.formats.rig_inputs.camera_names import DEPTH_WORDS, names_of_paths, names_of_topics
from hybrid_calib_ros.formats.rig_inputs.pairing import Pairing
from hybrid_calib_ros.formats.rig_inputs.words import values_of
from hybrid_calib_ros.launching.camera_names import is_our_output

_PROCESSED = re.compile(r"image_(mono|color|rect|rect_color)")  # by image_proc, from the image_raw beside it


def open_bags(paths: Sequence[Path], topics: Sequence[str]) -> tuple[dict[str, tuple[str, ImageSource]], list[str]]:
    """Each camera's topic and images, and the topics that were passed over. With no `topics`, all are taken."""
    bags = [Bag(path) for path in paths]
    held = [(bag, topic) for bag in bags for topic in sorted(bag.cameras, key=natural_order)]
    if topics:
        chosen = [each for topic in dict.fromkeys(topics) for each in _holding(bags, topic)]
    else:
        chosen = [(bag, topic) for bag, topic in held if not _is_derived(topic, bag.cameras)] or held
    names = [topic for _, topic in chosen]
    if len(set(names)) == len(names):
        cameras = names_of_topics(names)
    elif len({bag for bag, _ in chosen}) == len(chosen):
        cameras = names_of_paths([bag.path for bag, _ in chosen])
    else:
        twice = next(topic for topic in names if names.count(topic) > 1)
        raise InputError(f"several of the bags hold {twice}: give one of them, or merge them first")
    passed_over = [] if topics else [topic for bag, topic in held if (bag, topic) not in chosen]
    return {
        name: (topic, bag.images(topic if topics else bag.cameras[topic]))
        for name, (bag, topic) in zip(cameras, chosen, strict=True)
    }, passed_over


def _holding(bags: Sequence[Bag], topic: str) -> list[tuple[Bag, str]]:
    if found := [(bag, topic) for bag in bags if bag.has(topic)]:
        return found
    listing = ", ".join(sorted({camera for bag in bags for camera in bag.cameras}))
    raise InputError(f"there are no images on {topic}; the image topics are {listing}")


def _is_derived(topic: str, topics: Collection[str]) -> bool:
    space, _, last = topic.rpartition("/")
    is_processed = bool(_PROCESSED.fullmatch(last)) and f"{space}/image_raw" in topics
    return is_processed or is_our_output(topic) or not DEPTH_WORDS.isdisjoint(values_of(topic))


def pair_bags(sources: Mapping[str, ImageSource]) -> Pairing:
    return _paired({camera: read_stamps(source) for camera, source in sources.items()}, "by stamp")


def pair_videos(sources: Mapping[str, ImageSource], late_s: Mapping[str, float] | None = None) -> Pairing:
    """`late_s` is how long after the first camera's each video was started."""
    stamps = {
        camera: {name: time_s + (late_s or {}).get(camera, 0.0) for name, time_s in video_times(source).items()}
        for camera, source in sources.items()
    }
    return replace(
        _paired(stamps, "by the board's motion" if late_s else "by the time since each video's start"), warnings=()
    )


def _paired(stamps: Mapping[str, Stamps], method: str) -> Pairing:
    if empty := [camera for camera, own in stamps.items() if not own]:
        raise InputError(f"no image of {empty[0]} can be read")
    pairing = pair_by_stamp(stamps, method, numbered=True)
    if apart := pairing.apart():
        raise never_meet(stamps, apart)
    return pairing


def read_stamps(source: ImageSource, most: int | None = None) -> Stamps:
    stamps = {}
    with suppress(DamagedEnd), closing(source.frames()) as frames:  # whoever reads the images will tell of it
        for frame in islice(frames, most):
            stamps[frame.name] = frame.time_s or 0.0
    return stamps


def video_times(source: ImageSource) -> Stamps:
    """From its length and its rate, which spares decoding it once more."""
    first = read_stamps(source, 2 if source.count else None)
    if not source.count or list(first) != [frame_name(0), frame_name(1)]:
        return read_stamps(source) if source.count else first
    return {frame_name(index): index * first[frame_name(1)] for index in range(source.count)}
