"""How far the lens may be from the truth: the covariance of the solve, carried to pixels and to parameters."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.linalg import solve_triangular

from hybrid_calib_ros.basics.arrays import Floats, ImageSize, consecutive_groups
from hybrid_calib_ros.basics.image_grid import grid_shape
from hybrid_calib_ros.models.base import ParametricModel
from hybrid_calib_ros.quality.undetected import undetected_modes
from hybrid_calib_ros.solver.adjustment.corners import by_pose_step
from hybrid_calib_ros.solver.adjustment.smooth_lens import LOG_FOCAL
from hybrid_calib_ros.solver.problem import Checkpoint, DenseEquations, no_checkpoint, solve_positive
from hybrid_calib_ros.solver.refinement.fit import Fit
from hybrid_calib_ros.solver.refinement.reframing import frame_doubt
from hybrid_calib_ros.solver.terms.corners import Misfit

GRID_CELLS = 48  # along the longer side
FOLDS = 12  # runs of consecutive views that the jackknife leaves out in turn
# Where the views agree as well as noise allows, the noise model holds, and a jackknife of few views overstates.
MARGIN_IF_VIEWS_AGREE = 2.0
MOST_LEVERAGE = 0.75  # the jackknife then counts a group's own error twice, and never more


def grid_nodes(image_size: ImageSize) -> Floats:
    """(rows, columns, 2) pixels, spread evenly from the image's first pixel to its last."""
    counts = grid_shape(image_size, GRID_CELLS)[::-1]
    axes = (np.linspace(0, side - 1, count + 1) for side, count in zip(image_size, counts, strict=True))
    return np.stack(np.meshgrid(*axes), axis=2)


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """Errors as sums of modes, each times a standard Gaussian of its own."""

    fit: Fit
    modes: Floats  # (P, M) of the lens's parameters
    turns: Floats = field(default_factory=lambda: np.zeros((3, 0)))  # (3, T) rotation vectors of the camera frame
    frame_doubt_px: float = 0.0  # the RMS that `turns` alone cause over the covered image

    @staticmethod
    def of(fit: Fit, covered: Floats, checkpoint: Checkpoint = no_checkpoint) -> Uncertainty:
        """`covered` (N, 2) are pixels all over the covered image. The poses count as unknown, whatever the method."""
        bundle = replace(fit.bundle, hold_poses=False)
        folds = consecutive_groups(len(bundle.corners.names), FOLDS)
        shares = []
        for fold in np.unique(folds):
            checkpoint()
            part = replace(fit, bundle=bundle).without(folds != fold)
            shares.append(Misfit(part.bundle, part.estimate).gaussian_equations().reduced())
        rays, to_lens = fit.rays(covered), bundle.prior.basis

        def size_px(modes: Floats) -> Floats:
            return np.array(Uncertainty(fit, to_lens @ modes[: to_lens.shape[1]]).rms_px(rays))

        modes, step = solve_modes(shares, bundle.prior.precision, fit.estimate.latent, fit.excess, size_px)
        if fit.bundle.hold_poses:  # the step that freeing them would take is error too
            modes = np.column_stack([modes, step])
        return Uncertainty.from_modes(
            fit, side_by_side(to_lens @ modes[: to_lens.shape[1]], undetected_modes(fit)), covered
        )

    @staticmethod
    def from_modes(fit: Fit, modes: Floats, covered: Floats) -> Uncertainty:
        """Adds the doubt about the frame."""
        turns = frame_doubt(fit)
        doubt_px = Uncertainty(fit, modes[: len(fit.bundle.prior.basis), :0], turns).rms_px(fit.rays(covered))
        return Uncertainty(fit, modes, turns, doubt_px)

    def rms_px(self, rays: Floats) -> float:
        return float(np.sqrt(np.square(self.pixel_modes(rays)).sum() / len(rays)))

    @property
    def focal_ratio(self) -> float:
        """The standard deviation of fx or of fy over its value, whichever is more."""
        return float(np.linalg.norm(np.cumsum(self.modes[LOG_FOCAL : LOG_FOCAL + 2], axis=0), axis=1).max())

    @property
    def centre_px(self) -> Floats:
        """(2,) standard deviations of the principal point."""
        return np.hypot(np.linalg.norm(self.modes[:2], axis=1), self.frame_doubt_px)

    def pixel_modes(self, rays: Floats) -> Floats:
        """(N, 2, M): how each mode moves the pixels of `rays` (N, 3)."""
        lens, rays = self.fit.estimate.lens, self.fit.at_distance(rays)
        lens = replace(lens, parameters=np.pad(lens.parameters, (0, len(self.modes) - len(lens.parameters))))
        _, by_point, by_lens, spline = lens.linearise(rays)
        moves = np.tensordot(by_lens, self.modes[: lens.dense_count], 1)
        if spline is not None:
            moves += np.stack([spline @ half for half in np.split(self.modes[lens.dense_count :], 2)], axis=1)
        return np.nan_to_num(np.concatenate([moves, by_pose_step(by_point, rays)[:, :, :3] @ self.turns], axis=2))


def solve_modes(
    shares: list[DenseEquations],
    precision: Floats,
    latent: Floats,
    excess: float,
    sizes_of: Callable[[Floats], Floats],
) -> tuple[Floats, Floats]:
    """The modes (S, M) of a solve's unknowns, from each group of views' `shares` and the prior, and the step (S,) left.

    They are the noise model's, raised to the jackknife's size where that is larger by any measure of `sizes_of`.
    """
    hessian = np.diag(precision) + sum(share.hessian for share in shares)
    gradient = precision * latent + sum(share.gradient for share in shares)
    root = _whitening(hessian, precision)
    step = root @ (gradient @ root)
    modelled = root * np.sqrt(excess)
    # The jackknife sees how the result depends on the views, but not what all of them leave to the prior.
    of_views = np.transpose([_move_without(share, hessian, step) for share in shares])
    of_prior = modelled @ (root.T * np.sqrt(precision))
    measured = np.hstack([of_views, of_prior])
    ratio = np.max(sizes_of(measured) / sizes_of(modelled))
    margin = 1.0 if excess > 1 else MARGIN_IF_VIEWS_AGREE
    if not ratio > margin:
        return modelled, step
    return np.hstack([modelled, measured * np.sqrt(1 - (margin / ratio) ** 2)]), step


def side_by_side(*modes: Floats) -> Floats:
    """Modes of one lens's parameters, of which some stop short of its last ones."""
    return np.hstack([np.pad(part, ((0, max(map(len, modes)) - len(part)), (0, 0))) for part in modes])


def _move_without(share: DenseEquations, hessian: Floats, step: Floats) -> Floats:
    """How far the result moves when one group of views is left out.

    The whole move counts, because the fit has already absorbed most of an influential view's own error. But without
    its one tilted view a capture moves far, and that is the error of the other views alone.
    """
    move = solve_positive(hessian - share.hessian, share.gradient - share.hessian @ step, 1e-10)
    leverage = (move @ share.hessian @ move) / (move @ hessian @ move + 1e-300)
    return move * np.sqrt(np.clip((1 - leverage) / (1 - MOST_LEVERAGE), 0, 1))


def _whitening(hessian: Floats, least_diagonal: Floats) -> Floats:
    """W with W W' the inverse of `hessian`, even where rounding has left that slightly indefinite."""
    scale = 1 / np.sqrt(np.maximum(hessian.diagonal(), least_diagonal))
    values, vectors = np.linalg.eigh(hessian * scale * scale[:, None])
    return scale[:, None] * vectors / np.sqrt(np.maximum(values, 1e-14))


def parameter_std(model: ParametricModel, rays: Floats, moves: Floats, noise_px: float) -> dict[str, float]:
    """For a model fitted on `rays` (N, 3), whose pixels share the errors `moves` (N, 2, M) and each have `noise_px`."""
    with np.errstate(all="ignore"):
        seen = model.sees(rays)
        slopes = np.nan_to_num(model.linearise(rays[seen])[2]).reshape(-1, len(model.parameters))
    scale = 1 / (np.linalg.norm(slopes, axis=0) + 1e-30)
    scaled = slopes * scale
    lower = np.linalg.cholesky(scaled.T @ scaled + 1e-12 * np.eye(len(scale)))
    shared = solve_triangular(lower, scaled.T @ moves[seen].reshape(len(slopes), moves.shape[2]), lower=True)
    modes = solve_triangular(lower.T, np.column_stack([shared, noise_px * np.eye(len(scale))]))
    return dict(zip(model.parameter_names, (scale * np.linalg.norm(modes, axis=1)).tolist(), strict=True))
