"""A rig as a format holds it, and what several consumers ask of a pair."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from hybrid_calib_ros.basics.arrays import Floats
from hybrid_calib_ros.errors import InputError
from hybrid_calib_ros.formats.exports.base import Form, HeldCamera, HeldRig
from hybrid_calib_ros.models.stereo import StereoPair
from hybrid_calib_ros.records.rig import RigRecord
from hybrid_calib_ros.text.yaml_numbers import plain_name

_LONGEST_NAME = 100


def held_rig(rig: RigRecord, names: Sequence[str], models: Sequence[tuple[Any, Form]]) -> HeldRig:
    cameras: list[HeldCamera] = []
    for name, (model, form) in zip(names, models, strict=True):
        plain = plain_name(name).strip("_")[:_LONGEST_NAME] or f"cam{len(cameras)}"
        plain = f"cam{plain}" if plain[0].isdigit() else plain
        while plain.lower() in (camera.plain_name.lower() for camera in cameras):
            plain += f"_{len(cameras)}"
        ways = (transform(rig, names[0], name), transform(rig, name, names[0]))
        cameras.append(HeldCamera(name, plain, rig.cameras[name], model, form, *ways))
    return HeldRig(rig, tuple(cameras))


def transform(rig: RigRecord, source: str, destination: str) -> Floats:
    """4x4 destination_from_source, with no rounding in what must be exact."""
    matrix = np.eye(4)
    if source != destination:
        matrix[:3] = rig.second_from_first(source, destination)[:3]
    return matrix


def unequal_sizes(rig: RigRecord, names: Sequence[str]) -> str:
    """The cameras with their sizes, if those differ."""
    sizes = {name: rig.cameras[name].image_size for name in names}
    if len(set(sizes.values())) == 1:
        return ""
    return " and ".join(f"{name} is {width}x{height}" for name, (width, height) in sizes.items())


def stereo_pair_for(consumer: str, rig: RigRecord, names: Sequence[str]) -> StereoPair:
    """Raises InputError unless the two have one size and look at the same things."""
    if sizes := unequal_sizes(rig, names):
        raise InputError(
            f"{consumer} takes one image size for both cameras, but {sizes}; "
            "`hybrid-calib rectify` gives a pair of one size"
        )
    first, second = (rig.cameras[name] for name in names)
    try:
        mount = rig.second_from_first(*names)
        return StereoPair.of(first.generic, second.generic, mount, "latlon", lit=(first.lit, second.lit))
    except InputError as error:
        raise InputError(f"{consumer} needs a stereo pair, but {error}") from None
