"""Stage 3: poses with no camera model.

Two board points that are seen at the same pixel lie on one ray, so the boards are related by a homography that holds
only their poses. Minimising its error fixes all poses up to one common rotation.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hybrid_calib_ros.basics.arrays import Floats, Ints
from hybrid_calib_ros.basics.image_grid import cell_centres
from hybrid_calib_ros.records.observations import View
from hybrid_calib_ros.solver.adjustment.corners import Poses, by_pose_step
from hybrid_calib_ros.solver.adjustment.noise import typical_noise_px
from hybrid_calib_ros.solver.problem import (
    Checkpoint,
    DenseEquations,
    Evaluation,
    block_grams,
    cauchy,
    minimise,
    no_checkpoint,
)
from hybrid_calib_ros.solver.stages.board_map import BoardMap, Straighten
from hybrid_calib_ros.solver.stages.overlap_graph import OverlapGraph

MATCHES_PER_EDGE = 40
LEAST_VARIANCE = 0.1  # of a match, in corners' variances, so that no dense view outweighs the rest
KNEE_DEVIATIONS = 8.0  # of the start's errors, from where the loss takes a match for an outlier


@dataclass(frozen=True, eq=False)
class Matches:
    """Pairs of board points that share a pixel. Edge e owns the rows `starts[e] : starts[e + 1]`."""

    edges: Ints  # (E, 2)
    starts: Ints  # (E + 1,)
    points: Floats  # (2, M, 2) on the edge's first board and on its second
    to_pixels: Floats  # (M, 2, 2) weighs an error on the second board

    @staticmethod
    def of(views: Sequence[View], graph: OverlapGraph, straighten: Straighten) -> Matches:
        centres = cell_centres(graph.image_size, graph.footprints.shape[1:])
        shuffled = np.random.default_rng(0).permutation(len(centres))
        seen = graph.footprints.reshape(len(views), -1)[:, shuffled]
        common = [np.flatnonzero(seen[i] & seen[j]) for i, j in graph.edges]
        cells = [shuffled[cells[:MATCHES_PER_EDGE]] for cells in common]
        counts = np.array([len(part) for part in cells])
        pixels, owners = centres[np.concatenate(cells)], np.repeat(graph.edges, counts, axis=0).T
        points, scales, variances = (
            np.zeros((*owners.shape, 2)),
            np.zeros((*owners.shape, 2, 2)),
            np.zeros(owners.shape),
        )
        for index, view in enumerate(views):
            at = np.nonzero(owners == index)
            board_map = BoardMap.fit(view.board_points, view.pixels, straighten)
            points[at], scales[at], variances[at] = board_map.locate(pixels[at[1]])
        # Each match stands for its share of the overlap, and counts less where a map is unsure.
        share = np.repeat([len(part) for part in common] / counts, counts) / (variances.sum(axis=0) + LEAST_VARIANCE)
        weights = np.sqrt(share / np.median(share))
        return Matches(graph.edges, np.r_[0, np.cumsum(counts)], points, scales[1] * weights[:, None, None])

    def errors(self, poses: Poses, pivots: Floats) -> Floats:
        """(M, 2, 13): the derivatives by both poses' steps, then the error in pixels."""
        first, second = np.repeat(self.edges, np.diff(self.starts), axis=0).T
        middles, point, other = poses.at(pivots), poses[first].at(self.points[0]), poses[second]
        normal = other.rotations[:, :, 2]
        facing = np.einsum("ni,ni->n", normal, point)
        stretch = np.einsum("ni,ni->n", normal, other.translations) / facing
        hit = point * stretch[:, None]
        axes = other.rotations[:, :, :2].swapaxes(1, 2)
        along_ray = np.einsum("nij,nj->ni", axes, point) / facing[:, None]
        by_hit = self.to_pixels @ (axes - along_ray[:, :, None] * normal[:, None])
        rows = np.empty((len(point), 2, 13))
        by_pose_step(by_hit * stretch[:, None, None], point - middles[first], rows[:, :, :6])
        by_pose_step(-by_hit, hit - middles[second], rows[:, :, 6:12])
        miss = np.einsum("nij,nj->ni", axes, hit - other.translations) - self.points[1]
        rows[:, :, 12] = np.einsum("nij,nj->ni", self.to_pixels, miss)
        return rows


def optimise_pose_graph(
    views: Sequence[View],
    graph: OverlapGraph,
    poses: Poses,
    straighten: Straighten,
    checkpoint: Checkpoint = no_checkpoint,
) -> Poses:
    """Adjust the poses of the graph's main component. The root keeps its rotation, and no more: that is the gauge."""
    if not len(graph.edges):
        return poses
    matches, pivots = Matches.of(views, graph, straighten), np.array([view.board_points.mean(axis=0) for view in views])
    moving = np.zeros((len(views), 6), bool)
    moving[graph.components[0]], moving[graph.root, :3] = True, False
    free, columns = moving.ravel(), (6 * graph.edges[:, :, None] + np.arange(6)).reshape(-1, 12)
    knee = (KNEE_DEVIATIONS * typical_noise_px(np.square(matches.errors(poses, pivots)[:, :, 12]).sum(axis=1))) ** 2

    def evaluate(poses: Poses) -> Evaluation:
        rows = matches.errors(poses, pivots)
        loss, weights = cauchy(np.square(rows[:, :, 12]).sum(axis=1), knee)

        def equations() -> DenseEquations:
            grams = block_grams(rows * np.sqrt(weights)[:, None, None], matches.starts)
            hessian = np.zeros((free.size, free.size))
            np.add.at(hessian, (columns[:, :, None], columns[:, None]), grams[:, :12, :12])
            gradient = np.bincount(columns.ravel(), grams[:, :12, 12].ravel(), free.size)
            return DenseEquations(hessian[np.ix_(free, free)], gradient[free])

        return float(loss.sum()), equations

    def advance(poses: Poses, step: Floats) -> Poses:
        steps = np.zeros(free.size)
        steps[free] = step
        return poses.moved(steps.reshape(-1, 6), pivots)

    return minimise(poses, evaluate, advance, iterations=25, tolerance=1e-4, checkpoint=checkpoint)
