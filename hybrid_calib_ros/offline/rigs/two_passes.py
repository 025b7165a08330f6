"""Solve a rig, with a second look at each camera's images once its lens is known."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

from hybrid_calib_ros.basics.arrays import Progress
from hybrid_calib_ros.offline.rigs.search import FoundRig
from hybrid_calib_ros.offline.two_passes import SecondPass, in_two_passes
from hybrid_calib_ros.rig import Rig, calibrate_rig, calibrate_rig_revising


def calibrate_rig_found(
    found: FoundRig, *, threads: int | None = None, progress: Progress | None = None, **options: Any
) -> Rig:
    """`calibrate_rig`, with its options, and with the second pass. The skipped photographs join each `dropped`."""
    options |= {"threads": threads, "progress": progress}

    def solve(second_pass: SecondPass) -> Rig:
        revisers = {name: partial(second_pass, own) for name, own in found.cameras.items()}
        return calibrate_rig_revising(found.observations, revisers, **options)

    rig = in_two_passes(solve, partial(calibrate_rig, found.observations, **options), threads, progress)
    cameras = {
        name: replace(own, dropped=found.cameras[name].skipped + own.dropped) for name, own in rig.cameras.items()
    }
    return replace(rig, cameras=cameras)
