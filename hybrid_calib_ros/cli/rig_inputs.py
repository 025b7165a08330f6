"""The images or the views that a rig's INPUTs name, for the verbs that take them."""

from __future__ import annotations

import argparse
import logging
import sys
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property

from hybrid_calib_ros.basics.arrays import ImageSize
from hybrid_calib_ros.cli.inputs import tell_of_search
from hybrid_calib_ros.cli.progress import shown_progress
from hybrid_calib_ros.cli.target_flags import target_flags_given, target_from_flags
from hybrid_calib_ros.errors import InputError
from hybrid_calib_ros.formats.any_rig import AnyRig, aliases_of
from hybrid_calib_ros.formats.corners import read_corners
from hybrid_calib_ros.formats.rig_inputs.camera_names import choose_cameras
from hybrid_calib_ros.formats.rig_inputs.corner_files import find_corners, pair_corners
from hybrid_calib_ros.formats.rig_inputs.halves import sample_images
from hybrid_calib_ros.formats.rig_inputs.opening import open_rig_images
from hybrid_calib_ros.formats.rig_inputs.pairing import examples
from hybrid_calib_ros.formats.rig_inputs.rig_images import RigImages
from hybrid_calib_ros.offline.rigs.search import FoundRig, find_rig_views
from hybrid_calib_ros.records.observations import Observations
from hybrid_calib_ros.targets.base import Target
from hybrid_calib_ros.text.sizes import parse_size

_log = logging.getLogger(__name__)


def open_paired(args: argparse.Namespace, rig: AnyRig, *, colour: bool = False) -> RigImages:
    """The images of `args.inputs` under the names of the rig's cameras. Prints how they were paired."""
    cameras = aliases_of(rig, args.cameras)
    sizes = {name: rig.cameras[name].image_size for name in cameras}
    return _told(open_rig_images(args.inputs, cameras=cameras, topics=_topics(args), sizes=sizes, colour=colour))


class RigInput:
    """Its `cameras` are known at once, each with its other names. `views` does the slow work."""

    def __init__(self, args: argparse.Namespace, rig: AnyRig | None = None) -> None:
        self._args, self._images = args, None
        if absent := [path for path in args.inputs if not path.exists()]:
            raise InputError(f"cannot read {absent[0]}: there is no such file or folder")
        wanted = aliases_of(rig, args.cameras) if rig else dict.fromkeys(args.cameras or (), ())
        if corners := find_corners(args.inputs, prefer_images=target_flags_given(args)):
            where = examples([str(path) for path in args.inputs])
            chosen, notes = choose_cameras(dict.fromkeys(corners, ()), wanted, where, all_needed=not rig)
            _say(notes)
            self._corners = {name: corners[own] for name, own in chosen.items()}
            self.cameras: dict[str, Sequence[str]] = dict.fromkeys(chosen, ())
        else:
            self._images = open_paired(args, rig) if rig else self._open(wanted)
            self.cameras = {name: self._images.aliases.get(name, ()) for name in self._images.sources}
        self._stated = _stated_sizes(args.image_size, list(self.cameras))

    @cached_property
    def _target(self) -> Target:
        return target_from_flags(self._args)

    def _open(self, wanted: Mapping[str, Sequence[str]]) -> RigImages:
        args = self._args
        return _told(open_rig_images(args.inputs, cameras=wanted, topics=_topics(args), target=self._target))

    def sizes(self) -> dict[str, ImageSize]:
        """As far as they are known before the search."""
        if not self._images:
            held = {name: each.image_size for name, each in self._corners.items() if isinstance(each, Observations)}
            return self._stated | held
        firsts = {
            name: next(sample_images(source, source.count), None) for name, source in self._images.sources.items()
        }
        return {name: (image.shape[1], image.shape[0]) for name, image in firsts.items() if image is not None}

    def views(self, default_sizes: Mapping[str, ImageSize]) -> tuple[dict[str, Observations], FoundRig | None]:
        """The views, named as their instants, and the search that found them if the input was images."""
        found = self._search(self._images) if self._images else None
        cameras = found.observations if found else self._read({**default_sizes, **self._stated})
        for name, size in self._stated.items():
            if size != (real := cameras[name].image_size):
                raise InputError("--image-size is {}x{}, but the images of {} are {}x{}".format(*size, name, *real))
        return cameras, found

    def _search(self, images: RigImages) -> FoundRig:
        with shown_progress() as progress:
            found = find_rig_views(images, self._target, threads=self._args.threads, progress=progress)
        _say(found.notes, found.warnings)
        for name, own in found.cameras.items():
            files = {instant: each.get(name) for instant, each in found.images.pairing.instants.items()}
            skipped = tuple(replace(each, view=files[each.view] or each.view) for each in own.skipped)
            tell_of_search(replace(own, skipped=skipped), f"{name}: ")
        return found

    def _read(self, sizes: Mapping[str, ImageSize]) -> dict[str, Observations]:
        cameras = {}
        for name, source in self._corners.items():
            if not isinstance(source, Observations) and name not in sizes:
                raise InputError(
                    f"{source} does not hold the image's size: add --image-size WIDTHxHEIGHT, or one for each camera "
                    "with commas between them. To search the images instead, describe the board"
                )
            cameras[name] = source if isinstance(source, Observations) else read_corners(source, sizes[name])
        cameras, pairing = pair_corners(cameras)
        _say((f"{name}: {len(each.views)} views" for name, each in cameras.items()))
        _say(pairing.describe(), pairing.warnings)
        return cameras


def _topics(args: argparse.Namespace) -> list[str]:
    return [topic for given in args.topics or () for topic in given.replace(",", " ").split()]


def _stated_sizes(text: str | None, cameras: Sequence[str]) -> dict[str, ImageSize]:
    sizes = [parse_size(each, "--image-size") for each in text.split(",")] if text else []
    if len(sizes) not in (0, 1, len(cameras)):
        raise InputError(f"--image-size has {len(sizes)} sizes; give one, or one each for {', '.join(cameras)}")
    return dict(zip(cameras, sizes * len(cameras), strict=False))


def _told(images: RigImages) -> RigImages:
    _say(images.describe(), images.pairing.warnings)
    return images


def _say(lines: Iterable[str], warnings: Iterable[str] = ()) -> None:
    for line in lines:
        print(line, file=sys.stderr)
    for warning in warnings:
        _log.warning("%s", warning)
