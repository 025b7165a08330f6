"""A rig's images, paired: camera by camera for the search of a board, or instant by instant."""

from __future__ import annotations

import logging
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass

import numpy as np

from hybrid_calib_ros.basics.arrays import Image
from hybrid_calib_ros.errors import InputError
from hybrid_calib_ros.formats.image_sources.base import DamagedEnd, Frame, Frames, ImageSource
from hybrid_calib_ros.formats.rig_inputs.pairing import Pairing

_log = logging.getLogger(__name__)
_RECORDED_FRAMES, _RECORDED_INTERVAL_S = 100, 0.25  # so many stamped files, so close in time, are a recording


@dataclass(frozen=True, eq=False)
class RigImages:
    """`sources` have their frames under their own names, which `pairing` takes to the instants'.

    Videos have `no_clock`: they are paired as if they had been started together.
    """

    sources: Mapping[str, ImageSource]
    pairing: Pairing
    aliases: Mapping[str, Sequence[str]]  # each camera's other names, such as its topic
    no_clock: bool = False

    @property
    def is_recording(self) -> bool:
        if all(source.is_recording for source in self.sources.values()):
            return True
        times_s = np.sort(list(self.pairing.times_s.values()))
        return len(times_s) > _RECORDED_FRAMES and bool(np.median(np.diff(times_s)) < _RECORDED_INTERVAL_S)

    def describe(self) -> Iterator[str]:
        for camera, source in self.sources.items():
            yield f"{camera}: {len(self.pairing.instants_of(camera))} images of {source.description}"
        yield from self.pairing.describe()

    def of_camera(self, camera: str, instants: Collection[str] | None = None) -> ImageSource:
        """Its images at the `instants`, or all, under the instants' names."""
        is_recording = self.is_recording
        wanted = set(self.pairing.instants if instants is None else instants)
        names = {name: instant for name, instant in self.pairing.instants_of(camera).items() if instant in wanted}

        def renamed(frame: Frame) -> Frame | None:
            if not (instant := names.get(frame.name)):
                return None
            return Frame(instant, frame.load, self.pairing.times_s[instant] if is_recording else None)

        return self.sources[camera].mapped(renamed, count=len(names), is_recording=is_recording)

    def image(self, camera: str, instant: str) -> Image | None:
        with closing(self.of_camera(camera, [instant]).frames()) as frames:
            return frame.load() if (frame := _next_frame(frames)) else None

    def frames(self, instants: Sequence[str]) -> Iterator[tuple[str, dict[str, Frame]]]:
        """Each instant with its cameras' frames. The sources are read in step, so few frames are held at a time."""
        early: dict[str, dict[str, Frame]] = {camera: {} for camera in self.sources}
        with ExitStack() as stack:
            streams = {
                camera: stack.enter_context(closing(self.of_camera(camera, instants).frames())) for camera in early
            }
            for instant in instants:
                for camera in self.pairing.instants[instant]:
                    while instant not in early[camera] and (frame := _next_frame(streams[camera])):
                        early[camera][frame.name] = frame
                yield instant, {camera: held.pop(instant) for camera, held in early.items() if instant in held}

    def instants(self, most: int | None = None) -> Iterator[dict[str, Image]]:
        """The images, by camera, of the instants that two or more have. `most` takes so many from all along."""
        shared = self.pairing.shared
        places = np.linspace(0, len(shared) - 1, min(most or len(shared), len(shared))).round().astype(int)
        for instant, frames in self.frames([shared[place] for place in places]):
            images = {}
            for camera, frame in frames.items():
                try:
                    images[camera] = frame.load()
                except InputError as error:
                    _log.warning("left out %s of %s: %s", self.pairing.instants[instant][camera], camera, error)
            if len(images) > 1:
                yield images


def _next_frame(frames: Frames) -> Frame | None:
    try:
        return next(frames, None)
    except DamagedEnd as error:
        _log.warning("%s; the images before the damage are used", error)
        return None
