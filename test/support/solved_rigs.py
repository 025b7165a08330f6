"""A small simulated pair, and its calibration as the store keeps it, so that few tests need a solve."""

from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from hybrid_calib_ros.models.generic import GenericModel
from hybrid_calib_ros.recalibration.store import Store
from hybrid_calib_ros.records.rig import rig_identity
from hybrid_calib_ros.rig import Rig
from hybrid_calib_ros.simulation.rigs import simulate_rig, stereo_pair
from hybrid_calib_ros.simulation.scenes import grid_points

PAIR = stereo_pair().scaled(1 / 3)
SAMPLE = Path(__file__).parents[1] / "samples" / "rig_store_v1"  # from views()


def turned(camera_from_rig, turn_rad):
    turn = np.eye(4)
    turn[:3, :3] = Rotation.from_rotvec(turn_rad).as_matrix()
    return {**camera_from_rig, "right": turn @ camera_from_rig["right"]}


def knocked(turn_rad):
    return replace(PAIR, camera_from_rig=turned(PAIR.camera_from_rig, turn_rad))


def views(seed=0, instants=16, rig=PAIR, **options):
    return simulate_rig(
        rig, seed, instants, **{"noise_px": 0.05, "board_points": grid_points(7, 5, 0.05), **options}
    ).observations


def mount_error(rig, truth, name="right"):
    """The turn in mrad and the shift in mm, as vectors in that camera's frame."""
    error = (
        rig.camera_from_rig[name]
        @ truth.camera_from_rig[next(iter(rig.cameras))]
        @ np.linalg.inv(truth.camera_from_rig[name])
    )
    return 1e3 * Rotation.from_matrix(error[:3, :3]).as_rotvec(), 1e3 * error[:3, 3]


def table_of(lens):
    return GenericModel.resample(lens.unproject, lens.image_size, np.ones((9, 16), bool))


def true_lenses(rig):
    return {name: table_of(lens) for name, lens in rig.lenses.items()}


def reasons_of(rig):
    return {reason.code: reason for reason in rig.verdict.reasons}


@cache
def stored_rig():
    return Rig.of(Store(SAMPLE).load().record)


def changed(rig, **fields):
    rig = replace(rig, **fields)
    return replace(rig, id=rig_identity(rig.cameras, rig.camera_from_rig))


def mended(rig, turn_rad):
    return changed(rig, camera_from_rig=turned(rig.camera_from_rig, turn_rad), mended_from=rig.mended_from or rig.id)


def another_capture(number):
    """It passes for one: other views, other ids for its lenses, and a mount that is `number` mrad off."""
    rig, cameras = stored_rig(), {}
    for index, (name, camera) in enumerate(rig.cameras.items()):
        moved = (replace(view, pixels=view.pixels + 1e-6 * number) for view in camera.observations.views)
        cameras[name] = replace(
            camera, id=f"{index + 1}{number:031x}", observations=camera.observations.with_views(moved)
        )
    return changed(rig, cameras=cameras, camera_from_rig=turned(rig.camera_from_rig, (1e-3 * number, 0, 0)))
