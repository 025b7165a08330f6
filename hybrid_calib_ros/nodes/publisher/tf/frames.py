"""Where a rig's sensors go in a tree of frames that others publish too. A frame that has a parent never gets ours."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np

from hybrid_calib_ros.basics.arrays import Floats
from hybrid_calib_ros.nodes.messages.rigs import own_frame

# REP 105 and 120, and other common names of a robot's body, with any prefix. These get their parents from odometry or
# a localiser, which may start at any time.
_ROBOT_FRAME = re.compile(r"(.*[/_])?(base_link|base_footprint|odom|map|earth|world|chassis|body)")
# A driver names its root after the device, with one of these endings: camera_link, zed_camera_link, oak-d-base-frame.
_ROOT_ENDING = re.compile(r"((_camera)?_link|(-d)?([-_]base|_parent)?[-_]frame)$")


@dataclass(frozen=True, eq=False)
class Link:
    parent: str
    parent_from_child: Floats | None  # 4x4; None if it moves


@dataclass(frozen=True, eq=False)
class _Root:
    name: str
    root_from_frame: Floats | None  # None if the frame is on the robot's body, or moves: no root to attach


def place(
    sensor_from_rig: Mapping[str, Floats],
    stated_frames: Mapping[str, str],
    foreign: Mapping[str, Link],
    with_baseline: Collection[str] = (),
) -> tuple[dict[str, str], dict[str, Link]]:
    """Returns the frame in which each sensor's calibration holds, and the links to publish, by child frame.

    One sensor, the anchor, stays where others have it. Each of the rest is attached to it through the root of the frame
    that its messages state, or else gets a frame of its own. The drivers of the cameras `with_baseline` have that in
    their P, so their stated frame must lie on the first camera's.
    """
    usable: dict[str, str] = {}
    for name in sensor_from_rig:
        frame = stated_frames.get(name, "").lstrip("/")
        if frame and frame not in usable.values() and name not in with_baseline:
            usable[name] = frame

    def standing(name: str) -> tuple[bool, int]:
        """A frame on the robot comes first, and then the one in the largest tree."""
        if name not in usable:
            return False, -1
        root = _root_of(usable[name], foreign)
        return root.root_from_frame is None, sum(_root_of(frame, foreign).name == root.name for frame in foreign)

    anchor = max(sensor_from_rig, key=standing)
    frames = {name: usable.get(name, own_frame(name)) for name in sensor_from_rig}
    anchors_root = _root_of(frames[anchor], foreign).name
    links: dict[str, Link] = {}

    def attach(frame: str, sensor: str) -> bool:
        root = _root_of(frame, foreign)
        if root.root_from_frame is None or root.name == anchors_root or root.name in links:
            return False
        anchor_from_frame = sensor_from_rig[anchor] @ np.linalg.inv(sensor_from_rig[sensor])
        links[root.name] = Link(frames[anchor], anchor_from_frame @ np.linalg.inv(root.root_from_frame))
        return True

    for name in sensor_from_rig:
        if name != anchor and not attach(frames[name], name):
            frames[name] = own_frame(name)
            attach(frames[name], name)
    for name in with_baseline:
        frame = stated_frames.get(name, "").lstrip("/")
        if frame and frame not in foreign and all(link.parent != frame for link in foreign.values()):
            attach(frame, next(iter(sensor_from_rig)))
    return frames, links


def _root_of(frame: str, foreign: Mapping[str, Link]) -> _Root:
    """Only a root that `frame` is named after is taken for the sensor's own. Any other may be the robot's."""
    sensor_frame = frame
    root_from_frame: Floats | None = np.eye(4)
    passed = set()
    while frame in foreign and frame not in passed:
        passed.add(frame)
        step = foreign[frame].parent_from_child
        frame = foreign[frame].parent
        root_from_frame = None if step is None or root_from_frame is None else step @ root_from_frame
    if frame in passed:  # a loop
        return _Root(min(passed), None)
    is_sensors_own = sensor_frame.startswith(_ROOT_ENDING.sub("", frame)) and not _ROBOT_FRAME.fullmatch(frame)
    return _Root(frame, root_from_frame if is_sensors_own else None)
