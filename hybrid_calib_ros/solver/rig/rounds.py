"""The joint refinement: the estimate, the slack, the noise and the effects' sizes, each in turn."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from hybrid_calib_ros.solver.problem import BlockEquations, Checkpoint, Problem, Term
from hybrid_calib_ros.solver.refinement.evidence import Sizes
from hybrid_calib_ros.solver.refinement.reframing import reframed
from hybrid_calib_ros.solver.refinement.rounds import CLOSE, FINAL, ROUGH, SAME_EXCESS, same_noise
from hybrid_calib_ros.solver.rig.joint import RigFit, lens_block
from hybrid_calib_ros.solver.rig.kept_lens import KeptFit
from hybrid_calib_ros.solver.rig.motion import Motion, measure_motion, with_slack
from hybrid_calib_ros.solver.rig.tying import with_turns_undone
from hybrid_calib_ros.solver.terms.corner_products import in_basis

ROUNDS = 4  # the lenses start from their own solves
SLACK_ROUNDS, SAME_SLACK = 6, 1.3  # the sizes are tried in steps of a sixth


def refine_rig(rig: RigFit, checkpoint: Checkpoint) -> tuple[RigFit, Motion]:
    rig = _reweighted(rig.adjusted(checkpoint, ROUGH), drop_outliers=False)
    if turned := with_turns_undone(rig, checkpoint):
        rig = _reweighted(turned.adjusted(checkpoint, ROUGH), drop_outliers=False)
    rig, motion = _with_likeliest_slack(rig, checkpoint)
    rig = _reweighted(_with_fine_offsets(rig), drop_outliers=True)
    for _ in range(ROUNDS):
        before, rig = rig, _with_likeliest_sizes(rig, checkpoint).adjusted(checkpoint, CLOSE)
        rig, motion = _with_likeliest_slack(_reweighted(_with_fine_offsets(rig), drop_outliers=True), checkpoint)
        if all(map(same_noise, rig.fits, before.fits)) and rig.fits[0].excess < SAME_EXCESS * _excess(rig):
            break
    return rig.with_fits([reframed(fit) for fit in rig.fits]).adjusted(checkpoint, FINAL), motion


def with_lenses_as_given(rig: RigFit, checkpoint: Checkpoint) -> RigFit:
    """The same corners count, and as much, so that the two costs can be compared."""
    fits = [fit.as_given() if isinstance(fit, KeptFit) else fit for fit in rig.fits]
    return rig.with_fits(fits).adjusted(checkpoint, FINAL)


def _reweighted(rig: RigFit, drop_outliers: bool) -> RigFit:
    return rig.with_fits([fit.reweighted(drop_outliers) for fit in rig.fits])


def _with_likeliest_slack(rig: RigFit, checkpoint: Checkpoint) -> tuple[RigFit, Motion]:
    for _ in range(SLACK_ROUNDS):
        motion = measure_motion(rig)
        slackened = with_slack(rig, motion)
        sizes_m = np.array([rig.slack.sizes_m, slackened.slack.sizes_m])
        if (sizes_m.max(axis=0) <= SAME_SLACK * sizes_m.min(axis=0)).all():
            break
        rig = _reweighted(slackened.adjusted(checkpoint, CLOSE), drop_outliers=not all(f.kept.all() for f in rig.fits))
    return rig, motion


def _with_fine_offsets(rig: RigFit) -> RigFit:
    first = rig.fits[0].with_fine_offsets(*rig.fits[1:])
    if first is rig.fits[0]:
        return rig
    fine = replace(first.fine, freedom=first.fine.freedom / len(rig.fits))
    return rig.with_fits(
        [replace(fit, fine=fine, estimate=replace(fit.estimate, offsets=first.offsets)) for fit in rig.fits]
    )


def _excess(rig: RigFit) -> float:
    """One figure for all cameras, because it narrows the prior of their one board."""
    return float(np.exp(np.mean(np.log([fit.excess_scatter() for fit in rig.fits]))))


def _with_likeliest_sizes(rig: RigFit, checkpoint: Checkpoint) -> RigFit:
    """Each lens's effects and the board's, beside all that the other cameras say about the poses and the board."""
    modes = rig.fits[0].board_model.modes
    excess = _excess(rig)
    wholes = [fit.whole_misfit().equations(modes) for fit in rig.fits]
    under_priors = [_under_its_prior(rig, camera, whole) for camera, whole in enumerate(wholes)]
    on_board = {effect.name for effect in rig.fits[0].board_model.effects}
    of_board = _part(rig.fits[0].sizes, on_board, True)
    sized = []
    for camera, fit in enumerate(rig.fits):
        others = [term for other, terms in enumerate(under_priors) if other != camera for term in terms]
        problem = Problem([rig.corner_term(camera, wholes[camera], modes.shape[2]), *others, *rig.slack_terms()])
        data = problem.reduced().marginal(problem.shared.indices(lens_block(camera), "board"))
        fit = replace(fit, excess=excess)
        sizes, freedom = fit.likeliest_sizes(data, _part(fit.sizes, on_board, False) | of_board, checkpoint)
        of_board = _part(sizes, on_board, True)
        sized.append((replace(fit, freedom=freedom), _part(sizes, on_board, False)))
    return rig.with_fits([fit.resized(of_lens | of_board) for fit, of_lens in sized])


def _part(sizes: Sizes, names: set[str], among_them: bool) -> Sizes:
    return {name: size for name, size in sizes.items() if (name in names) == among_them}


def _under_its_prior(rig: RigFit, camera: int, whole: BlockEquations) -> list[Term]:
    """A camera's terms over its lens's Gaussians, with their penalty, and all the board's modes, with none."""
    fit = rig.fits[camera]
    basis = fit.bundle.prior.basis
    modes = fit.board_model.modes.shape[2]
    padded = np.pad(basis, ((0, len(whole.shared.gradient) - modes - len(basis)), (0, 0)))
    corners = rig.corner_term(camera, in_basis(whole, block_diag(padded, np.eye(modes))), modes)
    return [corners, rig.priors[lens_block(camera)].term(lens_block(camera))]
