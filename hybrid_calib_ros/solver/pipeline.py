"""The hybrid method from end to end: the paper's Algorithm 1, with a joint refinement before its last stage."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from hybrid_calib_ros.models.base import ParametricModel
from hybrid_calib_ros.models.generic import GenericModel
from hybrid_calib_ros.observations import Observations
from hybrid_calib_ros.record import Dropped
from hybrid_calib_ros.solver.adjustment.bundle import Estimate
from hybrid_calib_ros.solver.adjustment.corners import Corners
from hybrid_calib_ros.solver.adjustment.least_squares import Checkpoint, no_checkpoint
from hybrid_calib_ros.solver.adjustment.lens_rays import LensRays
from hybrid_calib_ros.solver.adjustment.screening import require_enough_views, screen
from hybrid_calib_ros.solver.refinement.fit import Fit
from hybrid_calib_ros.solver.regions import Regions
from hybrid_calib_ros.solver.stages.ambiguity import resolve_ambiguity
from hybrid_calib_ros.solver.stages.initial_poses import initial_poses
from hybrid_calib_ros.solver.stages.intrinsics import fit_models
from hybrid_calib_ros.solver.stages.key_views import key_views
from hybrid_calib_ros.solver.stages.lens_fit import fit_jointly, fit_to_fixed_poses, without_misfits
from hybrid_calib_ros.solver.stages.overlap_graph import overlap_graph
from hybrid_calib_ros.solver.stages.pose_graph import optimise_pose_graph

# Corners that resolve the ambiguity. A start for the joint refinement need not be exact.
AMBIGUITY_POINTS, AMBIGUITY_POINTS_AS_A_START = 20_000, 1_000


@dataclass(frozen=True, eq=False)
class Solution:
    fit: Fit
    regions: Regions
    generic: GenericModel
    models: dict[str, ParametricModel]
    dropped: list[Dropped]
    misfit_count: int  # views that were dropped because they did not fit
    components: list[list[str]]  # of the overlap graph, the largest first


def solve(
    observations: Observations,
    *,
    hold_poses: bool = False,
    working_distance_m: float | None = None,
    stage: Callable[[str], Checkpoint] = lambda name: no_checkpoint,
) -> Solution:
    """`stage(name)` is called as each stage begins, and gives that stage's checkpoint."""
    size = observations.image_size
    views, dropped = screen(observations.views)
    require_enough_views(len(views), dropped)
    corners = Corners.of(views)

    # 1. A rough pose of every board, from the best of many ideal lenses.
    start = initial_poses(corners, size, stage("initial poses"))

    # 2. Which views share pixels.
    stage("overlap graph")
    keys, poses = key_views(corners, start)
    graph = overlap_graph(keys, size)

    # 3. Poses with no camera model, right up to one common rotation.
    poses = optimise_pose_graph(keys, graph, poses, LensRays(start.lens), stage("pose graph"))
    main, poses = Corners.of([keys[index] for index in graph.components[0]]), poses[graph.components[0]]

    # 4. That rotation: the one under which the lens is radially symmetric.
    most_points = AMBIGUITY_POINTS if hold_poses else AMBIGUITY_POINTS_AS_A_START
    rotation, lens = resolve_ambiguity(poses.place(main), main.pixels, start.lens, most_points, stage("ambiguity"))
    hybrid = Estimate(lens, poses.turned(rotation))

    # 5. One smooth lens, from all the views that agree with it.
    checkpoint = stage("refinement")
    if hold_poses:
        fit = fit_to_fixed_poses(corners, main, hybrid, checkpoint)
    else:
        fit = fit_jointly(corners, start, main, hybrid, checkpoint)
    fit, dropped = without_misfits(fit, dropped, checkpoint)

    # 6. The table and every parametric model, with the poses fixed, for points at the working distance.
    checkpoint = stage("intrinsics")
    fit = fit.right_at(working_distance_m)
    regions = Regions.of(fit, observations.lit)
    generic, models = GenericModel.resample(fit.rays, size, regions.covered), fit_models(fit, regions, checkpoint)

    components = [[keys[index].name for index in part] for part in graph.components]
    return Solution(fit, regions, generic, models, dropped, len(views) - len(fit.bundle.corners.names), components)
