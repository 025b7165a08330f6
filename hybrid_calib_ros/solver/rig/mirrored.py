"""Names a camera whose images are mirrored.

Alone it calibrates well, since a flat board in a mirror is that board seen from behind. But no mount ties it to the
other cameras until its poses are mirrored back.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from hybrid_calib_ros.basics.arrays import Floats
from hybrid_calib_ros.errors import SetupError
from hybrid_calib_ros.solver.rig.first_mounts import AGREEING, APART, Numberings, groups_of, link, shared_poses

LEAST_INSTANTS = 4  # fewer may suit a mirror by chance
MOST_INSTANTS_QUANTILE = 0.7  # of a pair's misses: the rest may be badly paired
CLEARLY_BETTER = 3.0  # times smaller misses
_MIRROR_IMAGE = np.diag([-1.0, 1, 1, 1])
_FROM_BEHIND = np.diag([1.0, 1, -1, 1])


def require_none_mirrored(names: Sequence[str], poses: Sequence[Mapping[str, Floats]], numberings: Numberings) -> None:
    """`poses` are each camera's camera_from_board by instant."""
    alike = []
    mirrored = {}
    for pair, (own, others) in shared_poses(poses).items():
        miss = np.quantile(link(own, others, numberings)[1], MOST_INSTANTS_QUANTILE)
        if miss < AGREEING:
            alike.append(pair)
        elif len(own) >= LEAST_INSTANTS:
            mount, misses = link(own, _MIRROR_IMAGE @ others @ _FROM_BEHIND, numberings)
            if np.quantile(misses, MOST_INSTANTS_QUANTILE) < min(miss / CLEARLY_BETTER, APART):
                mirrored[pair] = mount
    if not mirrored:
        return
    # Only a marker board shows which of two is mirrored. Failing that it is the fewer, or else left and right decide.
    (first, second), mount = next(iter(mirrored.items()))
    group_of = {camera: group for group in groups_of(len(names), alike) for camera in group}
    if _sees_from_behind(poses[first]) != _sees_from_behind(poses[second]):
        is_second = _sees_from_behind(poses[second])
    elif len(group_of[first]) != len(group_of[second]):
        is_second = len(group_of[second]) < len(group_of[first])
    else:
        is_second = (np.linalg.inv(mount)[0, 3] > 0) != ("left" in names[second].lower())
    odd, usual = (second, first) if is_second else (first, second)
    raise SetupError(
        f"the images of {', '.join(names[camera] for camera in group_of[odd])} are mirrored against those of "
        f"{names[usual]}. Turn off the flip or the selfie mode in the driver, or flip the images back. Any writing in "
        "them shows which camera is the mirrored one."
    )


def _sees_from_behind(poses: Mapping[str, Floats]) -> bool:
    return all(pose[:3, 2] @ pose[:3, 3] < 0 for pose in poses.values())
