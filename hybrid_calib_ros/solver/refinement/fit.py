"""One smooth lens, the board's bend and the poses, adjusted together under priors that the data sizes."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from hybrid_calib_ros.arrays import Bools, Floats
from hybrid_calib_ros.board_bend import BoardBend
from hybrid_calib_ros.solver.adjustment.bundle import Bundle, Estimate, Misfit, Prior
from hybrid_calib_ros.solver.adjustment.corners import Corners, Poses
from hybrid_calib_ros.solver.adjustment.least_squares import Checkpoint, no_checkpoint, solve_positive
from hybrid_calib_ros.solver.adjustment.lens_rays import LAST_ANGLE_RAD, LensRays, off_axis_rad
from hybrid_calib_ros.solver.adjustment.noise import Noise, typical_noise_px
from hybrid_calib_ros.solver.adjustment.smooth_lens import CURVE_CELLS, SmoothLens
from hybrid_calib_ros.solver.refinement.asymmetry import asymmetry_effects
from hybrid_calib_ros.solver.refinement.effects import (
    BEND_POWERS,
    Effect,
    bend_effects,
    core_prior,
    curve_effects,
)
from hybrid_calib_ros.solver.refinement.evidence import ENTRY_NATS, Evidence, Sizes
from hybrid_calib_ros.solver.refinement.outliers import weigh_corners

ROUNDS = 5
# The corners' weight against the priors is divided by the views' excess scatter to this power. At 1, held-out error on
# real captures is a few percent higher, since only a part of that scatter can pass for a lens.
DISCOUNT_POWER = 0.75
BENDS = len(BEND_POWERS)


@dataclass(frozen=True, eq=False)
class Fit:
    """A bundle and its estimate, with the effects that its prior is made of."""

    bundle: Bundle
    estimate: Estimate[SmoothLens]
    effects: list[Effect]
    sizes: Sizes
    bounds_m: tuple[float, float, float, float]
    excess: float = 1.0  # see `excess_scatter`

    @property
    def kept(self) -> Bools:
        return np.asarray(self.bundle.kept)

    @cached_property
    def residuals(self) -> Floats:
        return self.bundle.residuals(self.estimate)

    @property
    def squares(self) -> Floats:
        return np.einsum("ni,ni->n", self.residuals, self.residuals)

    @property
    def rms_px(self) -> float:
        return float(np.sqrt(self.squares[self.kept].mean()))

    @property
    def bend(self) -> BoardBend | None:
        if not self.estimate.bend.any():
            return None
        used = np.flatnonzero(self.estimate.bend)
        return BoardBend(self.bounds_m, tuple(BEND_POWERS[k] for k in used), tuple(self.estimate.bend[used].tolist()))

    @cached_property
    def seen_angle_rad(self) -> float:
        return float(off_axis_rad(self.bundle.points(self.estimate))[self.kept].max())

    @cached_property
    def rays(self) -> LensRays:
        return LensRays(self.estimate.lens, self.seen_angle_rad)

    def adjusted(self, checkpoint: Checkpoint, tolerance: float) -> Fit:
        return replace(self, estimate=self.bundle.adjust(self.estimate, 25, tolerance, checkpoint))

    def reweighted(self, drop_outliers: bool) -> Fit:
        noise, kept = weigh_corners(self.bundle.corners, self.squares, drop_outliers)
        return replace(self, bundle=replace(self.bundle, noise=noise, kept=kept))

    def _latents(self) -> dict[str, Floats]:
        present = [effect for effect in self.effects if effect.name in self.sizes]
        parts = np.split(self.estimate.latent, np.cumsum([effect.count for effect in present])[:-1])
        return {effect.name: part for effect, part in zip(present, parts, strict=True)}

    def free_form_displacement(self) -> list[Floats]:
        """The control points of the free fields, and of the effects that give up their own frame beside them."""
        known = self._latents()
        return [
            e.features @ known[e.name] for e in self.effects if e.name in known and (e.free_form or e.beside_fields)
        ]

    def resized(self, sizes: Sizes) -> Fit:
        """The same estimate under other sizes. An effect that comes starts at zero, and one that goes is taken out."""
        known, after = self._latents(), [effect for effect in self.effects if effect.name in sizes]
        latent = np.concatenate([known.get(effect.name, np.zeros(effect.count)) for effect in after])
        basis, column = np.zeros((max(effect.rows.stop for effect in after), len(latent))), 0
        for effect in after:
            basis[effect.rows, column : column + effect.count] = effect.features
            column += effect.count
        precision = np.concatenate([np.full(effect.count, sizes[effect.name] ** -2.0) for effect in after])
        bend, parameters = np.split(basis @ latent, [BENDS])
        lens = self.estimate.lens
        parameters[:5] = lens.parameters[:5]
        estimate = Estimate(replace(lens, parameters=parameters), self.estimate.poses, latent, bend)
        return replace(
            self,
            bundle=replace(self.bundle, prior=Prior(basis, precision * self.excess**DISCOUNT_POWER)),
            estimate=estimate,
            sizes=sizes,
        )

    def with_likeliest_sizes(self, checkpoint: Checkpoint) -> Fit:
        lens, count = self.estimate.lens, max(effect.rows.stop for effect in self.effects)
        whole = replace(lens, parameters=np.pad(lens.parameters, (0, count - BENDS - len(lens.parameters))))
        misfit = Misfit(self.bundle, replace(self.estimate, lens=whole))
        data, excess = misfit.equations().reduced(), self.excess_scatter(misfit)
        offset = self.bundle.prior.basis @ self.estimate.latent
        pull = data.hessian[:, : len(offset)] @ offset - data.gradient
        discount = excess**DISCOUNT_POWER
        # A capture with real flaws comes from a real lens, which is likely to have flaws of its own.
        evidence = Evidence(data.hessian / discount, pull / discount, self.effects, ENTRY_NATS / np.sqrt(excess))
        return replace(self, excess=excess).resized(evidence.likeliest_sizes(self.sizes, checkpoint))

    def excess_scatter(self, misfit: Misfit) -> float:
        """How many times more the views disagree about the lens than independent noise explains; at least 1.

        A board that flexes or a rolling shutter gives each view an error of its own, which more corners do not average.
        """
        hessians, gradients = misfit.by_view()
        core, curve = self.effects[:2]
        basis = block_diag(core.features, curve.features * curve.least_size)
        hessians, gradients = basis.T @ hessians[:, BENDS:, BENDS:] @ basis, gradients[:, BENDS:] @ basis
        covariance = solve_positive(hessians.sum(axis=0) + np.eye(basis.shape[1]), np.eye(basis.shape[1]))
        shares = covariance @ hessians
        gradients = gradients - np.einsum("vij,i->vj", shares, gradients.sum(axis=0))
        expected = np.einsum("vii->", shares) - np.einsum("vij,vji->", shares, shares)
        return max(1.0, np.einsum("vi,ij,vj->", gradients, covariance, gradients) / max(expected, 0.5) / 1.3)

    def without(self, views: Bools) -> Fit:
        estimate = replace(self.estimate, poses=self.estimate.poses[~views])
        return replace(self, bundle=self.bundle.of_views(~views), estimate=estimate)


def start_fit(corners: Corners, poses: Poses, lens: SmoothLens, hold_poses: bool) -> Fit:
    """From an ideal lens, with only the effects that are always there."""
    seen_rad = float(np.quantile(off_axis_rad(poses.place(corners)), 0.999))
    farthest_px = np.linalg.norm(np.maximum(lens.centre, lens.image_size - lens.centre) / lens.stretch)
    farthest_rad = LensRays(lens.core(), seen_rad).angles(np.array([farthest_px]))[0]
    span_rad = min(np.clip(1.03 * farthest_rad, 1.1 * seen_rad, 1.6 * seen_rad), LAST_ANGLE_RAD)
    core, place = core_prior(lens)
    lens = SmoothLens(lens.image_size, np.r_[lens.core().parameters, np.zeros(CURVE_CELLS)], float(span_rad))

    (x0, y0), (x1, y1) = corners.board.min(axis=0).tolist(), corners.board.max(axis=0).tolist()
    effects = [
        Effect("core", BENDS, core.basis, 1.0, 1.0),
        *curve_effects(lens, BENDS, seen_rad),
        *([] if hold_poses else bend_effects(max(x1 - x0, y1 - y0))),
        *asymmetry_effects(lens, BENDS, seen_rad, corners.pixels),
    ]
    heights = BoardBend((x0, y0, x1, y1), BEND_POWERS, ()).basis(corners.board)
    bundle = Bundle(corners, Noise(1.0), core, heights, np.ones(len(heights), bool), hold_poses)
    estimate = Estimate(lens, poses, place, np.zeros(BENDS))
    bundle = replace(bundle, noise=Noise(typical_noise_px(bundle.squares(estimate)), 5.0))
    fit = Fit(bundle, estimate, effects, {"core": 1.0}, (x0, y0, x1, y1))
    return fit.resized({effect.name: effect.least_size for effect in effects if effect.least_size})


def refine(fit: Fit, checkpoint: Checkpoint = no_checkpoint) -> Fit:
    """Alternate between the estimate, the noise and the effects' sizes.

    Outliers get no weight only after the lens has had its chance to fit them, or a fisheye's rim would be lost.
    """
    fit = fit.adjusted(checkpoint, 1e-3).reweighted(drop_outliers=False)
    for _ in range(ROUNDS):
        before, fit = (
            fit,
            fit.with_likeliest_sizes(checkpoint).adjusted(checkpoint, 1e-4).reweighted(drop_outliers=True),
        )
        # The sizes were chosen for the noise of the round before. They hold unless the new effects lowered it.
        if np.mean(fit.bundle.noise.scale_px) > 0.97 * np.mean(before.bundle.noise.scale_px) and fit.excess < 1.5:
            break
        if fit.sizes == before.sizes:
            break
    return fit.adjusted(checkpoint, 1e-5)
