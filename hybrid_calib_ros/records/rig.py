"""What a rig's calibration holds, as plain data. `rig.Rig` adds saving to it."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hybrid_calib_ros.basics.arrays import Floats
from hybrid_calib_ros.records.camera import CalibrationRecord, Verdict


@dataclass(frozen=True)
class Mount:
    """How well a camera's place is known, relative to the first camera: RMS errors about and along its own x, y, z.

    The rotation's error includes that of both cameras' frames, which their tables undo. `Overlap` has what is left.
    """

    rotation_std_rad: tuple[float, float, float] = (0.0, 0.0, 0.0)
    position_std_m: tuple[float, float, float] = (0.0, 0.0, 0.0)


@dataclass(frozen=True)
class Overlap:
    """Two cameras that saw the board at the same `instants`, and how well their rays agree.

    `row_error_px` is the RMS distance of the corners that both saw from each other's epipolar line, noise included.
    It is None where they never saw the same corner. `turn_std_rad` is the RMS error of the second camera's rays
    against the first's, lenses included, as a turn about the axes of the rectified pair: pitch (about the baseline),
    yaw (which looks like depth) and roll.
    """

    first: str
    second: str
    instants: int
    row_error_px: float | None
    turn_std_rad: tuple[float, float, float]
    baseline_std_m: float


@dataclass(frozen=True, eq=False)
class RigRecord:
    """The rig's frame is the first camera's. Equal view names mean the same instant."""

    id: str  # 32 hex digits, from `rig_identity`
    created: str  # ISO 8601, UTC
    cameras: Mapping[str, CalibrationRecord]
    camera_from_rig: Mapping[str, Floats]  # 4x4
    mounts: Mapping[str, Mount]
    overlaps: tuple[Overlap, ...]  # each pair once, in the cameras' order
    poses: Mapping[str, Floats]  # 4x4 rig_from_board of each instant that was used
    rms_px: float  # over all cameras' corners
    verdict: Verdict  # with each camera's own reasons, whose messages then name it
    kept_intrinsics: tuple[str, ...] = ()  # the cameras whose lenses were given, and not solved
    mended_from: str | None = None  # the id of the board calibration, if the mounts were mended from ordinary scenes
    unknown_keys: Mapping[Any, Any] = field(default_factory=dict)  # of a newer release's file; each camera has its own

    def second_from_first(self, first: str, second: str) -> Floats:
        """4x4: takes a point from the frame of the camera `first` into that of `second`."""
        return self.camera_from_rig[second] @ np.linalg.inv(self.camera_from_rig[first])

    def baseline_m(self, first: str, second: str) -> float:
        return float(np.linalg.norm(self.second_from_first(first, second)[:3, 3]))

    def depth_error_m(self, overlap: Overlap, depth_m: float) -> float:
        """The RMS error that the calibration alone gives a depth. The matcher's own noise comes on top."""
        baseline_m = self.baseline_m(overlap.first, overlap.second)
        return float(depth_m * np.hypot(depth_m * overlap.turn_std_rad[1], overlap.baseline_std_m) / baseline_m)


Result = CalibrationRecord | RigRecord  # as it is stored, and as it travels between the nodes


def as_rig(result: Result, camera_name: str = "") -> RigRecord:
    """A rig as it is, and a camera as a rig of one with the camera's id. `camera_name` renames only the latter."""
    if isinstance(result, RigRecord):
        return result
    name = camera_name or result.camera_name or "camera"
    return RigRecord(
        id=result.id,
        created=result.created,
        cameras={name: result},
        camera_from_rig={name: np.eye(4)},
        mounts={name: Mount()},
        overlaps=(),
        poses=result.poses,
        rms_px=result.rms_px,
        verdict=result.verdict,
    )


def lone_camera(result: Result) -> CalibrationRecord | None:
    """The camera, if that is all there is: the inverse of `as_rig`. None for a rig that has an id of its own."""
    first, *others = as_rig(result).cameras.values()
    return first if first.id == result.id and not others else None


def view_keys(result: Result, *, only_used: bool = False) -> set[bytes]:
    """Identifies its views by their pixels, since every capture numbers its views from the start."""
    return {
        view.pixels.tobytes()
        for camera in as_rig(result).cameras.values()
        for view in camera.observations.views
        if view.name in camera.poses or not only_used
    }


def rig_identity(cameras: Mapping[str, CalibrationRecord], camera_from_rig: Mapping[str, Floats]) -> str:
    """It changes exactly when a name, a lens or a mount does."""
    digest = hashlib.sha256()
    for name, camera in cameras.items():
        digest.update(f"{name}\0{camera.id}".encode() + np.asarray(camera_from_rig[name], dtype=float).tobytes())
    return digest.hexdigest()[:32]
