"""A rig from end to end: each camera's own stages, then one refinement of all lenses, mounts, poses and the board."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations

import numpy as np
from scipy.special import chdtri

from hybrid_calib_ros.errors import CalibrationError
from hybrid_calib_ros.solver.adjustment.corrected_lens import CORRECTIONS
from hybrid_calib_ros.solver.pipeline import Fitted
from hybrid_calib_ros.solver.problem import Checkpoint
from hybrid_calib_ros.solver.rig.first_mounts import groups_of
from hybrid_calib_ros.solver.rig.instant_mounts import instant_mounts
from hybrid_calib_ros.solver.rig.joint import RigFit
from hybrid_calib_ros.solver.rig.kept_lens import KeptFit
from hybrid_calib_ros.solver.rig.motion import Motion
from hybrid_calib_ros.solver.rig.rounds import refine_rig, with_lenses_as_given
from hybrid_calib_ros.solver.rig.slips import Slip, likeliest_slip
from hybrid_calib_ros.solver.rig.tying import tied

FALSE_ALARMS = 1e-3
MOST_SLIPS = 3  # each costs another solve
HOLD_BETWEEN = "Hold the board where {} both see it, tilted a little differently each time, for at least five instants."


@dataclass(frozen=True, eq=False)
class RigSolution:
    cameras: dict[str, Fitted]  # with the joint fits
    rig: RigFit
    motion: Motion
    corrected: RigFit | None  # the rig if the given lenses may be corrected; None where none is given
    untied: Sequence[Collection[str]]  # each camera's views from before it slipped
    slips: tuple[Slip, ...] = ()  # the mounts are those after them
    possible_slip: Slip | None = None  # what the tied views still hint at

    @cached_property
    def lenses_are_off(self) -> bool:
        """Whether correcting the given lenses gains more than chance would."""
        if self.corrected is None:
            return False
        terms = CORRECTIONS * sum(isinstance(fit, KeptFit) for fit in self.rig.fits)
        gain = (self.rig.evaluate()[0] - self.corrected.evaluate()[0]) / self.rig.fits[0].excess
        return bool(gain > chdtri(terms, FALSE_ALARMS))


def solve_rig(cameras: Mapping[str, Fitted], checkpoint: Checkpoint) -> RigSolution:
    """From each camera's `fit_lens`, or its `pose_kept`. A camera that slipped gets the mount that it had last."""
    views = {name: set(camera.fit.bundle.corners.names) for name, camera in cameras.items()}
    require_shared_instants(views)
    slips: list[Slip] = []
    untied: list[set[str]] = [set() for _ in cameras]
    while True:
        solution = _solved(cameras, untied, checkpoint)
        rig = solution.corrected or solution.rig
        slip = likeliest_slip(instant_mounts(rig, untied), rig.fits[0].board.length_m)
        if slip is None or not slip.is_sure or len(slips) == MOST_SLIPS:
            break
        views[list(cameras)[slip.camera]].difference_update(slip.earlier)
        if len(_groups(views)) > 1:  # some other camera is tied by the earlier views alone
            break
        slips.append(slip)
        untied[slip.camera].update(slip.earlier)
    return replace(solution, slips=tuple(slips), possible_slip=slip)


def _solved(cameras: Mapping[str, Fitted], untied: Sequence[Collection[str]], checkpoint: Checkpoint) -> RigSolution:
    rig, observations = tied(cameras, untied, checkpoint)
    groups = _groups({name: at.tolist() for name, at in zip(cameras, rig.instants, strict=True)})
    if len(groups) > 1:
        raise CalibrationError(
            f"{_named(groups[0])} and {_named(groups[1])} never show the board in the same place, so their views of "
            "one name were not taken together. Check how the images are paired."
        )
    (rig, motion), corrected = refine_rig(rig, checkpoint), None
    if any(isinstance(fit, KeptFit) for fit in rig.fits):
        rig, corrected = with_lenses_as_given(rig, checkpoint), rig
    joint = zip(cameras.items(), observations, rig.fits, strict=True)
    fitted = {name: replace(camera, observations=own, fit=fit) for (name, camera), own, fit in joint}
    return RigSolution(fitted, rig, motion, corrected, untied)


def require_shared_instants(views: Mapping[str, Collection[str]]) -> None:
    """Refuse cameras, with these names of views, that no chain of shared instants ties together."""
    groups = _groups(views)
    if len(groups) > 1:
        first, second = groups[0], min(groups[1:], key=len)
        pair = " and ".join(group[0] if len(group) == 1 else f"one of {_named(group)}" for group in (first, second))
        raise CalibrationError(
            f"{_named(second)} never saw the board at the same instant as {_named(first)}, so nothing ties them "
            f"together. {HOLD_BETWEEN.format(pair)} Views of one instant must have the same name."
        )


def _groups(instants: Mapping[str, Collection[object]]) -> list[list[str]]:
    names, seen = list(instants), [set(own) for own in instants.values()]
    links = [(first, second) for first, second in combinations(range(len(names)), 2) if seen[first] & seen[second]]
    return [np.take(names, group).tolist() for group in groups_of(len(names), links)]


def _named(group: list[str]) -> str:
    return group[0] if len(group) == 1 else f"({', '.join(group)})"
