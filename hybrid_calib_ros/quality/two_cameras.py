"""Whether the views come from two cameras, and which from which.

One lens fitted to both either drops one camera's views or bends to lie between the two. So the dropped views, and the
split of the others that would gain the most, are each tried as a second camera: the two groups are calibrated apart,
and every view goes to the lens that fits it better. A capture that suggests no such split costs no further solve.
A board that changed its shape gives such a split too: see `reshaped_board.py`.
"""

from __future__ import annotations

import re
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from hybrid_calib_ros.basics.arrays import Bools, Floats, ImageSize
from hybrid_calib_ros.quality.reshaped_board import explains_two_lenses
from hybrid_calib_ros.solver.adjustment.board import Board
from hybrid_calib_ros.solver.adjustment.bundle import Estimate
from hybrid_calib_ros.solver.adjustment.corners import Corners
from hybrid_calib_ros.solver.adjustment.screening import MIN_VIEWS, screen
from hybrid_calib_ros.solver.adjustment.smooth_lens import CORE, LOG_FOCAL
from hybrid_calib_ros.solver.pipeline import Solution
from hybrid_calib_ros.solver.problem import Checkpoint, no_checkpoint
from hybrid_calib_ros.solver.refinement.fit import Fit, start_fit
from hybrid_calib_ros.solver.refinement.rounds import refine
from hybrid_calib_ros.solver.resection import rough_poses, settle_poses
from hybrid_calib_ros.solver.stages.initial_poses import initial_poses, robust_bundle
from hybrid_calib_ros.solver.terms.corners import Misfit

# These lie between what single real captures reach and what mixed ones do.
# A split is worth a trial if a second lens removes this share of the chi-square, and this share of what a lens for
# every view would remove on top. Splitting one camera's views gives about a half of that.
SUSPECT_GAIN_SHARE, SUSPECT_SEPARATION = 0.1, 0.8
LEAST_SEPARATION = 20.0  # a view's rise in chi-square under the other lens, over its disagreement with its own
LEAST_MISFIT_RATIO = 1.5  # of a view's error under the other lens to that under its own
FEW_VIEWS, LEAST_MISFIT_RATIO_OF_FEW = 5, 6.0  # fewer views bend a lens to their own errors
LEAST_SIGNIFICANCE = 25.0  # chi-square of up to five terms: once in 7000 times by chance
MOST_REFOCUS = 0.05  # of the focal length; a change of that alone, and no larger, is the focus
ROUNDS, MOST_VIEWS, MOST_CORNERS, MOST_SEEDS = 3, 20, 64, 24
_CAMERA_IN_NAME = re.compile(r"left|right|cam(?:era)?[ _-]?\d(?!\d)|(?<![a-z])[lr](?![a-z])", re.IGNORECASE)
Names = NDArray[np.str_]


@dataclass(frozen=True)
class Split:
    """Two groups of views that no one lens and board fit, by name."""

    larger: list[str]
    smaller: list[str]
    is_of_the_board: bool = False  # its shape changed, and one camera explains them


@dataclass(frozen=True, eq=False)
class Disagreement:
    """What each view says of the ideal lens's five parameters: its chi-square rises by 2 g'x + x'Hx with a step x."""

    hessians: Floats  # (V, 5, 5)
    gradients: Floats  # (V, 5), at the step that suits all the views best
    focal_unit: float  # of log f, for a step of 1

    @staticmethod
    def of(fit: Fit) -> Disagreement:
        hessians, gradients = Misfit(replace(fit.bundle, hold_poses=False), fit.estimate).by_view()
        scale = 1 / np.sqrt(np.einsum("vii->i", hessians)[:CORE])
        hessians, gradients = hessians[:, :CORE, :CORE] * np.outer(scale, scale), gradients[:, :CORE] * scale
        hessians = hessians + 1e-9 * np.eye(CORE) / len(hessians)
        gradients = gradients - hessians @ np.linalg.solve(hessians.sum(0), gradients.sum(0))
        return Disagreement(hessians, gradients, scale[LOG_FOCAL])

    def _steps(self, second: Bools) -> Floats:
        return np.array(
            [-np.linalg.solve(self.hessians[v].sum(0), self.gradients[v].sum(0)) for v in (~second, second)]
        )

    def _rises(self, second: Bools) -> Floats:
        """(2, V) of each view's chi-square, under each group's lens."""
        steps = self._steps(second)
        return 2 * steps @ self.gradients.T + np.einsum("gi,vij,gj->gv", steps, self.hessians, steps)

    def gain(self, second: Bools) -> float:
        """The fall in chi-square when the `second` views (V,) get a lens of their own."""
        return -float(np.choose(second, self._rises(second)).sum())

    def gain_beyond_focus(self, second: Bools) -> float:
        """What is left of that gain when they have a focal length of their own anyway."""
        own, pull = self.hessians[second].sum(0)[LOG_FOCAL], self.gradients[second, LOG_FOCAL].sum()
        return self.gain(second) - pull**2 / (own[LOG_FOCAL] - own @ np.linalg.solve(self.hessians.sum(0), own))

    def focal_step(self, second: Bools) -> float:
        """How far the two groups' focal lengths lie apart, as a ratio."""
        return float(np.ptp(self._steps(second)[:, LOG_FOCAL]) * self.focal_unit)

    def remainder(self, second: Bools) -> float:
        """What a lens for every single view would gain on top of the two."""
        left = self.gradients + np.einsum("vij,vj->vi", self.hessians, self._steps(second)[second.astype(int)])
        held = self.hessians + 1e-3 * self.hessians.mean(axis=0)  # one view cannot fix all five
        return float(np.sum(left * np.linalg.solve(held, left[:, :, None])[:, :, 0]))

    def best_split(self) -> Bools | None:
        """By Lloyd's iteration, from the views that pull with one view, and against it, for several such views."""
        pulls = self.gradients @ np.linalg.solve(self.hessians.sum(0), self.gradients[:MOST_SEEDS].T)
        splits = []
        for second in pulls.T > 0:
            for _ in range(8):
                if not _can_calibrate_both(second):
                    break
                before, second = second, np.less(*self._rises(second)[::-1])
                if np.array_equal(before, second):
                    splits.append(second)
                    break
        return max(splits, key=self.gain, default=None)

    def best_split_in_time(self) -> Bools:
        """A camera is changed, or a sheet picked up anew, at one moment."""
        order = np.arange(len(self.gradients))
        return max((order >= cut for cut in range(MIN_VIEWS, len(order) - MIN_VIEWS + 1)), key=self.gain)


def find_split(solution: Solution, checkpoint: Checkpoint = no_checkpoint) -> Split | None:
    """None where one camera and one board explain the views."""
    fit, used = solution.fit, np.array(solution.fit.bundle.corners.names)
    disagreement = Disagreement.of(fit)

    def differs(second: Bools, gain: float) -> bool:
        return gain > LEAST_SIGNIFICANCE * max(1.0, disagreement.remainder(second) / (CORE * (len(used) - 2)))

    # The twin cameras of a stereo pair differ too little to be sorted blindly, but enough to confirm their names.
    named = _named_apart(used)
    if named is not None and not solution.misfit_count and differs(named, disagreement.gain(named)):
        return _split(used, named)

    seeds = []
    if solution.misfit_count >= MIN_VIEWS:
        seeds.append(used)
    if (second := disagreement.best_split()) is not None:
        gain = disagreement.gain(second)
        least = max(SUSPECT_GAIN_SHARE * 2 * fit.kept.sum(), SUSPECT_SEPARATION * disagreement.remainder(second))
        beyond_focus = differs(second, disagreement.gain_beyond_focus(second))
        if gain > least and (beyond_focus or disagreement.focal_step(second) > MOST_REFOCUS):
            seeds.append(used[~second])
            seeds.append(used[~disagreement.best_split_in_time()])
    for first in seeds:
        corners = Corners.of(screen(solution.observations.views)[0]).thinned(MOST_CORNERS)
        size = fit.estimate.lens.image_size
        second = _sorted_by_lens(corners, ~np.isin(corners.names, first), size, checkpoint)
        if second is not None:
            split = _split(np.array(corners.names), second)
            return replace(split, is_of_the_board=explains_two_lenses(corners, second, size, checkpoint))
    return None


def _can_calibrate_both(second: Bools) -> bool:
    return bool(MIN_VIEWS <= second.sum() <= len(second) - MIN_VIEWS)


def _split(names: Names, second: Bools) -> Split:
    first, other = names[second == second[0]].tolist(), names[second != second[0]].tolist()
    return Split(first, other) if len(first) >= len(other) else Split(other, first)


def _named_apart(names: Names) -> Bools | None:
    """The second group, where every name says which of two cameras it is from, as left01 and right01 do."""
    cameras = np.array([" ".join(_CAMERA_IN_NAME.findall(name)).lower() for name in names])
    second = cameras != cameras[0]
    return second if len(set(cameras)) == 2 and all(cameras) and _can_calibrate_both(second) else None


def _sorted_by_lens(corners: Corners, second: Bools, image_size: ImageSize, checkpoint: Checkpoint) -> Bools | None:
    """The `second` group (V,) once each view is with the lens that fits it, or None if two lenses are no better."""
    for _ in range(ROUNDS):
        fits = [_calibrated(corners, group, image_size, checkpoint) for group in (~second, second)]
        errors = np.array([_view_errors_px(corners, fit, checkpoint) for fit in fits])
        before, second = second, errors[1] < errors[0]
        if not _can_calibrate_both(second):
            return None
        if np.array_equal(before, second):
            break
    for fit, group in zip(fits, (~second, second), strict=True):
        ratio = np.median((errors.max(axis=0) / errors.min(axis=0))[group])
        rise = 2 * np.median(corners.counts[group]) * (ratio**2 - 1)
        least_ratio = LEAST_MISFIT_RATIO_OF_FEW if group.sum() < FEW_VIEWS else LEAST_MISFIT_RATIO
        if not (ratio > least_ratio and rise > LEAST_SEPARATION * CORE * fit.excess):
            return None
    return second


def _calibrated(corners: Corners, group: Bools, image_size: ImageSize, checkpoint: Checkpoint) -> Fit:
    """With a symmetric lens, which is quick, and cannot bend to the errors of a few views."""
    views = np.flatnonzero(group)
    some = corners.select_views(np.isin(np.arange(len(group)), views[:: 1 + (len(views) - 1) // MOST_VIEWS]))
    start = initial_poses(some, image_size, checkpoint)
    fit = start_fit(some, start.poses, start.lens, hold_poses=False)
    symmetric = [e for e in fit.effects if e.on_board or e.offset < fit.estimate.lens.dense_count]
    return refine(replace(fit, effects=symmetric, ideal_lens=None), checkpoint)


def _view_errors_px(corners: Corners, fit: Fit, checkpoint: Checkpoint) -> Floats:
    """(V,) the median error of each view under a fit's lens and board, at its best pose."""
    board, printed = Board.of(corners), fit.printed_board
    offsets = printed.offsets_at(board.points) if printed else None
    estimate = Estimate(fit.estimate.lens, rough_poses(corners, fit.rays), offsets=offsets)
    bundle = replace(robust_bundle(corners, estimate), board=board)
    return np.sqrt(corners.medians(bundle.squares(settle_poses(bundle, estimate, checkpoint=checkpoint)[0])))
