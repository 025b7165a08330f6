"""How far the lens may be from the truth: the covariance of the solve, carried to pixels and to parameters."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import solve_triangular

from hybrid_calib_ros.arrays import Floats, ImageSize
from hybrid_calib_ros.image_grid import grid_shape
from hybrid_calib_ros.models.base import ParametricModel
from hybrid_calib_ros.solver.bundle import Misfit
from hybrid_calib_ros.solver.lens_rays import off_axis_rad
from hybrid_calib_ros.solver.refinement import BENDS, Fit
from hybrid_calib_ros.solver.smooth_lens import LOG_FOCAL

GRID_CELLS = 48


def grid_nodes(image_size: ImageSize) -> Floats:
    """(rows, columns, 2) pixels, spread evenly from the image's first pixel to its last."""
    counts = grid_shape(image_size, GRID_CELLS)[::-1]
    axes = (np.linspace(0, side - 1, count + 1) for side, count in zip(image_size, counts, strict=True))
    return np.stack(np.meshgrid(*axes), axis=2)


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """The lens's parameters are off by `modes` (P, M) times M independent standard Gaussians."""

    fit: Fit
    modes: Floats

    @staticmethod
    def of(fit: Fit) -> Uncertainty:
        """The poses count as unknown whichever method gave them, and no rotation is factored out."""
        equations = Misfit(replace(fit.bundle, hold_poses=False), fit.estimate).posterior_equations().reduced()
        scale = 1 / np.sqrt(np.maximum(equations.hessian.diagonal(), fit.bundle.prior.precision))
        values, vectors = np.linalg.eigh(equations.hessian * scale * scale[:, None])
        tail = fit.bundle.noise.tail
        modes = scale[:, None] * vectors * np.sqrt(fit.excess * (tail + 4) / (tail + 2) / np.maximum(values, 1e-14))
        if fit.bundle.hold_poses:  # the step that freeing them would take is error too
            modes = np.column_stack([modes, equations.step(1e-9)[0]])
        return Uncertainty(fit, fit.bundle.prior.basis[BENDS:] @ modes)

    @property
    def focal_ratio(self) -> float:
        """The focal length's standard deviation over its value."""
        return float(np.linalg.norm(self.modes[LOG_FOCAL]))

    def pixel_modes(self, rays: Floats) -> Floats:
        """(N, 2, M): how each mode moves the pixels of `rays` (N, 3)."""
        lens = self.fit.estimate.lens
        _, _, by_lens, spline = lens.linearise(rays)
        moves = np.tensordot(by_lens, self.modes[: lens.dense_count], 1)
        if spline is not None:
            moves += np.stack([spline @ half for half in np.split(self.modes[lens.dense_count :], 2)], axis=1)
        return np.nan_to_num(moves)

    def at(self, pixels: Floats) -> Floats:
        """(N,) RMS error in pixels."""
        fit, lens = self.fit, self.fit.estimate.lens
        rays = fit.rays(pixels, most_rad=fit.rays.last_angle_rad)
        modelled = np.sqrt(np.square(self.pixel_modes(rays)).sum(axis=(1, 2)))
        # Past the outermost corner a lens may do what no prior foresaw, the more so the wider it is.
        seen_px = float(lens.radius(np.array([fit.seen_angle_rad]))[0][0])
        past_px = np.maximum(np.linalg.norm((pixels - lens.centre) / lens.stretch, axis=1) - seen_px, 0)
        unforeseen = 0.02 * past_px**2 / max(seen_px, 1.0) * np.minimum(off_axis_rad(rays), 1.0)
        return np.minimum(np.nan_to_num(np.hypot(modelled, unforeseen), nan=np.inf), max(lens.image_size))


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
