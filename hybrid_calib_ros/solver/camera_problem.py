"""One camera's bundle adjustment.

unknowns    "pose" of each view; "lens" and "board", the Gaussians of the bundle's prior
terms       the corners, and that prior
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from hybrid_calib_ros.solver.adjustment.bundle import Bundle, Estimate, Lens
from hybrid_calib_ros.solver.adjustment.corners import POSE
from hybrid_calib_ros.solver.problem import Checkpoint, Evaluation, Problem, Steps, Term, minimise, no_checkpoint
from hybrid_calib_ros.solver.terms.corners import Misfit
from hybrid_calib_ros.solver.terms.priors import Gaussians


def adjust(
    bundle: Bundle,
    estimate: Estimate[Lens],
    iterations: int = 30,
    tolerance: float = 1e-6,
    checkpoint: Checkpoint = no_checkpoint,
) -> Estimate[Lens]:
    return minimise(
        estimate,
        partial(evaluate, bundle),
        partial(advance, bundle),
        iterations=iterations,
        tolerance=tolerance,
        checkpoint=checkpoint,
    )


def evaluate(bundle: Bundle, estimate: Estimate[Any]) -> Evaluation:
    misfit = Misfit(bundle, estimate)
    cost = misfit.cost + Gaussians(bundle.prior.precision, estimate.latent).cost
    return cost, partial(camera_problem, misfit)


def camera_problem(misfit: Misfit) -> Problem:
    prior, latent = misfit.bundle.prior, misfit.estimate.latent
    views = len(misfit.bundle.corners.names)
    corners = Term(
        misfit.gaussian_equations(),
        np.arange(views),
        shared={"lens": prior.lens_count, "board": prior.board_count},
        by_instant={"pose": np.broadcast_to(np.eye(POSE), (views, POSE, POSE))},
    )
    lens_prior = Gaussians.of_lens(prior, latent).term("lens")
    board_prior = Gaussians.of_board(prior, latent).term("board")
    return Problem([corners, lens_prior, board_prior])


def advance(bundle: Bundle, estimate: Estimate[Lens], steps: Steps) -> Estimate[Lens]:
    poses = estimate.poses.moved(steps["pose"], bundle.corners.centres)
    return replace(bundle.prior.moved(estimate, steps["lens"], steps["board"]), poses=poses)
