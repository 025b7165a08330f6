"""How far a rig's lenses and mounts may be from the truth. They share their modes, so errors that cancel do so."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from hybrid_calib_ros.basics.arrays import Bools, Floats, Ints, consecutive_groups
from hybrid_calib_ros.quality.uncertainty import FOLDS, Uncertainty, side_by_side, solve_modes
from hybrid_calib_ros.quality.undetected import Flaws, absent_flaws, flaw_modes, gaussian_names, with_room_for
from hybrid_calib_ros.solver.adjustment.corners import POSE
from hybrid_calib_ros.solver.problem import Checkpoint, DenseEquations, Problem, Unknowns
from hybrid_calib_ros.solver.refinement.fit import Fit
from hybrid_calib_ros.solver.rig.joint import RigFit, lens_block, mount_block
from hybrid_calib_ros.solver.rig.kept_lens import KeptFit
from hybrid_calib_ros.solver.rig.pipeline import RigSolution
from hybrid_calib_ros.solver.terms.corners import Misfit
from hybrid_calib_ros.solver.terms.priors import Gaussians

SAMPLED_CORNERS = 300  # of each camera, at which errors are measured


@dataclass(frozen=True, eq=False)
class RigModes:
    """Errors as sums of M modes, each times a standard Gaussian of its own."""

    lenses: list[Floats]  # (P, M) of each lens's parameters
    mounts: Floats  # (C, 6, M): a rotation and a shift in each camera's frame; none for the first

    @staticmethod
    def of(solution: RigSolution, checkpoint: Checkpoint) -> RigModes:
        parts = [_of_the_solve(solution.rig, checkpoint), _of_undetected_flaws(solution.rig)]
        if solution.corrected and solution.lenses_are_off:
            parts.append(_between(solution.rig, solution.corrected))
        lenses = [side_by_side(*own) for own in zip(*(part.lenses for part in parts), strict=True)]
        return RigModes(lenses, np.concatenate([part.mounts for part in parts], axis=2))

    @staticmethod
    def of_unknowns(rig: RigFit, unknowns: Unknowns, modes: Floats) -> RigModes:
        by_block = unknowns.split(modes)
        lenses = [fit.bundle.prior.basis @ by_block[lens_block(camera)] for camera, fit in enumerate(rig.fits)]
        fixed = np.zeros((POSE, modes.shape[1]))
        return RigModes(lenses, np.array([by_block.get(mount_block(camera), fixed) for camera in range(len(lenses))]))


def pixel_modes(fit: Fit, modes: Floats, rays: Floats) -> tuple[Floats, Floats]:
    """How a lens's `modes` move the pixels of unit `rays` (N, 3), as (N, 2, M), and how turning the rays does."""
    points = fit.at_distance(rays)
    _, by_point, by_lens, *_ = fit.estimate.lens.linearise(points)
    moves = np.nan_to_num(by_lens @ modes) if isinstance(fit, KeptFit) else Uncertainty(fit, modes).pixel_modes(rays)
    return moves, np.nan_to_num(by_point) * np.linalg.norm(points[0])


def sampled_points(fit: Fit) -> Floats:
    """(N, 3) some of the corners, in the camera's frame."""
    points = fit.bundle.points(fit.estimate)[fit.kept]
    return np.random.default_rng(0).permutation(points)[:SAMPLED_CORNERS]


def _of_the_solve(rig: RigFit, checkpoint: Checkpoint) -> RigModes:
    folds = _folds(rig)
    # A radian and a board's length only keep a mount in place whose one shared instant is left out.
    loose = Gaussians(np.repeat([1.0, rig.fits[0].board.length_m ** -2], 3), np.zeros(POSE))
    priors = rig.priors | {mount_block(camera): loose for camera in range(1, len(rig.fits))}
    unknowns = Unknowns.of((block, len(gaussians.values)) for block, gaussians in priors.items())
    shares = []
    for fold in np.unique(folds):
        checkpoint()
        shares.append(_share(rig, folds == fold, unknowns))

    def sizes_of(modes: Floats) -> Floats:
        split = RigModes.of_unknowns(rig, unknowns, modes)
        moves = [pixel_modes(fit, own, sampled_points(fit))[0] for fit, own in zip(rig.fits, split.lenses, strict=True)]
        return np.array([np.linalg.norm(np.vstack(moves)), np.linalg.norm(split.mounts[:, 3:])]) + 1e-100

    precision = np.concatenate([gaussians.precision for gaussians in priors.values()])
    latent = np.concatenate([gaussians.values for gaussians in priors.values()])
    return RigModes.of_unknowns(rig, unknowns, solve_modes(shares, precision, latent, rig.fits[0].excess, sizes_of)[0])


def _folds(rig: RigFit) -> Ints:
    """(T,) runs of consecutive instants. The shared ones are split apart from the rest, so every run has its part."""
    folds = np.zeros(len(rig.pivots), int)
    for kind in (rig.cameras_at > 1, rig.cameras_at == 1):
        folds[kind] = consecutive_groups(int(kind.sum()), FOLDS)
    return folds


def _share(rig: RigFit, instants: Bools, unknowns: Unknowns) -> DenseEquations:
    """The equations of those (T,) instants' corners alone."""
    terms = rig.slack_terms()
    for camera, (fit, at) in enumerate(zip(rig.fits, rig.instants, strict=True)):
        views = instants[at]
        if views.any():
            part = fit.without(~views)
            equations = Misfit(part.bundle, part.estimate).gaussian_equations()
            terms.append(rig.corner_term(camera, equations, fit.bundle.prior.board_count, views))
    return Problem(terms, unknowns).reduced()


def _of_undetected_flaws(rig: RigFit) -> RigModes:
    absent = [{} if isinstance(fit, KeptFit) else absent_flaws(fit) for fit in rig.fits]
    on_board = {effect.name for effect in rig.fits[0].board_model.effects}
    of_board = {
        name: max(own.get(name, flaw) for own in absent)
        for each in absent
        for name, flaw in each.items()
        if name in on_board
    }
    wider = rig.with_fits([with_room_for(fit, own | of_board) for fit, own in zip(rig.fits, absent, strict=True)])
    problem = wider.problem()
    places = problem.shared.places
    names = np.full(problem.shared.size, "", object)
    flaws: Flaws = dict(of_board)
    for camera, fit in enumerate(wider.fits):
        of_lens, names[places["board"]] = np.split(gaussian_names(fit), [fit.bundle.prior.lens_count])
        names[places[lens_block(camera)]] = [f"{camera}: {name}" for name in of_lens]
        flaws |= {f"{camera}: {name}": flaw for name, flaw in absent[camera].items() if name not in on_board}
    modes = flaw_modes(problem.reduced(), names.tolist(), flaws, rig.fits[0].excess)
    return RigModes.of_unknowns(wider, problem.shared, modes)


def _between(rig: RigFit, corrected: RigFit) -> RigModes:
    """The one mode that leads to the rig with corrected lenses."""
    moves = corrected.mounts @ np.linalg.inv(rig.mounts)
    lenses = [
        (other.estimate.lens.parameters - fit.estimate.lens.parameters)[:, None]
        for fit, other in zip(rig.fits, corrected.fits, strict=True)
    ]
    return RigModes(lenses, np.c_[Rotation.from_matrix(moves[:, :3, :3]).as_rotvec(), moves[:, :3, 3]][:, :, None])
