"""A whole guided capture with a simulated lens and user, from corners alone."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from hybrid_calib_ros.capture.planning.planner import Assessment, ViewPlanner
from hybrid_calib_ros.records.observations import Observations
from hybrid_calib_ros.simulation.lenses import SimulatedLens
from hybrid_calib_ros.simulation.scenes import observe
from hybrid_calib_ros.simulation.user import SimulatedUser
from hybrid_calib_ros.targets.base import Target


def rehearse(
    lens: SimulatedLens, target: Target, seed: int, noise_px: float = 0.15
) -> Iterator[tuple[Observations, Assessment]]:
    """The capture with no view, then after each view that the user brings. It goes on past ready."""
    rng = np.random.default_rng(seed)
    planner, user = ViewPlanner(target, lens.image_size), SimulatedUser(lens, target, rng)
    observations = observe(lens, target.board_points(), [], rng)
    for number in itertools.count(1):
        assessment = planner.assess(observations)
        yield observations, assessment
        pose = user.follow(assessment.suggestion.view if assessment.suggestion else None)
        (view,) = observe(lens, target.board_points(), [pose], rng, noise_px).views
        observations = observations.with_views([*observations.views, replace(view, name=f"view_{number:03d}")])
