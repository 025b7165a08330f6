"""The mounts that the scenes ask for.

A knock turns cameras about their own centres. In the rig's frame, which is the first camera's, each other camera then
has a turn, and all positions share one more: the swing. No distance between cameras changes. All pairs' fits give these
together. Only those that stand out from their error are applied; the others go into the stated uncertainty.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime, timezone
from typing import TypeVar

import numpy as np
from scipy.linalg import block_diag
from scipy.spatial.transform import Rotation

from hybrid_calib_ros.basics.arrays import Floats
from hybrid_calib_ros.drift.judgement import TOLERATED_TURN_RAD
from hybrid_calib_ros.drift.row_fit import MOUNT, TURN, fit_rows
from hybrid_calib_ros.drift.scenes import Scenes
from hybrid_calib_ros.records.camera import Reason, Verdict
from hybrid_calib_ros.records.rig import Mount, Overlap, RigRecord, rig_identity

Record = TypeVar("Record", bound=RigRecord)

MENDED = Reason(
    "mended_from_scenes",
    "good",
    "The mounts were mended from ordinary scenes, which show yaw poorly and the baseline's length not at all.",
    "Calibrate with the board when it is convenient, above all if far depths matter.",
)
_APPLIED_SIGMAS = 2.0
_LOOSE_PRIOR = 1e-2  # of the prior's weight, so that what is applied is not drawn towards zero


def mend(board: Record, evidence: Sequence[Scenes]) -> Record:
    """`board` with the mounts that fit the scenes of these pairs."""
    unknowns = _Unknowns(board, evidence)
    information, pull, knock = np.zeros((unknowns.count,) * 2), np.zeros(unknowns.count), TOLERATED_TURN_RAD
    for scenes in evidence:
        fit = fit_rows(scenes.view, board, scenes.matches)
        values, covariance = fit.values[MOUNT], fit.mount_covariance
        slopes = unknowns.pair_slopes(scenes.view.first, scenes.view.second)
        weighted = np.linalg.solve(covariance, slopes).T
        information, pull = information + weighted @ slopes, pull + weighted @ values
        clear = np.abs(values[TURN]) > _APPLIED_SIGMAS * np.sqrt(covariance.diagonal()[TURN])
        knock = max(knock, float(np.linalg.norm(values[TURN][clear])))
    # What the scenes do not show has probably turned by about as much as what they do.
    prior = np.eye(unknowns.count) / knock**2
    covariance = np.linalg.inv(information + prior)
    applied = _clear_part(information, pull, prior)
    left_out = covariance @ pull - applied
    return _changed(board, unknowns, applied, covariance + np.outer(left_out, left_out))


def _clear_part(information: Floats, pull: Floats, prior: Floats) -> Floats:
    """The solution with the least certain unknown held at zero, again and again, until all that are free stand out."""
    free = list(range(len(pull)))
    while len(free) > 1:
        covariance = np.linalg.inv((information + prior)[np.ix_(free, free)])
        sigmas = np.abs(covariance @ pull[free]) / np.sqrt(covariance.diagonal())
        if sigmas.min() > _APPLIED_SIGMAS:
            break
        del free[sigmas.argmin()]
    values = np.zeros(len(pull))
    values[free] = np.linalg.solve((information + _LOOSE_PRIOR * prior)[np.ix_(free, free)], pull[free])
    return values


class _Unknowns:
    """Three for each camera, about the axes of a pair that it is in. The first camera's are the swing."""

    def __init__(self, rig: RigRecord, evidence: Sequence[Scenes]) -> None:
        self._rig, self._names = rig, list(rig.cameras)
        self._frames = {}
        for view in (scenes.view for scenes in evidence):
            self._frames[view.first, view.second] = view.frame_in(rig)[0] @ rig.camera_from_rig[view.first][:3, :3]
        axes = [next((f.T for pair, f in self._frames.items() if name in pair), np.eye(3)) for name in self._names]
        self._in_rig = block_diag(*axes)
        self.count, self.swing = len(self._in_rig), self._in_rig[:3]

    def turn(self, name: str) -> Floats:
        """(3, count): the camera's rotation vector in the rig's frame."""
        index = self._names.index(name)
        return self._in_rig[3 * index : 3 * index + 3] * (index > 0)

    def pair_slopes(self, first: str, second: str) -> Floats:
        """(5, count): the pair's turn and swing."""
        frame = self._frames.get((first, second))
        if frame is None:
            frame = self._rig.camera_from_rig[first][:3, :3]
        _, about_y, about_z = frame @ (self.swing - self.turn(first))
        return np.vstack([frame @ (self.turn(second) - self.turn(first)), about_z, -about_y])


def _changed(board: Record, unknowns: _Unknowns, values: Floats, covariance: Floats) -> Record:
    def widened(stated: Sequence[float], slopes: Floats) -> tuple[float, float, float]:
        x, y, z = np.sqrt(np.square(stated) + np.einsum("ij,jk,ik->i", slopes, covariance, slopes)).tolist()
        return x, y, z

    def widened_overlap(overlap: Overlap) -> Overlap:
        slopes = unknowns.pair_slopes(overlap.first, overlap.second)[TURN]
        return replace(overlap, turn_std_rad=widened(overlap.turn_std_rad, slopes))

    camera_from_rig, mounts = dict(board.camera_from_rig), dict(board.mounts)
    for name in list(board.cameras)[1:]:
        rotation, position = camera_from_rig[name][:3, :3], np.linalg.inv(camera_from_rig[name])[:3, 3]
        pose = camera_from_rig[name] = np.eye(4)
        pose[:3, :3] = rotation @ Rotation.from_rotvec(-unknowns.turn(name) @ values).as_matrix()
        pose[:3, 3] = -pose[:3, :3] @ Rotation.from_rotvec(unknowns.swing @ values).apply(position)
        mounts[name] = Mount(
            widened(mounts[name].rotation_std_rad, rotation @ unknowns.turn(name)),
            widened(mounts[name].position_std_m, rotation @ np.cross(unknowns.swing.T, position).T),
        )
    reasons = (*(reason for reason in board.verdict.reasons if reason.code != MENDED.code), MENDED)
    return replace(
        board,
        id=rig_identity(board.cameras, camera_from_rig),
        created=datetime.now(timezone.utc).isoformat(timespec="seconds"),
        camera_from_rig=camera_from_rig,
        mounts=mounts,
        overlaps=tuple(map(widened_overlap, board.overlaps)),
        verdict=Verdict(board.verdict.level, reasons),
        mended_from=board.mended_from or board.id,
    )
