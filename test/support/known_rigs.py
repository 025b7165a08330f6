"""Rigs whose truth is known, made with no solve."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
from known_cameras import true_record
from scipy.spatial.transform import Rotation

from hybrid_calib_ros.records.camera import Verdict
from hybrid_calib_ros.records.rig import Mount, Overlap, RigRecord, rig_identity


def mounted(position_m, degrees=(0, 0, 0)):
    """The 4x4 camera_from_rig of a camera at this place, turned by this rotation vector."""
    rig_from_camera = np.eye(4)
    rig_from_camera[:3] = np.column_stack([Rotation.from_rotvec(np.radians(degrees)).as_matrix(), position_m])
    inverse = np.linalg.inv(rig_from_camera)
    inverse[3] = 0, 0, 0, 1
    return inverse


def moved(transform, points):
    return points @ transform[:3, :3].T + transform[:3, 3]


RIGHT = mounted((0.12, 0.004, -0.003), (1.5, -2, 1))


def true_rig(lenses, mounts=(RIGHT,), level="good"):
    """`lenses` maps each camera's name to a simulated lens's. Each camera shares views with the next."""
    names = list(lenses)
    cameras = {name: replace(true_record(lens), camera_name=name) for name, lens in lenses.items()}
    camera_from_rig = dict(zip(names, (np.eye(4), *mounts), strict=True))
    return RigRecord(
        id=rig_identity(cameras, camera_from_rig),
        created="2026-01-01T00:00:00+00:00",
        cameras=cameras,
        camera_from_rig=camera_from_rig,
        mounts={name: Mount((1e-4, 2e-4, 5e-5), (3e-5, 2e-5, 9e-5)) for name in names} | {names[0]: Mount()},
        overlaps=tuple(Overlap(*pair, 2, 0.125, (1e-5, 1e-4, 2e-5), 3e-5) for pair in pairwise(names)),
        poses=cameras[names[0]].poses,
        rms_px=0.25,
        verdict=Verdict(level, ()),
    )
