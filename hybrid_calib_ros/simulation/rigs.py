"""Rigs whose truth is known, and the corners that their cameras would report."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.transform import Rotation

from hybrid_calib_ros.basics.arrays import Floats
from hybrid_calib_ros.basics.poses import pose_of, transformed
from hybrid_calib_ros.records.observations import Observations
from hybrid_calib_ros.simulation.lenses import LENSES, SimulatedLens
from hybrid_calib_ros.simulation.misprint import Misprint
from hybrid_calib_ros.simulation.scenes import grid_points, observe, random_poses

LEAST_VISIBLE = 1 / 3  # of the board, for a camera to report it
LEAST_FACING = 0.3  # the cosine between the board's normal and the line of sight


@dataclass(frozen=True, eq=False)
class SimulatedRig:
    lenses: Mapping[str, SimulatedLens]
    camera_from_rig: Mapping[str, Floats]  # 4x4

    def scaled(self, factor: float) -> SimulatedRig:
        """On sensors with `factor` times the pixels a side."""
        return replace(self, lenses={name: lens.scaled(factor) for name, lens in self.lenses.items()})


@dataclass(frozen=True, eq=False)
class RigScene:
    observations: dict[str, Observations]
    poses: dict[str, Floats]  # the true 4x4 rig_from_board of each instant
    rig: SimulatedRig


def mounted_at(position_m: tuple[float, float, float], degrees: tuple[float, float, float] = (0, 0, 0)) -> Floats:
    """camera_from_rig of a camera at that place in the rig, turned about x, y and z."""
    rotation = Rotation.from_euler("xyz", degrees, degrees=True).as_matrix()
    return np.linalg.inv(pose_of(rotation, np.array(position_m)))


def stereo_pair(
    lens: SimulatedLens = LENSES["wide"],
    position_m: tuple[float, float, float] = (0.12, 0.001, -0.002),
    degrees: tuple[float, float, float] = (0.4, -0.7, 0.2),
    second: SimulatedLens | None = None,
) -> SimulatedRig:
    """`left` and `right`, which is by default another copy of the same lens."""
    second = second or replace(lens.zoomed(1.006), centre_px=(lens.centre_px[0] * 1.01, lens.centre_px[1] * 0.985))
    return SimulatedRig({"left": lens, "right": second}, {"left": np.eye(4), "right": mounted_at(position_m, degrees)})


def row_of(lens: SimulatedLens, names: Sequence[str]) -> SimulatedRig:
    """Each camera is 6 cm to the right of the one before, and a little askew as on any real bracket."""
    lenses = {}
    camera_from_rig = {}
    for index, name in enumerate(names):
        lenses[name] = lens.zoomed(1.006**index)
        position_m = (0.06 * index, 0.001 * index, -0.002 * index)
        camera_from_rig[name] = mounted_at(position_m, degrees=(0.4 * index, -0.7 * index, 0.2 * index))
    return SimulatedRig(lenses, camera_from_rig)


def ring(count: int = 4, lens: SimulatedLens = LENSES["fisheye"], radius_m: float = 0.06) -> SimulatedRig:
    """`cam0` and so on, looking outward."""
    angles = {f"cam{index}": 2 * np.pi * index / count for index in range(count)}
    return SimulatedRig(
        {name: lens.zoomed(1 + 0.002 * angle) for name, angle in angles.items()},
        {
            name: mounted_at((radius_m * np.sin(angle), 0, radius_m * (np.cos(angle) - 1)), (0, np.degrees(angle), 0))
            for name, angle in angles.items()
        },
    )


def simulate_rig(
    rig: SimulatedRig,
    seed: int,
    instants: int = 30,
    *,
    noise_px: float = 0.2,
    board_points: Floats | None = None,
    misprint: Misprint | None = None,
    motion_m: float = 0.0,
    min_visible: float = 0.6,
    **placement: object,
) -> RigScene:
    """The board is shown to each camera in turn, and any other may see it too. `placement` goes to `random_poses`.

    Cameras that are not triggered together see it moved by about `motion_m` along each axis, more or less by instant.
    """
    rng, names = np.random.default_rng(seed), list(rig.lenses)
    board = grid_points() if board_points is None else board_points
    poses = []
    for instant in range(instants):
        name = names[instant % len(names)]
        (pose,) = random_poses(rig.lenses[name], board, 1, rng, min_visible=min_visible, **placement)  # type: ignore[arg-type]
        poses.append(np.linalg.inv(rig.camera_from_rig[name]) @ pose)
    speeds, observations = rng.exponential(1.0, instants) * motion_m, {}
    for name in names:
        own = rig.camera_from_rig[name] @ np.array(poses)
        if name != names[0]:
            own[:, :3, 3] += rng.normal(size=(instants, 3)) * speeds[:, None]
        middles = transformed(own, board.mean(axis=0))
        facing = np.einsum("vi,vi->v", own[:, :3, 2], middles) > LEAST_FACING * np.linalg.norm(middles, axis=1)
        seen = observe(rig.lenses[name], board, list(own), rng, noise_px, misprint=misprint)
        enough = [len(view) > LEAST_VISIBLE * len(board) for view in seen.views] & facing
        observations[name] = seen.with_views(view for view, keep in zip(seen.views, enough, strict=True) if keep)
    return RigScene(observations, {f"view{index:03d}": pose for index, pose in enumerate(poses)}, rig)
