"""All cameras' fits, tied together by their mounts and by the one board.

    camera_from_board = camera_from_rig * slack * rig_from_board

    unknowns    "pose" and each camera's slack at every instant; each lens, each mount but the first, and "board"
    terms       each camera's corners, the priors of the lenses and the board, and the slack

The slack is how far the board moved between the cameras' exposures. A triggered rig has none.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.spatial.transform import Rotation

from hybrid_calib_ros.basics.arrays import Bools, Floats, Ints
from hybrid_calib_ros.solver.adjustment.bundle import Prior
from hybrid_calib_ros.solver.adjustment.corners import POSE, Poses
from hybrid_calib_ros.solver.problem import BlockEquations, Checkpoint, Evaluation, Problem, Steps, Term, minimise
from hybrid_calib_ros.solver.refinement.fit import Fit
from hybrid_calib_ros.solver.terms.corners import Misfit
from hybrid_calib_ros.solver.terms.priors import Gaussians
from hybrid_calib_ros.solver.terms.slack import Slack


def lens_block(camera: int) -> str:
    return f"lens {camera}"


def mount_block(camera: int) -> str:
    return f"mount {camera}"


def _slack_block(camera: int) -> str:
    return f"slack {camera}"


@dataclass(frozen=True, eq=False)
class RigFit:
    fits: tuple[Fit, ...]  # C of them, on one board
    instants: tuple[Ints, ...]  # of each camera's views
    mounts: Floats  # (C, 4, 4) camera_from_rig
    poses: Poses  # rig_from_board of T instants
    pivots: Floats  # (T, 2) the middle of what was seen of the board
    slack: Slack

    @cached_property
    def cameras_at(self) -> Ints:
        """(T,) how many cameras saw each instant."""
        return np.bincount(np.concatenate(self.instants), minlength=len(self.pivots))

    @property
    def step_per_m(self) -> Floats:
        """(6,): a held board rotates about as far as it shifts, over its length."""
        return np.repeat([1 / self.fits[0].board.length_m, 1.0], 3)

    def with_fits(self, fits: Sequence[Fit]) -> RigFit:
        return replace(self, fits=tuple(fits))

    def posed(self) -> RigFit:
        """With every view's pose as the mounts, the instants and the slack put it."""
        fits = []
        for camera, (fit, at) in enumerate(zip(self.fits, self.instants, strict=True)):
            steps = self.slack.moves_m[at, camera] * self.step_per_m
            poses = Poses.of(self.mounts[camera] @ self.poses[at].moved(steps, self.pivots[at]).matrices())
            fits.append(replace(fit, estimate=replace(fit.estimate, poses=poses)))
        return self.with_fits(fits)

    def by_instant(self, camera: int) -> Floats:
        """(V, 6, 6): the steps of a camera's views by a step of their instants' poses."""
        poses = self.fits[camera].estimate.poses
        levers = self._middles(camera) - poses.at(self.pivots[self.instants[camera]])
        return _about(levers) @ np.kron(np.eye(2), self.mounts[camera, :3, :3])

    def _middles(self, camera: int) -> Floats:
        fit = self.fits[camera]
        return fit.estimate.poses.at(fit.bundle.corners.centres)

    def corner_term(
        self, camera: int, equations: BlockEquations, board_count: int, views: Bools | slice = slice(None)
    ) -> Term:
        """From a camera's `equations` over the poses of its `views`, its lens, and then the board's unknowns."""
        at = self.instants[camera][views]
        by_instant = {"pose": self.by_instant(camera)[views]}
        if self.slack.present:
            by_instant[_slack_block(camera)] = by_instant["pose"] * self.step_per_m * self.slack.sizes_m[at, None, None]
        return Term(
            equations,
            at,
            shared={lens_block(camera): len(equations.shared.gradient) - board_count, "board": board_count},
            by_instant=by_instant,
            by_shared={mount_block(camera): _about(self._middles(camera)[views])} if camera else {},
        )

    def slack_terms(self) -> list[Term]:
        cameras = range(len(self.fits)) if self.slack.present else ()
        return [self.slack.term(camera, _slack_block(camera)) for camera in cameras]

    @property
    def priors(self) -> dict[str, Gaussians]:
        """By block."""
        first = self.fits[0]
        lenses = {
            lens_block(camera): Gaussians.of_lens(fit.bundle.prior, fit.estimate.latent)
            for camera, fit in enumerate(self.fits)
        }
        return lenses | {"board": Gaussians.of_board(first.bundle.prior, first.estimate.latent)}

    def problem(self, misfits: Sequence[Misfit] | None = None) -> Problem:
        corners = [
            self.corner_term(camera, misfit.gaussian_equations(), misfit.bundle.prior.board_count)
            for camera, misfit in enumerate(misfits or self._misfits())
        ]
        priors = [gaussians.term(block) for block, gaussians in self.priors.items()]
        return Problem([*corners, *priors, *self.slack_terms()])

    def _misfits(self) -> list[Misfit]:
        return [Misfit(fit.bundle, fit.estimate) for fit in self.fits]

    def evaluate(self) -> Evaluation:
        misfits = self._misfits()
        of_corners = sum(misfit.cost for misfit in misfits)
        of_priors = sum(gaussians.cost for gaussians in self.priors.values())
        return of_corners + of_priors + self.slack.cost, lambda: self.problem(misfits)

    def advance(self, steps: Steps) -> RigFit:
        cameras = range(len(self.fits))
        fits = tuple(
            replace(fit, estimate=fit.bundle.prior.moved(fit.estimate, steps[lens_block(camera)], steps["board"]))
            for camera, fit in enumerate(self.fits)
        )
        mount_steps = np.array([steps.get(mount_block(camera), np.zeros(POSE)) for camera in cameras])
        moves = Poses(Rotation.from_rotvec(mount_steps[:, :3]).as_matrix(), mount_steps[:, 3:]).matrices()
        slack = self.slack
        if slack.present:
            slack_steps = np.stack([steps[_slack_block(camera)] for camera in cameras], axis=1)
            slack = replace(slack, values=slack.values + slack_steps)
        poses = self.poses.moved(steps["pose"], self.pivots)
        return replace(self, fits=fits, mounts=moves @ self.mounts, poses=poses, slack=slack).posed()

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
    """(V, 6, 6): a rotation and a shift, restated about points that lie `levers` (V, 3) off their pivot."""
    steps = np.tile(np.eye(POSE), (len(levers), 1, 1))
    steps[:, 3:, :3] = np.cross(np.eye(3), levers[:, None]).swapaxes(1, 2)
    return steps
