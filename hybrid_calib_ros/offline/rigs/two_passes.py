"""Solve a rig, with a second look at each camera's images once its lens is known."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

from hybrid_calib_ros.basics.arrays import Progress
from hybrid_calib_ros.errors import CalibrationError
from hybrid_calib_ros.offline.rigs.search import FoundRig
from hybrid_calib_ros.offline.search import FoundViews
from hybrid_calib_ros.offline.two_passes import second_pass
from hybrid_calib_ros.records.observations import Observations
from hybrid_calib_ros.rig import Rig, calibrate_rig_revising
from hybrid_calib_ros.solver.pipeline import Projections, Revise


def calibrate_rig_found(
    found: FoundRig, *, threads: int | None = None, progress: Progress | None = None, **options: Any
) -> Rig:
    """`calibrate_rig`, with its options, and with the second pass. The skipped photographs join each `dropped`."""
    revised = False

    def solve(revisers: Mapping[str, Revise]) -> Rig:
        return calibrate_rig_revising(found.observations, revisers, threads=threads, progress=progress, **options)

    def revise(own: FoundViews, projections: Projections) -> Observations:
        nonlocal revised
        observations = second_pass(own, projections, threads, progress)
        revised |= observations is not own.observations
        return observations

    # The second pass must not cost the result that the first one would have given.
    try:
        rig = solve({name: partial(revise, own) for name, own in found.cameras.items()})
    except CalibrationError:
        if not revised:
            raise
        rig, revised = solve({}), False
    if revised and rig.verdict.level == "failed":
        with suppress(CalibrationError):
            if (plain := solve({})).verdict.level != "failed":
                rig = plain
    cameras = {
        name: replace(own, dropped=found.cameras[name].skipped + own.dropped) for name, own in rig.cameras.items()
    }
    return replace(rig, cameras=cameras)
