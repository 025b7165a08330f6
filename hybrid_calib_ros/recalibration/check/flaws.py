"""What else the views show beside the corrections: the finer flaws of their board, and a model's misfit of shape.

Either would pass for a change of the lens if it were left out. Each kind is a set of Gaussians of one size, and is
allowed for at the size that makes the corners most probable, if at all.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.special import chdtri

from hybrid_calib_ros.basics.arrays import Floats, Ints
from hybrid_calib_ros.recalibration.check.correction import LensFit
from hybrid_calib_ros.recalibration.check.shown_board import BOARD_TERMS, finer_modes
from hybrid_calib_ros.solver.adjustment.corrected_lens import (
    CORRECTIONS,
    FIELD,
    FIELD_TERMS,
    PUPIL,
    RADIAL,
    RADIAL_TERMS,
)
from hybrid_calib_ros.solver.camera_problem import camera_problem
from hybrid_calib_ros.solver.problem import Checkpoint
from hybrid_calib_ros.solver.refinement.evidence import gains_in_nats
from hybrid_calib_ros.solver.terms.corners import Misfit

_SIZES = np.geomspace(0.01, 100, 40)  # pixels for the field, and thousandths of its length for the board
_BOARD_ENTRY_NATS = 3.0  # allowing for a flaw that is not there costs little
_FIELD_ENTRY_NATS = 8.0  # noise alone gains this much far less than once in 1000 times
_WRONGLY_FREED = 0.03  # how often noise alone keeps them free
_SURE_PROPORTIONS = 0.05  # of the prior's deviation, so 0.05%: real prints are off by several times that
_HELD_STD = 1e-7
_ROUNDS = _SWEEPS = 2  # the flaws pass for noise in the first round


def with_flaws(corrected: LensFit, checkpoint: Checkpoint, *, field: bool = False) -> LensFit:
    """With `field`, one that the views ask for takes the place of the radial corrections."""
    assert corrected.bundle.board
    kinds, usual = finer_modes(corrected.bundle.board), corrected.deviations
    modes = np.concatenate([corrected.board_modes, *kinds], axis=2)
    held = np.where(np.isin(np.arange(len(usual)), RADIAL), _HELD_STD, usual)
    counts = [len(usual), RADIAL_TERMS * field, (FIELD_TERMS - RADIAL_TERMS) * field, BOARD_TERMS]
    _, radial, plane, _, *of_board = np.split(
        np.arange(sum(counts[:3]) + modes.shape[2]), np.cumsum([*counts, *(kind.shape[2] for kind in kinds)])[:-1]
    )
    optional = [(each, _BOARD_ENTRY_NATS) for each in of_board] + [
        (radial, _FIELD_ENTRY_NATS),
        (plane, _FIELD_ENTRY_NATS),
    ] * field
    fit, board_at, on_board = corrected, sum(counts[:3]), np.zeros(modes.shape[2])
    sizes = np.r_[held if field else usual, np.zeros(board_at - len(usual)), np.arange(modes.shape[2]) < BOARD_TERMS]
    on_board[:BOARD_TERMS] = corrected.estimate.latent[-BOARD_TERMS:]
    for _ in range(_ROUNDS):
        lens = replace(fit.lens, parameters=np.pad(fit.lens.parameters, (0, board_at - len(fit.lens.parameters))))
        data = Misfit(fit.bundle, replace(fit.estimate, lens=lens)).equations(modes).reduced()
        now = np.r_[lens.parameters, on_board]
        now[PUPIL] = fit.estimate.latent[PUPIL] * usual[PUPIL]
        before, sizes = sizes, _likeliest(data.hessian, data.hessian @ now - data.gradient, sizes, optional)
        if np.array_equal(before > 0, sizes > 0):
            break
        of_field, used = sizes[len(usual) : board_at], np.flatnonzero(sizes[board_at:])
        deviations = np.r_[held, of_field] if of_field.any() else usual
        fit = corrected.freed(deviations, modes[:, :, used] * sizes[board_at:][used]).adjusted(checkpoint)
        on_board = np.zeros(modes.shape[2])
        on_board[used] = fit.estimate.latent[len(deviations) :] * sizes[board_at:][used]
    return fit


def _likeliest(hessian: Floats, pull: Floats, sizes: Floats, optional: list[tuple[Ints, float]]) -> Floats:
    """For y'Hy - 2b'y: each optional set of places in turn gets its best size, or 0 if it gains less than its nats."""
    sizes = sizes.copy()
    for places, entry_nats in optional * _SWEEPS:
        sizes[places] = 0
        others = np.flatnonzero(sizes)
        scale = sizes[others]
        coupling = scale[:, None] * hessian[np.ix_(others, places)]
        system = hessian[np.ix_(others, others)] * scale * scale[:, None] + np.eye(len(others))
        explained = np.linalg.solve(system, coupling)
        strengths, directions = np.linalg.eigh(hessian[np.ix_(places, places)] - coupling.T @ explained)
        gains = gains_in_nats(strengths, (pull[places] - (scale * pull[others]) @ explained) @ directions, _SIZES)
        sizes[places] = _SIZES[gains.argmax()] * (gains.max() > entry_nats)
    return sizes


def held_where_unchanged(fit: LensFit, checkpoint: Checkpoint, *, known_print: bool, known_pupil: bool) -> LensFit:
    """Holds the print's proportions and the pupil at their start, where the views agree with that.

    Left free, they hide a part of any change of focal length. An unknown print must be seen to be in proportion.
    """
    covariance = np.linalg.inv(camera_problem(Misfit(fit.bundle, fit.estimate)).reduced().hessian)
    latent, count = fit.estimate.latent, len(fit.deviations)
    proportions, scale = count + np.arange(2), np.ones(len(latent))
    seen = known_print or covariance.diagonal()[proportions].max() < _SURE_PROPORTIONS**2
    for places, known in ((proportions, seen), (np.array([PUPIL]), known_pupil)):
        chi_square = latent[places] @ np.linalg.solve(covariance[np.ix_(places, places)], latent[places])
        scale[places] = not (known and chi_square < chdtri(len(places), _WRONGLY_FREED))
    if scale.all():
        return fit
    prior = fit.bundle.prior
    back = latent * (scale - 1)
    held = replace(prior, basis=prior.basis * scale[:count], board_modes=fit.board_modes * scale[count:])
    return LensFit(replace(fit.bundle, prior=held), prior.moved(fit.estimate, back[:count], back[count:])).adjusted(
        checkpoint
    )


def without_corrections(fit: LensFit, checkpoint: Checkpoint, *, field: bool) -> LensFit:
    """The same board under the lens as it was given, with or without the fit's field."""
    deviations = np.r_[np.zeros(CORRECTIONS), fit.deviations[PUPIL : None if field else FIELD.start]]
    return fit.freed(deviations).adjusted(checkpoint)


def field_given(fit: LensFit, corrections: Floats) -> Floats:
    """The field's terms if the corrections were these and not the fit's own."""
    hessian = Misfit(fit.bundle, fit.estimate).equations(fit.board_modes).reduced().hessian
    scale = np.r_[fit.deviations, np.ones(fit.board_modes.shape[2])][CORRECTIONS:]
    system = hessian[CORRECTIONS:, CORRECTIONS:] * scale * scale[:, None] + np.eye(len(scale))
    pull = scale * (hessian[CORRECTIONS:, :CORRECTIONS] @ (fit.lens.corrections - corrections))
    return fit.lens.parameters[FIELD] + (scale * np.linalg.solve(system, pull))[1 : 1 + FIELD_TERMS]
