"""How far a rig's lenses and mounts may be from the truth. They share their modes, so errors that cancel do so."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.transform import Rotation

from hybrid_calib_ros.basics.arrays import Floats
from hybrid_calib_ros.quality.uncertainty import FOLDS, Uncertainty, side_by_side, solve_modes
from hybrid_calib_ros.quality.undetected import Flaws, absent_flaws, flaw_modes, gaussian_names, with_room_for
from hybrid_calib_ros.solver.adjustment.assembly import POSE
from hybrid_calib_ros.solver.adjustment.bundle import Misfit
from hybrid_calib_ros.solver.adjustment.least_squares import Checkpoint, DenseEquations
from hybrid_calib_ros.solver.refinement.fit import Fit
from hybrid_calib_ros.solver.rig.joint import RigFit
from hybrid_calib_ros.solver.rig.kept_lens import KeptFit
from hybrid_calib_ros.solver.rig.pipeline import RigSolution

SAMPLED_CORNERS = 300  # of each camera, at which errors are measured


@dataclass(frozen=True, eq=False)
class RigModes:
    """Errors as sums of M modes, each times a standard Gaussian of its own."""

    lenses: list[Floats]  # (P, M) of each lens's parameters
    mounts: Floats  # (C, 6, M): a turn and a shift in each camera's frame; none for the first

    @staticmethod
    def of(solution: RigSolution, checkpoint: Checkpoint) -> RigModes:
        parts = [_of_the_solve(solution.rig, checkpoint), _of_undetected_flaws(solution.rig)]
        if solution.corrected and solution.lenses_are_off:
            parts.append(_between(solution.rig, solution.corrected))
        lenses = [side_by_side(*own) for own in zip(*(part.lenses for part in parts), strict=True)]
        return RigModes(lenses, np.concatenate([part.mounts for part in parts], axis=2))

    @staticmethod
    def of_unknowns(rig: RigFit, modes: Floats) -> RigModes:
        *lenses, mounts, _ = np.split(modes, np.cumsum([*rig.lens_counts, POSE * (len(rig.fits) - 1)]))
        return RigModes(
            [fit.bundle.prior.basis @ own for fit, own in zip(rig.fits, lenses, strict=True)],
            np.pad(mounts, ((POSE, 0), (0, 0))).reshape(len(rig.fits), POSE, modes.shape[1]),
        )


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
    # Dealt out in turn, with the shared instants first, so that every group has its part of them.
    turn, shares = np.argsort(np.argsort(rig.cameras_at < 2, kind="stable")) % FOLDS, []
    for fold in np.unique(turn):
        checkpoint()
        shares.append(_share(rig, turn == fold))
    first, counts = rig.fits[0], rig.lens_counts
    # A radian and a board's length only keep a mount in place whose one shared instant is left out.
    loose = np.tile(np.repeat([1.0, first.board.length_m**-2], 3), len(counts) - 1)

    def listed(values: list[Floats], of_mounts: Floats) -> Floats:
        return np.concatenate(
            [*(own[:count] for own, count in zip(values, counts, strict=True)), of_mounts, values[0][counts[0] :]]
        )

    def sizes_of(modes: Floats) -> Floats:
        split = RigModes.of_unknowns(rig, modes)
        moves = [pixel_modes(fit, own, sampled_points(fit))[0] for fit, own in zip(rig.fits, split.lenses, strict=True)]
        return np.array([np.linalg.norm(np.vstack(moves)), np.linalg.norm(split.mounts[:, 3:])]) + 1e-100

    precision = listed([fit.bundle.prior.precision for fit in rig.fits], loose)
    latent = listed([fit.estimate.latent for fit in rig.fits], 0 * loose)
    return RigModes.of_unknowns(rig, solve_modes(shares, precision, latent, first.excess, sizes_of)[0])


def _share(rig: RigFit, instants: np.ndarray) -> DenseEquations:
    """The equations of those (T,) instants' corners alone."""
    fits, seen, parts = [], [], []
    for fit, at in zip(rig.fits, rig.instants, strict=True):
        views = instants[at] if instants[at].any() else np.arange(len(at)) == 0  # which then counts for nothing
        part = fit.without(~views)
        prior = replace(fit.bundle.prior, precision=0 * fit.bundle.prior.precision)
        data = replace(part.bundle, prior=prior, kept=part.kept & instants[at].any())
        fits.append(part)
        seen.append(at[views])
        parts.append(Misfit(data, part.estimate).posterior_equations())
    return replace(rig, fits=tuple(fits), instants=tuple(seen)).equations(parts, rig.lens_counts).reduced()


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
    names: list[str] = []
    flaws: Flaws = dict(of_board)
    for camera, (fit, count) in enumerate(zip(wider.fits, wider.lens_counts, strict=True)):
        names += [f"{camera}: {name}" for name in gaussian_names(fit)[:count]]
        flaws |= {f"{camera}: {name}": flaw for name, flaw in absent[camera].items() if name not in on_board}
    names += ["mount"] * POSE * (len(rig.fits) - 1) + gaussian_names(wider.fits[0])[wider.lens_counts[0] :]
    equations = wider.evaluate()[1]().reduced()  # type: ignore[attr-defined]
    return RigModes.of_unknowns(wider, flaw_modes(equations, names, flaws, rig.fits[0].excess))


def _between(rig: RigFit, corrected: RigFit) -> RigModes:
    """The one mode that leads to the rig with corrected lenses."""
    moves = corrected.mounts @ np.linalg.inv(rig.mounts)
    lenses = [
        (other.estimate.lens.parameters - fit.estimate.lens.parameters)[:, None]
        for fit, other in zip(rig.fits, corrected.fits, strict=True)
    ]
    return RigModes(lenses, np.c_[Rotation.from_matrix(moves[:, :3, :3]).as_rotvec(), moves[:, :3, 3]][:, :, None])
