"""One smooth lens, the board as printed and the poses, adjusted together under priors that the data sizes."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np
from scipy.linalg import block_diag

from hybrid_calib_ros.basics.arrays import Bools, Floats, consecutive_groups
from hybrid_calib_ros.errors import CalibrationError
from hybrid_calib_ros.models.pupil import LAST_MOVING_RAD, from_pupil, pupil_advance_m, toward_distance
from hybrid_calib_ros.records.board_bend import BoardBend
from hybrid_calib_ros.records.printed_board import PrintedBoard
from hybrid_calib_ros.solver.adjustment.board import SAME_POINT, Board
from hybrid_calib_ros.solver.adjustment.bundle import Bundle, Estimate, Prior
from hybrid_calib_ros.solver.adjustment.corners import Corners, Poses
from hybrid_calib_ros.solver.adjustment.lens_rays import LAST_ANGLE_RAD, LensRays, off_axis_rad
from hybrid_calib_ros.solver.adjustment.noise import Noise, typical_noise_px
from hybrid_calib_ros.solver.adjustment.planar_pose import unit
from hybrid_calib_ros.solver.adjustment.smooth_lens import CORE, PUPIL, SmoothLens
from hybrid_calib_ros.solver.camera_problem import adjust
from hybrid_calib_ros.solver.problem import Checkpoint, DenseEquations, solve_positive
from hybrid_calib_ros.solver.refinement.asymmetry import asymmetry_effects
from hybrid_calib_ros.solver.refinement.board_effects import BEND_MODES, BEND_POWERS, BoardModel, board_model
from hybrid_calib_ros.solver.refinement.effects import Effect, core_effects, core_prior, curve_effects, pupil_effect
from hybrid_calib_ros.solver.refinement.evidence import Evidence, Sizes
from hybrid_calib_ros.solver.refinement.fine_offsets import FineOffsets, likeliest_fine_offsets
from hybrid_calib_ros.solver.refinement.outliers import weigh_corners
from hybrid_calib_ros.solver.terms.corners import Misfit

CHANCE_SCATTER = 1.3  # independent noise rarely scatters the views more than this times its mean
MOST_INDEPENDENT_VIEWS = 30  # about as many different poses as a careful capture has
LEAST_FREEDOM = 0.5  # of that scatter; three views may have next to none
SEEN_QUANTILE = 0.999  # of the corners' angles; the rest may be outliers
# The radial spline reaches just past the image's corners, within these ratios to the widest corner that was seen.
SPAN_MARGIN, LEAST_SPAN, MOST_SPAN = 1.03, 1.1, 1.6
START_TAIL = 5.0  # heavy, while the lens still misfits
FAR_BOARD_LENGTHS = 1e6
NEAREST_PUPIL_TRAVELS = 1.5  # every ray's pupil must lie well inside the working distance


@dataclass(frozen=True, eq=False)
class Fit:
    """A bundle and its estimate, with the effects that its prior is made of."""

    own_means: ClassVar[int] = CORE  # the lens's first parameters, whose priors are not centred on zero

    bundle: Bundle
    estimate: Estimate[SmoothLens]
    effects: list[Effect]  # all that may be present, the board's too
    sizes: Sizes
    board_model: BoardModel
    fine: FineOffsets  # the part of the estimate's offsets that the bundle holds
    excess: float = 1.0  # see `excess_scatter`
    freedom: float = 8.0  # how many numbers' worth of the noise the effects absorb
    brown_weight: float | None = None  # of the camera frame; see `asymmetry_effects`
    ideal_lens: SmoothLens | None = None  # for which the asymmetry's effects were made, if there are any
    working_distance_m: float | None = None  # where `rays` and `central_points` are right; None is far away

    @property
    def kept(self) -> Bools:
        return np.asarray(self.bundle.kept)

    @property
    def board(self) -> Board:
        assert self.bundle.board
        return self.bundle.board

    @property
    def offsets(self) -> Floats:
        return self.fine.offsets if self.estimate.offsets is None else self.estimate.offsets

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
        heights = self._board_coefficients()[BEND_MODES] * self.board.length_m / 1000
        used = np.flatnonzero(heights)
        powers = tuple(BEND_POWERS[k] for k in used)
        return BoardBend(self.board.bounds_m, powers, tuple(heights[used].tolist())) if powers else None

    @property
    def printed_board(self) -> PrintedBoard | None:
        if not self.offsets.any():
            return None
        turns = zip(self.bundle.corners.names, self.board.turns, strict=True)
        turned = {name: turn for name, turn in turns if not np.array_equal(turn, np.eye(4))}
        return PrintedBoard(self.board.points, self.offsets, self.bend, turned)

    @cached_property
    def _from_pupil(self) -> Floats:
        return from_pupil(self.bundle.points(self.estimate), self.estimate.lens.pupil_m)[0]

    @cached_property
    def central_points(self) -> Floats:
        """(N, 3) along the `rays` of the corners: what a model with one centre of projection is fitted to."""
        return toward_distance(self._from_pupil, self.estimate.lens.pupil_m, self.working_distance_m)

    @cached_property
    def seen_angle_rad(self) -> float:
        return float(off_axis_rad(self._from_pupil)[self.kept].max())

    @cached_property
    def rays(self) -> LensRays:
        return LensRays(self.estimate.lens, self.seen_angle_rad, self.working_distance_m)

    def right_at(self, working_distance_m: float | None) -> Fit:
        shift_m = self.estimate.lens.pupil_m
        least_m = NEAREST_PUPIL_TRAVELS * abs(pupil_advance_m(np.array([LAST_MOVING_RAD]), shift_m)[0])
        if working_distance_m is not None and working_distance_m < least_m:
            raise CalibrationError(
                f"a working distance of {working_distance_m:g} m is inside this lens, whose pupil has a shift of "
                f"{shift_m:.2g} m: give {least_m:.2g} m or more, and check that the board's size is in metres"
            )
        return replace(self, working_distance_m=working_distance_m)

    def at_distance(self, rays: Floats) -> Floats:
        """Points (N, 3) along `rays` at the working distance, or far away: what the lens takes to their pixels."""
        return unit(rays) * (self.working_distance_m or FAR_BOARD_LENGTHS * self.board.length_m)

    def adjusted(self, checkpoint: Checkpoint, tolerance: float) -> Fit:
        return replace(self, estimate=adjust(self.bundle, self.estimate, 25, tolerance, checkpoint))

    def reweighted(self, drop_outliers: bool) -> Fit:
        noise, kept = weigh_corners(self.bundle.corners, self.squares, drop_outliers, self.freedom + self.fine.freedom)
        return replace(self, bundle=replace(self.bundle, noise=noise, kept=kept))

    def present(self, sizes: Sizes) -> list[Effect]:
        """In the order of the prior's Gaussians."""
        return sorted((effect for effect in self.effects if effect.name in sizes), key=lambda effect: effect.on_board)

    def _latents(self) -> dict[str, Floats]:
        present = self.present(self.sizes)
        parts = np.split(self.estimate.latent, np.cumsum([effect.count for effect in present])[:-1])
        return {effect.name: part for effect, part in zip(present, parts, strict=True)}

    def _board_coefficients(self) -> Floats:
        on_board = [effect for effect in self.present(self.sizes) if effect.on_board]
        latent = self.estimate.latent[self.bundle.prior.basis.shape[1] :]
        return _basis(on_board, self.board_model.modes.shape[2]) @ latent

    def free_field(self) -> Floats | None:
        """The control points that the free-form effects add to the lens."""
        known = self._latents()
        fields = [effect.features @ known[effect.name] for effect in self.present(self.sizes) if effect.free_form]
        return np.sum(fields, axis=0) if fields else None

    def resized(self, sizes: Sizes) -> Fit:
        """The same estimate under other sizes. An effect that comes starts at zero, and one that goes is taken out."""
        known, after, lens = self._latents(), self.present(sizes), self.estimate.lens
        latent = np.concatenate([known.get(effect.name, np.zeros(effect.count)) for effect in after])
        precision = np.concatenate(
            [np.full(effect.count, effect.deviation(sizes[effect.name], self.excess) ** -2.0) for effect in after]
        )
        basis = _basis([effect for effect in after if not effect.on_board], lens.dense_count)
        of_lens, of_board = np.split(latent, [basis.shape[1]])
        former, parameters = self.bundle.prior.basis[: self.own_means], basis @ of_lens
        parameters[: self.own_means] += (
            lens.parameters[: self.own_means] - former @ self.estimate.latent[: former.shape[1]]
        )
        modes, offsets = None, self.fine.offsets if self.fine.freedom else None
        if len(of_board):
            every = self.board_model.modes
            modes = np.tensordot(every, _basis([effect for effect in after if effect.on_board], every.shape[2]), 1)
            offsets = modes @ of_board + self.fine.offsets
        return replace(
            self,
            bundle=replace(self.bundle, prior=Prior(basis, precision, modes)),
            estimate=Estimate(replace(lens, parameters=parameters), self.estimate.poses, latent, offsets),
            sizes=sizes,
        )

    def with_likeliest_sizes(self, checkpoint: Checkpoint) -> Fit:
        misfit = self.whole_misfit()
        fit = replace(self, excess=self.excess_scatter(misfit))
        sizes, freedom = fit.likeliest_sizes(misfit.equations(self.board_model.modes).reduced(), self.sizes, checkpoint)
        return replace(fit, freedom=freedom).resized(sizes)

    def whole_misfit(self) -> Misfit:
        """Over every parameter of the lens that any effect could move."""
        lens, count = self.estimate.lens, max(effect.rows.stop for effect in self.effects if not effect.on_board)
        whole = replace(lens, parameters=np.pad(lens.parameters, (0, count - len(lens.parameters))))
        return Misfit(self.bundle, replace(self.estimate, lens=whole))

    def likeliest_sizes(self, data: DenseEquations, start: Sizes, checkpoint: Checkpoint) -> tuple[Sizes, float]:
        """And their freedom. `data` is over those parameters, and then all the board's modes."""
        basis, count = self.bundle.prior.basis, len(data.gradient) - self.board_model.modes.shape[2]
        of_lens = np.pad(basis @ self.estimate.latent[: basis.shape[1]], (0, count - len(basis)))
        pull = data.hessian @ np.r_[of_lens, self._board_coefficients()] - data.gradient
        evidence = Evidence(data.hessian, pull, count, self.effects, self.excess)
        sizes = evidence.likeliest_sizes(start, checkpoint)
        return sizes, evidence.freedom(sizes)

    def with_fine_offsets(self, *others: Fit) -> Fit:
        """`others` are further cameras' fits of the same board."""
        patterns = self.board_model.patterns
        if self.bundle.hold_poses or not 0 < patterns.shape[1] < len(patterns):
            return self
        by_point = [Misfit(fit.bundle, fit.estimate).by_point() for fit in (self, *others)]
        hessians, gradients = (np.sum(part, axis=0) for part in zip(*by_point, strict=True))
        pulls = np.einsum("pij,pj->pi", hessians, self.fine.offsets) - gradients
        fine = likeliest_fine_offsets(hessians, pulls, patterns, self.board.length_m)
        if not (fine.freedom or self.fine.freedom):
            return self
        offsets = self.offsets - self.fine.offsets + fine.offsets
        return replace(self, fine=fine, estimate=replace(self.estimate, offsets=offsets))

    def excess_scatter(self, misfit: Misfit | None = None) -> float:
        """How many times more the views disagree about the lens than independent noise explains; at least 1.

        A board that flexes or a rolling shutter gives each view an error of its own, which more corners do not average.
        Neighbouring frames of a video share that error, so many views count as a few runs of consecutive ones.
        """
        hessians, gradients = (misfit or Misfit(self.bundle, self.estimate)).by_view()
        basis = self.broad_freedoms()
        count = len(basis)
        starts = np.unique(consecutive_groups(len(hessians), MOST_INDEPENDENT_VIEWS), return_index=True)[1]
        hessians = basis.T @ np.add.reduceat(hessians[:, :count, :count], starts) @ basis
        gradients = np.add.reduceat(gradients[:, :count], starts) @ basis
        covariance = solve_positive(hessians.sum(axis=0) + np.eye(basis.shape[1]), np.eye(basis.shape[1]))
        shares = covariance @ hessians
        gradients = gradients - np.einsum("vij,i->vj", shares, gradients.sum(axis=0))
        expected = np.einsum("vii->", shares) - np.einsum("vij,vji->", shares, shares)
        return max(
            1.0,
            np.einsum("vi,ij,vj->", gradients, covariance, gradients) / max(expected, LEAST_FREEDOM) / CHANCE_SCATTER,
        )

    def broad_freedoms(self) -> Floats:
        """The moves of the lens's first parameters about which every view has something to say."""
        curve = next(effect for effect in self.effects if effect.name == "curve")
        return block_diag(core_prior(self.estimate.lens)[0].basis, curve.features * curve.least_size)

    def with_corners(self, corners: Corners) -> Fit:
        """The same estimate for other corners of the same views. A board with other points starts perfect again."""
        board, former = Board.of(corners, self.board.turns), self.board
        noise = replace(self.bundle.noise, scale_px=float(np.median(self.bundle.noise.scale_px)))
        bundle = replace(self.bundle, corners=corners, noise=noise, board=board, kept=np.ones(len(board.index), bool))
        same = board.points.shape == former.points.shape
        if same and np.abs(board.points - former.points).max() < SAME_POINT * board.length_m:
            return replace(self, bundle=bundle)
        return self.on_board(bundle, board_model(board))

    def on_board(self, bundle: Bundle, model: BoardModel) -> Fit:
        """For a bundle with another board, which starts perfect. Its effects keep their sizes."""
        of_lens = [effect for effect in self.effects if not effect.on_board]
        perfect = replace(self, fine=FineOffsets.none(len(self.board.points))).resized(
            {effect.name: self.sizes[effect.name] for effect in of_lens if effect.name in self.sizes}
        )
        effects = of_lens if self.bundle.hold_poses else _in_order_of_trial(of_lens, model)
        fit = replace(
            perfect, bundle=bundle, effects=effects, board_model=model, fine=FineOffsets.none(len(model.modes))
        )
        return fit.resized({effect.name: self.sizes[effect.name] for effect in effects if effect.name in self.sizes})

    def without(self, views: Bools) -> Fit:
        estimate = replace(self.estimate, poses=self.estimate.poses[~views])
        return replace(self, bundle=self.bundle.of_views(~views), estimate=estimate)


def _basis(effects: list[Effect], least_rows: int) -> Floats:
    """The features of the lens's effects, or of the board's, side by side."""
    ends = np.cumsum([0, *(effect.count for effect in effects)])
    basis = np.zeros((max([least_rows, *(effect.rows.stop for effect in effects)]), ends[-1]))
    for effect, end in zip(effects, ends[1:], strict=True):
        basis[effect.rows, end - effect.count : end] = effect.features
    return basis


def _in_order_of_trial(of_lens: list[Effect], model: BoardModel) -> list[Effect]:
    """The board gets its chance before the lens's aspect and asymmetry, which are rarer and could pass for it."""
    rarer = [effect for effect in of_lens if effect.offset > PUPIL or effect.name == "aspect"]
    return [*(effect for effect in of_lens if effect not in rarer), *model.effects, *rarer]


def start_fit(corners: Corners, poses: Poses, lens: SmoothLens, hold_poses: bool) -> Fit:
    """From an ideal lens, with only the effects that are always there."""
    seen_rad = float(np.quantile(off_axis_rad(poses.place(corners)), SEEN_QUANTILE))
    farthest_px = np.linalg.norm(np.maximum(lens.centre, lens.image_size - lens.centre) / lens.stretch)
    farthest_rad = LensRays(lens.core(), seen_rad).angles(np.array([farthest_px]))[0]
    span_rad = min(np.clip(SPAN_MARGIN * farthest_rad, LEAST_SPAN * seen_rad, MOST_SPAN * seen_rad), LAST_ANGLE_RAD)
    core, place = core_effects(lens)
    lens = lens.with_curve(float(span_rad))

    board = Board.of(corners)
    model = board_model(board)
    effects = [*core, *curve_effects(lens, seen_rad)]
    effects += asymmetry_effects(lens, seen_rad, corners.pixels)
    if not hold_poses:  # poses that were solved for a perfect board and a fixed pupil have nothing to say about either
        effects = _in_order_of_trial([*effects, pupil_effect(board.length_m)], model)
    bundle = Bundle(
        corners,
        Noise(1.0),
        Prior(_basis(core, CORE), np.ones(len(place))),
        board,
        np.ones(len(corners.view), bool),
        hold_poses,
    )
    estimate = Estimate(lens, poses, place)
    bundle = replace(bundle, noise=Noise(typical_noise_px(bundle.squares(estimate)), START_TAIL))
    fit = Fit(
        bundle,
        estimate,
        effects,
        {effect.name: effect.most_size for effect in core},
        model,
        FineOffsets.none(len(board.points)),
        ideal_lens=lens,
    )
    return fit.resized(fit.sizes | {effect.name: effect.least_size for effect in effects if effect.least_size})
