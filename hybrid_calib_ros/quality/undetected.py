"""The error from flaws that the solve left out, because the views did not prove them.

Absence of proof is not proof of absence: a stretched print can pass for the pixels' aspect, a moving pupil for the
lens's curve, and slight decentring for a rotation of the camera. Each such flaw is weighed by Bayes's rule. Where the
views would have shown it, it is unlikely and adds nothing; where they could not, it adds all that it usually causes.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.special import expit, logit

from hybrid_calib_ros.basics.arrays import Floats
from hybrid_calib_ros.solver.camera_problem import camera_problem
from hybrid_calib_ros.solver.problem import DenseEquations, solve_positive
from hybrid_calib_ros.solver.refinement.asymmetry import USUAL_DECENTRING
from hybrid_calib_ros.solver.refinement.effects import USUAL_PUPIL
from hybrid_calib_ros.solver.refinement.evidence import gains_in_nats
from hybrid_calib_ros.solver.refinement.fit import Fit
from hybrid_calib_ros.solver.terms.corners import Misfit

# In thousandths of the board's length, as found in public captures. Most of those have each.
USUAL_SIZES = {"stretch": 3.0, "shear": 1.0, "bend 2": 1.5, "pupil": USUAL_PUPIL}
USUAL_CHANCE = 0.7
# Chosen on simulated lenses: about 1% of good results on decentred ones are then off by three times the stated error,
# and that error grows by a quarter at most on centred ones.
DECENTRING_CHANCE = 0.2
# Flaws come together. Every public capture shows some, so one that shows none is of unusually exact equipment.
CHANCE_IF_FLAWLESS = 0.05
ODD_ASPECT = 0.01  # nearly all pixels are squarer than this, so such an aspect is itself the sign of a flaw

Flaws = dict[str, tuple[float, float]]  # by effect: its usual size, and the chance that it is there


def undetected_modes(fit: Fit) -> Floats:
    """(P, M) errors of the lens's parameters, the 2D spline's included, each times a standard Gaussian of its own."""
    absent = absent_flaws(fit)
    wider = with_room_for(fit, absent)
    equations = camera_problem(Misfit(replace(wider.bundle, hold_poses=False), wider.estimate)).reduced()
    to_lens = wider.bundle.prior.basis
    return to_lens @ flaw_modes(equations, gaussian_names(wider), absent, fit.excess)[: to_lens.shape[1]]


def absent_flaws(fit: Fit) -> Flaws:
    lens = fit.estimate.lens
    usual = USUAL_SIZES | {"decentring": USUAL_DECENTRING * max(lens.image_size)}
    aspect = abs(np.log(lens.stretch[1]))
    usual["stretch"] = max(usual["stretch"], 1000 * aspect)  # whatever aspect was found may be the print's
    flawless = aspect < ODD_ASPECT and all(name.startswith(("core", "curve")) for name in fit.sizes)
    absent = [effect.name for effect in fit.effects if effect.name in usual and effect.name not in fit.sizes]
    if any(effect.free_form for effect in fit.present(fit.sizes)):  # `frame_doubt` then says how firm the frame is
        absent = [name for name in absent if name != "decentring"]
    chances = {name: DECENTRING_CHANCE if name == "decentring" else USUAL_CHANCE for name in absent}
    return {name: (usual[name], CHANCE_IF_FLAWLESS if flawless else chances[name]) for name in absent}


def with_room_for(fit: Fit, absent: Flaws) -> Fit:
    # The aspect's own prior must not vouch for it against the stretch.
    return fit.resized(fit.sizes | dict.fromkeys([*absent, *{"aspect"} & set(fit.sizes)], np.inf))


def gaussian_names(fit: Fit) -> list[str]:
    """The effect of each of the prior's Gaussians."""
    return [effect.name for effect in fit.present(fit.sizes) for _ in range(effect.count)]


def flaw_modes(equations: DenseEquations, names: list[str], absent: Flaws, excess: float) -> Floats:
    """(S, M) of all the unknowns of `equations`, which belong to the effects with these `names`."""
    fitted, hessian, gradient = ~np.isin(names, list(absent)), equations.hessian, equations.gradient
    # How all the Gaussians move when one of the absent ones does, and the fitted ones make up for it.
    moves = np.eye(len(names))[:, ~fitted]
    moves[fitted] = -solve_positive(hessian[np.ix_(fitted, fitted)], hessian[np.ix_(fitted, ~fitted)], 1e-10)
    modes = [moves[:, :0]]
    for name, (size, chance) in absent.items():
        own = moves[:, np.array(names)[~fitted] == name]
        modes.append(own @ _likely_values(own.T @ hessian @ own / excess, -gradient @ own / excess, size, chance))
    return np.hstack(modes)


def _likely_values(hessian: Floats, pull: Floats, size: float, chance: float) -> Floats:
    """(K, K + 1) modes with the posterior second moment of K terms y, whose chi-square is y'Hy - 2b'y.

    With the prior `chance` the terms are Gaussians of that `size`, and otherwise zero.
    """
    strengths, directions = np.linalg.eigh(hessian)
    strengths, pulls = np.maximum(strengths, 0), pull @ directions
    chance = expit(logit(chance) + gains_in_nats(strengths, pulls, np.array([size]))[0])
    variances = size**2 / (1 + strengths * size**2)
    return np.sqrt(chance) * directions @ np.column_stack([np.diag(np.sqrt(variances)), variances * pulls])
