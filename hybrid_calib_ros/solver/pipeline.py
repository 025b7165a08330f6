"""The hybrid method from end to end: the paper's Algorithm 1, with a joint refinement before its last stage."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from hybrid_calib_ros.basics.arrays import Floats
from hybrid_calib_ros.models.base import ParametricModel
from hybrid_calib_ros.models.generic import GenericModel
from hybrid_calib_ros.records.camera import Dropped
from hybrid_calib_ros.records.observations import Observations
from hybrid_calib_ros.solver.adjustment.bundle import Estimate
from hybrid_calib_ros.solver.adjustment.corners import Corners
from hybrid_calib_ros.solver.adjustment.lens_rays import LensRays, off_axis_rad
from hybrid_calib_ros.solver.adjustment.screening import require_enough_views, screen, without_repeated_ids
from hybrid_calib_ros.solver.adjustment.smooth_lens import SmoothLens
from hybrid_calib_ros.solver.problem import Checkpoint, no_checkpoint
from hybrid_calib_ros.solver.refinement.fit import Fit
from hybrid_calib_ros.solver.refinement.rounds import refit
from hybrid_calib_ros.solver.regions import Regions
from hybrid_calib_ros.solver.stages.ambiguity import resolve_ambiguity
from hybrid_calib_ros.solver.stages.initial_poses import initial_poses
from hybrid_calib_ros.solver.stages.intrinsics import fit_models
from hybrid_calib_ros.solver.stages.key_views import key_views
from hybrid_calib_ros.solver.stages.lens_fit import (
    fit_jointly,
    fit_to_fixed_poses,
    outlying_corners,
    without_misfits,
)
from hybrid_calib_ros.solver.stages.overlap_graph import overlap_graph
from hybrid_calib_ros.solver.stages.pose_graph import optimise_pose_graph

# Corners that resolve the ambiguity. A start for the joint refinement need not be exact.
AMBIGUITY_POINTS, AMBIGUITY_POINTS_AS_A_START = 20_000, 1_000

# By view name: board points (N, 2) to the pixels (N, 2) at which the fit expects them, or NaN.
Projections = Mapping[str, Callable[[Floats], Floats]]
Revise = Callable[[Projections], Observations]


@dataclass(frozen=True, eq=False)
class Fitted:
    """The first five stages' result."""

    observations: Observations  # as revised
    fit: Fit
    dropped: list[Dropped]
    misfit_count: int  # views that were dropped because they did not fit
    components: list[list[str]]  # of the overlap graph, the largest first


@dataclass(frozen=True, eq=False)
class Solution(Fitted):
    regions: Regions
    generic: GenericModel
    models: dict[str, ParametricModel]


@dataclass(frozen=True, eq=False)
class Start:
    """The first stage alone, for a caller that needs a rough lens before the solve. `solve` can go on from it."""

    observations: Observations
    estimate: Estimate[SmoothLens]

    @staticmethod
    def of(observations: Observations) -> Start:
        views, dropped = screen(observations.views)
        require_enough_views(len(views), dropped)
        return Start(observations, initial_poses(Corners.of(views), observations.image_size))


def solve(
    observations: Observations,
    *,
    hold_poses: bool = False,
    working_distance_m: float | None = None,
    stage: Callable[[str], Checkpoint] = lambda name: no_checkpoint,
    revise: Revise | None = None,
    begun: Start | None = None,
) -> Solution:
    """`stage(name)` is called as each stage begins, and gives that stage's checkpoint.

    `revise` is called once, when the lens and the poses are known. It gives the same views with better corners, or
    else the very `observations`.
    """
    fitted = fit_lens(observations, hold_poses=hold_poses, stage=stage, revise=revise, begun=begun)
    return with_models(fitted, working_distance_m, stage("intrinsics"))


def fit_lens(
    observations: Observations,
    *,
    hold_poses: bool = False,
    stage: Callable[[str], Checkpoint] = lambda name: no_checkpoint,
    revise: Revise | None = None,
    begun: Start | None = None,
) -> Fitted:
    size = observations.image_size
    views, dropped = screen(observations.views)
    require_enough_views(len(views), dropped)
    corners = Corners.of(views)

    # 1. A rough pose of every board, from the best of many ideal lenses.
    checkpoint = stage("initial poses")
    start = begun.estimate if begun and begun.observations is observations else initial_poses(corners, size, checkpoint)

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
    if revise and (revised := revise(_projections(fit))) is not observations:
        fit, dropped = without_misfits(refit(fit, _revised_corners(fit, revised), checkpoint), dropped, checkpoint)
        observations = revised
    components = [[keys[index].name for index in part] for part in graph.components]
    return Fitted(observations, fit, dropped, len(views) - len(fit.bundle.corners.names), components)


def with_models(fitted: Fitted, working_distance_m: float | None, checkpoint: Checkpoint) -> Solution:
    # 6. The table and every parametric model, with the poses fixed, for points at the working distance.
    observations, fit = fitted.observations, fitted.fit.right_at(working_distance_m)
    regions = Regions.of(fit, observations.lit)
    generic = GenericModel.resample(fit.rays, observations.image_size, regions.covered)
    models, dropped = fit_models(fit, regions, checkpoint), fitted.dropped + outlying_corners(fit)
    return Solution(observations, fit, dropped, fitted.misfit_count, fitted.components, regions, generic, models)


def _projections(fit: Fit) -> Projections:
    board, lens, poses = fit.printed_board, fit.estimate.lens, fit.estimate.poses.matrices()

    def project(name: str, pose: Floats, board_points: Floats) -> Floats:
        points = np.pad(board_points, ((0, 0), (0, 1))) + (board.offsets_at(board_points, name) if board else 0)
        points = points @ pose[:3, :3].T + pose[:3, 3]
        with np.errstate(all="ignore"):
            pixels = lens.linearise(points)[0]
            # Past its end the curve may fold back into the image.
            return np.where(off_axis_rad(points)[:, None] <= fit.rays.last_angle_rad, pixels, np.nan)

    return {name: partial(project, name, pose) for name, pose in zip(fit.bundle.corners.names, poses, strict=True)}


def _revised_corners(fit: Fit, revised: Observations) -> Corners:
    views = {view.name: view for view in revised.views}
    return Corners.of([without_repeated_ids(views[name])[0] for name in fit.bundle.corners.names])
