"""Gives a rig from files the names that its cameras have on the robot."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace

from hybrid_calib_ros.errors import InputError
from hybrid_calib_ros.formats.rig_inputs.camera_names import match_cameras
from hybrid_calib_ros.records.rig import RigRecord, rig_identity


def named_as(record: RigRecord, names: Sequence[str]) -> RigRecord:
    """Other names give it another id.

    `left` becomes `stereo_left`. Names that have nothing in common, such as `cam0` and `front`, go by their order.
    """
    if len(names) != len(record.cameras):
        raise InputError(f"the rig has the cameras {', '.join(record.cameras)}, but {len(names)} topics are given")
    if set(names) == set(record.cameras):
        return record
    renamed = _new_names(list(record.cameras), names)
    cameras = {renamed[name]: replace(camera, camera_name=renamed[name]) for name, camera in record.cameras.items()}
    camera_from_rig = {renamed[name]: mount for name, mount in record.camera_from_rig.items()}
    return replace(
        record,
        id=rig_identity(cameras, camera_from_rig),
        cameras=cameras,
        camera_from_rig=camera_from_rig,
        mounts={renamed[name]: mount for name, mount in record.mounts.items()},
        overlaps=tuple(replace(o, first=renamed[o.first], second=renamed[o.second]) for o in record.overlaps),
        kept_intrinsics=tuple(renamed[name] for name in record.kept_intrinsics),
    )


def _new_names(old: Sequence[str], new: Sequence[str]) -> dict[str, str]:
    """By name, or else in order. cam1,cam2 for cam0,cam1 could be meant either way, and is refused."""
    by_name = match_cameras(dict.fromkeys(old, ()), dict.fromkeys(new, ()))
    paired = max(by_name, _by_shared_words(old, new), key=len)
    if len(paired) == len(old):
        return paired
    in_order = dict(zip(old, new, strict=True))
    if paired.items() <= in_order.items():
        return in_order
    raise InputError(
        f"the rig has the cameras {', '.join(old)}, and no name tells which is which of {', '.join(new)}. "
        "Give each topic's name in the rig with camera_name:=..."
    )


def _by_shared_words(old: Sequence[str], new: Sequence[str]) -> dict[str, str]:
    """Two names are paired if they share more words than either does with any other."""

    def shared(one: str, other: str) -> int:
        return len(_words(one) & _words(other))

    return {
        one: other
        for one in old
        for other in new
        if all(shared(one, other) > shared(one, rival) for rival in new if rival != other)
        and all(shared(one, other) > shared(rival, other) for rival in old if rival != one)
    }


def _words(name: str) -> set[str]:
    return set(re.findall(r"[^\W_]+", name.casefold()))
