"""All cameras' fits, tied together by their mounts and by the one board.

    camera_from_board = camera_from_rig * slack * rig_from_board

Each camera keeps its own `Fit`, whose equations are carried over to the instants' poses and the mounts. The slack is
how far the board moved between the cameras' exposures: a Gaussian whose size is zero for a triggered rig.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.spatial.transform import Rotation

from hybrid_calib_ros.basics.arrays import Floats, Ints
from hybrid_calib_ros.solver.adjustment.assembly import POSE
from hybrid_calib_ros.solver.adjustment.bundle import Bundle, Prior
from hybrid_calib_ros.solver.adjustment.corners import Poses
from hybrid_calib_ros.solver.adjustment.least_squares import (
    BlockEquations,
    Checkpoint,
    DenseEquations,
    Evaluation,
    minimise,
)
from hybrid_calib_ros.solver.refinement.fit import Fit


@dataclass(frozen=True, eq=False)
class RigFit:
    """The shared unknowns are listed as each lens's own, then the mounts after the first, then the board's."""

    fits: tuple[Fit, ...]  # C of them, on one board
    instants: tuple[Ints, ...]  # of each camera's views
    mounts: Floats  # (C, 4, 4) camera_from_rig
    poses: Poses  # rig_from_board of T instants
    pivots: Floats  # (T, 2) the middle of what was seen of the board
    motion_m: Floats  # (T,) the slack's size
    slack: Floats  # (T, C, 6) a pose's step, in units of that size

    @cached_property
    def cameras_at(self) -> Ints:
        """(T,) how many cameras saw each instant."""
        return np.bincount(np.concatenate(self.instants), minlength=len(self.pivots))

    @property
    def step_per_m(self) -> Floats:
        """(6,): a held board turns about as far as it shifts, over its length."""
        return np.repeat([1 / self.fits[0].board.length_m, 1.0], 3)

    @property
    def lens_counts(self) -> list[int]:
        return [fit.bundle.prior.basis.shape[1] for fit in self.fits]

    @property
    def bundles(self) -> list[Bundle]:
        """Each bears its share of the board's prior, so that their costs add up."""
        bundles = []
        for fit, count in zip(self.fits, self.lens_counts, strict=True):
            prior = fit.bundle.prior
            precision = np.r_[prior.precision[:count], prior.precision[count:] / len(self.fits)]
            bundles.append(replace(fit.bundle, prior=replace(prior, precision=precision)))
        return bundles

    def with_fits(self, fits: Sequence[Fit]) -> RigFit:
        return replace(self, fits=tuple(fits))

    def posed(self) -> RigFit:
        """With every view's pose as the mounts, the instants and the slack put it."""
        fits = []
        for camera, (fit, at) in enumerate(zip(self.fits, self.instants, strict=True)):
            steps = self.slack[at, camera] * self.motion_m[at, None] * self.step_per_m
            poses = Poses.of(self.mounts[camera] @ self.poses[at].moved(steps, self.pivots[at]).matrices())
            fits.append(replace(fit, estimate=replace(fit.estimate, poses=poses)))
        return self.with_fits(fits)

    def view_steps(self, camera: int) -> tuple[Floats, Floats]:
        """(V, 6, 6) each: the steps of a camera's views by a step of their instants, and by one of its mount."""
        fit, at = self.fits[camera], self.instants[camera]
        middles = fit.estimate.poses.at(fit.bundle.corners.centres)
        by_instant = _about(middles - fit.estimate.poses.at(self.pivots[at]))
        return by_instant @ np.kron(np.eye(2), self.mounts[camera, :3, :3]), _about(middles)

    def equations(self, parts: Sequence[BlockEquations], counts: Sequence[int]) -> BlockEquations:
        """From each camera's equations over its views' poses, its `counts` own unknowns and the board's.

        An instant's block is its pose, and then each camera's slack if the rig has any.
        """
        size, instants = POSE * (1 + len(parts) * bool(self.motion_m.any())), len(self.pivots)
        starts = np.cumsum([0, *counts])
        board_at = starts[-1] + POSE * (len(parts) - 1)
        total = board_at + len(parts[0].shared.gradient) - counts[0]
        blocks, coupling = np.zeros((instants, size, size)), np.zeros((instants, size, total))
        block_gradient, hessian, gradient = np.zeros((instants, size)), np.zeros((total, total)), np.zeros(total)
        blocks[:, POSE:, POSE:] = np.eye(size - POSE)
        block_gradient[:, POSE:] = self.slack.reshape(instants, -1)[:, : size - POSE]
        for camera, (part, at) in enumerate(zip(parts, self.instants, strict=True)):
            by_instant, by_mount = self.view_steps(camera)
            by_block = np.zeros((len(at), POSE, size))
            by_block[:, :, :POSE] = by_instant
            if size > POSE:
                by_slack = by_instant * self.step_per_m * self.motion_m[at, None, None]
                by_block[:, :, POSE * (1 + camera) : POSE * (2 + camera)] = by_slack
            to_block, own = by_block.swapaxes(1, 2), np.r_[starts[camera] : starts[camera + 1], board_at:total]
            blocks[at] += to_block @ part.blocks @ by_block
            block_gradient[at] += np.einsum("vij,vj->vi", to_block, part.block_gradient)
            with_shared = to_block @ part.coupling
            coupling[at, :, starts[camera] : starts[camera + 1]] += with_shared[:, :, : counts[camera]]
            coupling[at, :, board_at:] += with_shared[:, :, counts[camera] :]
            hessian[np.ix_(own, own)] += part.shared.hessian
            gradient[own] += part.shared.gradient
            if camera:
                mount = slice(starts[-1] + POSE * (camera - 1), starts[-1] + POSE * camera)
                coupling[at, :, mount] += to_block @ part.blocks @ by_mount
                hessian[mount, mount] = (by_mount.swapaxes(1, 2) @ part.blocks @ by_mount).sum(axis=0)
                hessian[mount, own] = np.tensordot(by_mount, part.coupling, ((0, 1), (0, 1)))
                hessian[own, mount] = hessian[mount, own].T
                gradient[mount] = np.tensordot(by_mount, part.block_gradient, ((0, 1), (0, 1)))
        return BlockEquations(blocks, coupling, block_gradient, DenseEquations(hessian, gradient))

    def evaluate(self) -> Evaluation:
        parts = [bundle.evaluate(fit.estimate) for bundle, fit in zip(self.bundles, self.fits, strict=True)]
        cost = sum(cost for cost, _ in parts) + float(np.square(self.slack).sum())
        return cost, lambda: self.equations([linearise() for _, linearise in parts], self.lens_counts)  # type: ignore[misc]

    def advance(self, step: Floats) -> RigFit:
        instants, cameras = self.slack.shape[:2]
        own, shared = np.split(step, [POSE * instants * (1 + cameras * bool(self.motion_m.any()))])
        own = own.reshape(instants, -1, POSE)
        *lenses, mounts, board = np.split(shared, np.cumsum([*self.lens_counts, POSE * (cameras - 1)]))
        fits = [
            replace(fit, estimate=fit.bundle.advance(fit.estimate, np.r_[np.zeros(POSE * len(at)), lens, board]))
            for fit, at, lens in zip(self.fits, self.instants, lenses, strict=True)
        ]
        mounts = np.vstack([np.zeros(POSE), mounts.reshape(-1, POSE)])
        moves = Poses(Rotation.from_rotvec(mounts[:, :3]).as_matrix(), mounts[:, 3:]).matrices()
        return replace(
            self,
            fits=tuple(fits),
            mounts=moves @ self.mounts,
            poses=self.poses.moved(own[:, 0], self.pivots),
            slack=self.slack + own[:, 1:] if own.shape[1] > 1 else self.slack,
        ).posed()

    def adjusted(self, checkpoint: Checkpoint, tolerance: float) -> RigFit:
        return minimise(
            self, RigFit.evaluate, RigFit.advance, iterations=25, tolerance=tolerance, checkpoint=checkpoint
        )

    def with_lenses_held(self, checkpoint: Checkpoint, tolerance: float) -> RigFit:
        """Adjust the mounts and the poses alone."""
        held = []
        for fit in self.fits:
            bundle = replace(fit.bundle, prior=Prior(np.zeros((len(fit.estimate.lens.parameters), 0)), np.zeros(0)))
            held.append(replace(fit, bundle=bundle, estimate=replace(fit.estimate, latent=np.zeros(0))))
        return self.with_fits(held).adjusted(checkpoint, tolerance).with_fits(self.fits).posed()


def _about(levers: Floats) -> Floats:
    """(V, 6, 6): a turn and a shift, restated about points that lie `levers` (V, 3) off their pivot."""
    steps = np.tile(np.eye(POSE), (len(levers), 1, 1))
    steps[:, 3:, :3] = np.cross(np.eye(3), levers[:, None]).swapaxes(1, 2)
    return steps
