"""Which cameras have seen the board together, and where two of them can see it again."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from hybrid_calib_ros.basics.arrays import Bools, Floats
from hybrid_calib_ros.basics.poses import pose_placing, transformed
from hybrid_calib_ros.capture.planning.placements import in_view, needed_outline
from hybrid_calib_ros.capture.planning.planner import Assessment
from hybrid_calib_ros.records.observations import Observations
from hybrid_calib_ros.solver.quick_fit import QuickFit
from hybrid_calib_ros.targets.base import Target
from hybrid_calib_ros.text.words import listed

# Set by judgement. The verdict asks for more shared instants if these leave the extrinsics uncertain.
WANTED_INSTANTS = 8  # of each link
_BORDER = 0.03  # of the image, left free beside the board, since the lenses and the mount are rough as yet
_LEAST_FACING = 0.4  # the cosine between the board's normal and the line of sight, below which detectors lose it
_UPRIGHT_WEIGHT = 1e-3  # one instant leaves a rotation about the board's normal open, and most cameras are upright


@dataclass(frozen=True)
class Link:
    first: str
    second: str
    instants: int


@dataclass(frozen=True)
class Links:
    """The strongest `links` that join the cameras with no loop, the strongest first, and the `groups` so joined."""

    links: tuple[Link, ...] = ()
    groups: tuple[tuple[str, ...], ...] = ()

    @classmethod
    def of(cls, cameras: Mapping[str, Observations]) -> Links:
        instants = {name: {view.name for view in observations.views} for name, observations in cameras.items()}
        pairs = [Link(a, b, len(instants[a] & instants[b])) for a, b in itertools.combinations(cameras, 2)]
        group_of = {name: name for name in cameras}
        links = []
        for link in sorted(pairs, key=lambda link: -link.instants):
            kept = group_of[link.first]
            merged = group_of[link.second]
            if link.instants and kept != merged:
                group_of = {name: kept if group == merged else group for name, group in group_of.items()}
                links.append(link)
        groups = (tuple(name for name in cameras if group_of[name] == group) for group in group_of.values())
        return cls(tuple(links), tuple(dict.fromkeys(groups)))

    @property
    def progress(self) -> float:
        """From 0 to 1, where every camera is linked well enough."""
        needed = len(self.links) + len(self.groups) - 1
        return sum(min(link.instants / WANTED_INSTANTS, 1.0) for link in self.links) / needed

    def apart(self, camera: str) -> str:
        """Names the cameras that no instant links with this one, and where to hold the board. Empty if none."""
        if len(self.groups) < 2:
            return ""
        ours = next(group for group in self.groups if camera in group)
        others = [name for group in self.groups if group is not ours for name in group]
        both = "both" if len(ours) + len(others) == 2 else "two neighbours"
        return (
            f"The board has not been seen by {listed(ours, 'or')} together with {listed(others, 'or')}. "
            f"Hold it where their views meet, far enough away for {both} to see all of it."
        )


def seen_too(ours: QuickFit, camera_from_board: Floats, other: Assessment, target: Target) -> Bools:
    """(K,): whether the other camera would see the whole board in each of our poses (K, 4, 4), as far as is known."""
    middle = target.board_points().mean(axis=0)
    if other.fit is None or (other_from_ours := _rough_mount(ours, other.fit, middle)) is None:
        return np.zeros(len(camera_from_board), bool)
    poses = other_from_ours @ camera_from_board
    inside = in_view(other.fit.model, other.coverage.lit, transformed(poses, needed_outline(target)), _BORDER)
    middles = transformed(poses, middle)
    normals = _away(camera_from_board, middle) @ other_from_ours[:3, :3].T
    facing = np.sum(normals * middles, axis=1) > _LEAST_FACING * np.linalg.norm(middles, axis=1)
    return inside & facing


def _rough_mount(first: QuickFit, second: QuickFit, middle: Floats) -> Floats | None:
    """4x4 second_from_first, from the board's middles and normals, which are the same from either end of it."""
    if not (shared := [name for name in first.poses if name in second.poses]):
        return None
    poses = [np.array([fit.poses[name] for name in shared]) for fit in (first, second)]
    middles = [transformed(each, middle) for each in poses]
    distance_m = np.linalg.norm(middles[0], axis=1).mean()
    ours, theirs = (
        np.vstack([(places - places.mean(axis=0)) / distance_m, _away(each, middle), _UPRIGHT_WEIGHT**0.5 * np.eye(3)])
        for places, each in zip(middles, poses, strict=True)
    )
    rotation = Rotation.align_vectors(theirs, ours)[0].as_matrix()
    return pose_placing(middles[0].mean(axis=0), middles[1].mean(axis=0), rotation)


def _away(camera_from_board: Floats, middle: Floats) -> Floats:
    """(K, 3): each board's normal, pointing away from the camera."""
    normals = camera_from_board[:, :3, 2]
    return normals * np.sign(np.sum(normals * transformed(camera_from_board, middle), axis=1, keepdims=True))
