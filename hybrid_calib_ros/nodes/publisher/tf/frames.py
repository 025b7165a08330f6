"""Where a rig's cameras go in a tree of frames that others publish too. A frame that has a parent never gets ours."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np

from hybrid_calib_ros.basics.arrays import Floats
from hybrid_calib_ros.nodes.messages.rigs import own_frame

# REP 105 and 120. They get their parents from odometry or a localiser, which may start at any time.
_ROBOT_FRAMES = ("base_link", "base_footprint", "odom", "map", "earth", "world")


@dataclass(frozen=True, eq=False)
class Link:
    parent: str
    parent_from_child: Floats | None  # 4x4; None if it moves


@dataclass(frozen=True, eq=False)
class Placement:
    """`frames` has the frame in which each camera's rays are right, and `links` what to publish, by child frame."""

    frames: dict[str, str]
    links: dict[str, Link]


@dataclass(frozen=True, eq=False)
class _Root:
    name: str
    root_from_frame: Floats | None  # None if the frame is on the robot's body, or moves: no root to attach


def place(
    camera_from_rig: Mapping[str, Floats],
    image_frames: Mapping[str, str],
    foreign: Mapping[str, Link],
    with_baseline: Collection[str] = (),
) -> Placement:
    """One camera stays where others have it, or is a root, and the rest are attached to it.

    A camera is attached through the root of its images' frame. It gets a frame of its own if that is not possible.
    The drivers of the cameras `with_baseline` have it in their P, so their frame must lie on the first camera's.
    """
    usable: dict[str, str] = {}
    for name in camera_from_rig:
        frame = image_frames.get(name, "").lstrip("/")
        if frame and frame not in usable.values() and name not in with_baseline:
            usable[name] = frame
    roots = {name: _root_of(frame, foreign) for name, frame in usable.items()}

    def standing(name: str) -> tuple[bool, int]:
        if name not in roots:
            return False, -1
        size = sum(_root_of(frame, foreign).name == roots[name].name for frame in foreign)
        return roots[name].root_from_frame is None, size

    anchor, first = max(camera_from_rig, key=standing), next(iter(camera_from_rig))
    frames = {name: usable.get(name, own_frame(name)) for name in camera_from_rig}
    taken, links = {_root_of(frames[anchor], foreign).name}, {}

    def attach(frame: str, camera: str) -> bool:
        root = _root_of(frame, foreign)
        if root.root_from_frame is None or root.name in taken:
            return False
        anchor_from_frame = camera_from_rig[anchor] @ np.linalg.inv(camera_from_rig[camera])
        links[root.name] = Link(frames[anchor], anchor_from_frame @ np.linalg.inv(root.root_from_frame))
        taken.add(root.name)
        return True

    for name in camera_from_rig:
        if name != anchor and not attach(frames[name], name):
            frames[name] = own_frame(name)
            attach(frames[name], name)
    for name in with_baseline:
        frame = image_frames.get(name, "").lstrip("/")
        if frame and frame not in foreign and all(link.parent != frame for link in foreign.values()):
            attach(frame, first)
    return Placement({name: frames[name] for name in camera_from_rig}, links)


def _root_of(frame: str, foreign: Mapping[str, Link]) -> _Root:
    root_from_frame: Floats | None = np.eye(4)
    passed = set()
    while frame in foreign and frame not in passed:
        passed.add(frame)
        frame, step = foreign[frame].parent, foreign[frame].parent_from_child
        root_from_frame = None if step is None or root_from_frame is None else step @ root_from_frame
    if frame in passed:  # a loop
        return _Root(min(passed), None)
    return _Root(frame, None if frame.rpartition("/")[2] in _ROBOT_FRAMES else root_from_frame)
