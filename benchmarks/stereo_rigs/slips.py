"""Simulated pairs in which one camera slips at a random instant, and the same captures with no slip.

A capture has 14 to 24 instants and 0.05 to 0.25 px of noise. In every fourth the board moves by 0.1 to 2 mm between the
exposures. Either camera slips by 2 to 20 mrad, about any axis through a point some 2 cm from its centre. The truth is
the mount at the end. A rig is far off if its mount's rotation or position is, by over three times the stated error.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.transform import Rotation

import hybrid_calib_ros as hc
from benchmarks.common import main, print_table
from hybrid_calib_ros.simulation.rigs import SimulatedRig, simulate_rig, stereo_pair
from hybrid_calib_ros.simulation.scenes import grid_points

PAIR = stereo_pair().scaled(1 / 3)
BOARD = grid_points(7, 5, 0.05)


@dataclass(frozen=True)
class Outcome:
    is_good: bool
    said_slipped: bool
    said_maybe: bool
    at_the_instant: bool
    other_camera_named: bool
    error_over_stated: float


def slipped(rig: SimulatedRig, camera: str, rotation_rad, pivot_m=(0, 0, 0)) -> SimulatedRig:
    move = np.eye(4)
    move[:3, :3] = Rotation.from_rotvec(rotation_rad).as_matrix()
    move[:3, 3] = pivot_m - move[:3, :3] @ pivot_m
    return replace(rig, camera_from_rig={**rig.camera_from_rig, camera: move @ rig.camera_from_rig[camera]})


def spliced(before, after, first_later: str):
    """Each camera's views of `before` up to that instant, and of `after` from it on."""
    return {
        name: own.with_views(
            [view for view in own.views if view.name < first_later]
            + [view for view in after[name].views if view.name >= first_later]
        )
        for name, own in before.items()
    }


def outcome(seed: int, slips: bool) -> Outcome:
    rng = np.random.default_rng([seed, 1])
    instants = int(rng.integers(14, 25))
    motion_m = 1e-4 * 20 ** rng.uniform() * (seed % 4 == 3)
    options = {"noise_px": rng.uniform(0.05, 0.25), "board_points": BOARD, "motion_m": motion_m}
    camera, other = rng.permutation(["left", "right"])
    rotation_rad = Rotation.random(random_state=rng).apply([rng.uniform(0.002, 0.02), 0, 0])
    truth = slipped(PAIR, camera, rotation_rad, rng.normal(0, 0.012, 3)) if slips else PAIR
    before, after = (simulate_rig(each, seed, instants, **options).observations for each in (PAIR, truth))
    shared = set.intersection(*({view.name for view in own.views} for own in after.values()))
    first_later = rng.choice(sorted(shared)[1:])

    rig = hc.calibrate_rig(spliced(before, after, first_later), threads=1)
    true_mount = truth.camera_from_rig["right"] @ np.linalg.inv(truth.camera_from_rig["left"])
    error = rig.camera_from_rig["right"] @ np.linalg.inv(true_mount)
    errors = np.array([Rotation.from_matrix(error[:3, :3]).magnitude(), np.linalg.norm(error[:3, 3])])
    stated = np.linalg.norm([rig.mounts["right"].rotation_std_rad, rig.mounts["right"].position_std_m], axis=1)
    messages = {reason.code: reason.message for reason in rig.verdict.reasons}
    said = messages.get("camera_slipped", "")
    return Outcome(
        is_good=rig.verdict.level == "good",
        said_slipped=bool(said),
        said_maybe="camera_may_have_slipped" in messages,
        at_the_instant=f"and {first_later}" in said,
        other_camera_named=other in said and camera not in said,
        error_over_stated=float((errors / stated).max()),
    )


def row(slips: bool, count: int):
    outcomes = [outcome(seed, slips) for seed in range(count)]
    ratios = np.array([each.error_over_stated for each in outcomes if each.is_good])
    counted = ("said_slipped", "at_the_instant", "other_camera_named", "said_maybe", "is_good")
    counts = (sum(getattr(each, field) for each in outcomes) for field in counted)
    return "a slip" if slips else "none", count, *counts, int((ratios > 3).sum()), float(ratios.max(initial=0))


def run(full: bool) -> None:
    header = ("with", "rigs", "said to have slipped", "at the very instant", "wrong camera", "may have slipped")
    header += ("good", "good and far off", "worst error / stated of the good")
    print_table("A camera that slips", header, (row(slips, 200 if full else 12) for slips in (True, False)))


if __name__ == "__main__":
    main(run)
