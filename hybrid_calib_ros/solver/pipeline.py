"""The hybrid method from end to end: the paper's Algorithm 1, then a joint refinement."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from hybrid_calib_ros.observations import Observations
from hybrid_calib_ros.record import Dropped
from hybrid_calib_ros.solver.ambiguity import resolve_ambiguity
from hybrid_calib_ros.solver.bundle import Estimate
from hybrid_calib_ros.solver.corners import Corners
from hybrid_calib_ros.solver.initial_poses import initial_poses
from hybrid_calib_ros.solver.key_views import key_views
from hybrid_calib_ros.solver.least_squares import Tick, no_tick
from hybrid_calib_ros.solver.lens_fit import fit_jointly, fit_to_fixed_poses, without_misfits
from hybrid_calib_ros.solver.lens_rays import LensRays
from hybrid_calib_ros.solver.overlap_graph import overlap_graph
from hybrid_calib_ros.solver.pose_graph import optimise_pose_graph
from hybrid_calib_ros.solver.refinement import Fit
from hybrid_calib_ros.solver.screening import require_enough_views, screen


@dataclass(frozen=True, eq=False)
class Solution:
    fit: Fit
    dropped: list[Dropped]
    misfit_count: int  # views that were dropped because they did not fit
    components: list[list[str]]  # of the overlap graph, the largest first


def solve(
    observations: Observations, *, hold_poses: bool = False, stage: Callable[[str], Tick] = lambda name: no_tick
) -> Solution:
    """`stage(name)` is called as each stage begins, and gives that stage's tick."""
    size = observations.image_size
    views, dropped = screen(observations.views)
    require_enough_views(len(views), dropped)
    corners = Corners.of(views)

    start = initial_poses(corners, size, stage("initial poses"))

    stage("overlap graph")
    keys, poses = key_views(corners, start)
    graph = overlap_graph(keys, size)

    poses = optimise_pose_graph(keys, graph, poses, LensRays(start.lens), stage("pose graph"))
    main, poses = Corners.of([keys[index] for index in graph.components[0]]), poses[graph.components[0]]

    most_points = 20_000 if hold_poses else 1_000  # a start for the joint refinement need not be exact
    rotation, lens = resolve_ambiguity(poses.place(main), main.pixels, start.lens, most_points, stage("ambiguity"))
    hybrid = Estimate(lens, poses.turned(rotation))

    tick = stage("refinement")
    if hold_poses:
        fit = fit_to_fixed_poses(corners, main, hybrid, tick)
    else:
        fit = fit_jointly(corners, start, main, hybrid, tick)
    fit, dropped = without_misfits(fit, dropped, tick)
    components = [[keys[index].name for index in part] for part in graph.components]
    return Solution(fit, dropped, len(views) - len(fit.bundle.corners.names), components)
