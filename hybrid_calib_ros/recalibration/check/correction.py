"""What a set of views says about a given lens: the few corrections that would fit them best.

The poses and the board's stretch, shear and bow are free, so neither another print nor a rotation of the camera frame,
which no view of a board can show, counts as a change. The pupil's shift is free too: other tools' files have none, and
it is in the units of the board's description, which may differ from one day to the next.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TypeVar, cast

import numpy as np

from hybrid_calib_ros.basics.arrays import Floats
from hybrid_calib_ros.models.base import CameraModel
from hybrid_calib_ros.recalibration.check.shown_board import BOARD_TERMS, board_and_offsets, board_modes, turned_to_fit
from hybrid_calib_ros.records.camera import CalibrationRecord
from hybrid_calib_ros.records.observations import View
from hybrid_calib_ros.records.printed_board import PrintedBoard
from hybrid_calib_ros.solver.adjustment.bundle import Bundle, Estimate, HeldLens, Prior
from hybrid_calib_ros.solver.adjustment.corners import Corners, Poses
from hybrid_calib_ros.solver.adjustment.corrected_lens import CORRECTIONS, PUPIL, CorrectedLens
from hybrid_calib_ros.solver.adjustment.noise import Noise, likeliest_noise, typical_noise_px
from hybrid_calib_ros.solver.adjustment.screening import screen
from hybrid_calib_ros.solver.camera_problem import adjust
from hybrid_calib_ros.solver.problem import Checkpoint, no_checkpoint
from hybrid_calib_ros.solver.resection import rough_poses, settle_poses

MAX_VIEWS = 60

_Item = TypeVar("_Item")

_CORRECTION_STD = 0.3  # wide enough only to keep the fit from running away
_PUPIL_STD = 0.02  # of the board's length; the widest of the public captures' lenses has this much
_MOST_PUPIL = 0.25  # of the board's length; a larger one was found with the board's size in other units


@dataclass(frozen=True, eq=False)
class LensFit:
    """Views posed against a lens, with or without corrections to it."""

    bundle: Bundle
    estimate: Estimate[HeldLens]

    @property
    def lens(self) -> CorrectedLens:
        return cast(CorrectedLens, self.estimate.lens)

    @property
    def deviations(self) -> Floats:
        """Of the lens's parameters before any view is seen; 0 for those that are held."""
        return self.bundle.prior.basis.diagonal()

    @property
    def errors_px(self) -> Floats:
        """(N,) for each of `bundle.corners`; very large where the lens cannot project it."""
        return np.sqrt(self.bundle.squares(self.estimate))

    def gain_over(self, other: LensFit) -> float:
        """How much better this explains the same corners, in chi-square."""
        loss = self.bundle.noise.loss
        return float(loss(other.errors_px**2)[0].sum() - loss(self.errors_px**2)[0].sum())

    @property
    def board_modes(self) -> Floats:
        """(P, 3, B), each of one deviation. The stretch, the shear and the bow come first."""
        return np.asarray(self.bundle.prior.board_modes)

    def freed(self, deviations: Floats, more_modes: Floats | None = None) -> LensFit:
        """With other `deviations`, and perhaps with board modes that begin with its own. What is new starts at zero."""
        modes, shared = (
            self.board_modes if more_modes is None else more_modes,
            slice(min(len(deviations), len(self.deviations))),
        )
        parameters, latent = np.zeros(len(deviations)), np.zeros(len(deviations) + modes.shape[2])
        stays = deviations[shared] == self.deviations[shared]
        parameters[shared], latent[shared] = self.lens.parameters[shared] * stays, self.estimate.latent[shared] * stays
        latent[len(deviations) :][: self.board_modes.shape[2]] = self.estimate.latent[len(self.deviations) :]
        bundle = replace(self.bundle, prior=Prior(np.diag(deviations), np.ones(len(latent)), modes))
        return LensFit(bundle, replace(self.estimate, lens=replace(self.lens, parameters=parameters), latent=latent))

    def on_board(self, printed: PrintedBoard) -> LensFit:
        board, offsets = board_and_offsets(self.bundle.corners, printed)
        bundle = replace(self.bundle, board=board, prior=replace(self.bundle.prior, board_modes=board_modes(board)))
        latent = np.r_[self.estimate.latent[:-BOARD_TERMS], np.zeros(BOARD_TERMS)]
        return LensFit(bundle, replace(self.estimate, latent=latent, offsets=offsets))

    def adjusted(self, checkpoint: Checkpoint) -> LensFit:
        """From near the optimum, where no pose has the wrong one of its two tilts."""
        bundle, estimate = self.bundle, self.estimate
        for _ in range(2):
            estimate = adjust(bundle, estimate, 8, 1e-5, checkpoint)
            bundle = replace(bundle, noise=likeliest_noise(bundle.squares(estimate)))
        return LensFit(bundle, estimate)


def _start(
    model: CameraModel, corners: Corners, poses: Poses, printed: PrintedBoard | None, free_pupil: bool
) -> LensFit:
    (board, offsets), lens = board_and_offsets(corners, printed), CorrectedLens.of(model)
    if free_pupil and abs(lens.parameters[PUPIL]) > _MOST_PUPIL * board.length_m:
        lens = replace(lens, parameters=0 * lens.parameters)
    deviations = np.r_[np.zeros(CORRECTIONS), _PUPIL_STD * board.length_m * free_pupil]
    prior = Prior(np.diag(deviations), np.ones(len(deviations) + BOARD_TERMS), board_modes(board))
    return LensFit(
        Bundle(corners, Noise(1.0), prior, board), Estimate[HeldLens](lens, poses, 0 * prior.precision, offsets)
    )


def fit_uncorrected(
    model: CameraModel,
    views: Sequence[View],
    checkpoint: Checkpoint = no_checkpoint,
    *,
    printed: PrintedBoard | None = None,
    free_pupil: bool = False,
) -> LensFit | None:
    """None if no view has enough corners inside the model's domain. `printed` must know these views' turns."""
    usable = screen([view.select(np.isfinite(model.unproject(view.pixels)[:, 2])) for view in views])[0]
    if not usable:
        return None
    corners = Corners.of(usable)
    return _settled(_start(model, corners, rough_poses(corners, model.unproject), printed, free_pupil), checkpoint)


def _with_free_corrections(fit: LensFit) -> LensFit:
    return fit.freed(np.r_[np.full(CORRECTIONS, _CORRECTION_STD), fit.deviations[PUPIL]])


def fit_corrected(start: LensFit, checkpoint: Checkpoint = no_checkpoint) -> LensFit:
    fit = _with_free_corrections(start)
    estimate = adjust(fit.bundle, fit.estimate, tolerance=1e-4, checkpoint=checkpoint)
    return _settled(replace(fit, estimate=estimate), checkpoint)


def _settled(fit: LensFit, checkpoint: Checkpoint) -> LensFit:
    bundle = replace(fit.bundle, noise=Noise(typical_noise_px(fit.errors_px**2)))
    estimate = settle_poses(bundle, fit.estimate, iterations=4, checkpoint=checkpoint)[0]
    estimate = adjust(bundle, estimate, tolerance=1e-4, checkpoint=checkpoint)
    bundle = replace(bundle, noise=likeliest_noise(bundle.squares(estimate)))
    return LensFit(bundle, adjust(bundle, estimate, checkpoint=checkpoint))


def on_found_board(printed: PrintedBoard, corrected: LensFit, checkpoint: Checkpoint) -> LensFit:
    """The fit on the `printed` board if the views show that very print, and else as it is."""
    if turned := turned_to_fit(printed, corrected.bundle, corrected.estimate):
        found = corrected.on_board(turned).adjusted(checkpoint)
        if found.gain_over(corrected) > 0:
            return found
    return corrected


def own_views(record: CalibrationRecord) -> list[View]:
    """The corners that the calibration rests on, in the order of capture, from at most MAX_VIEWS views."""
    used = [view for view in record.observations.views if view.name in record.poses]
    kept = [view.select(np.isfinite(record.residuals_px[view.name][:, 0])) for view in evenly_chosen(used, MAX_VIEWS)]
    return [view for view in kept if len(view)]


def fit_own_views(record: CalibrationRecord, views: Sequence[View], checkpoint: Checkpoint = no_checkpoint) -> LensFit:
    """`fit_corrected` for some of the `own_views` of a calibration, which knows their poses and their board already."""
    poses = Poses.of(np.array([record.poses[view.name] for view in views]))
    fit = _with_free_corrections(_start(record.near, Corners.of(views), poses, record.printed_board, free_pupil=True))
    return replace(fit, bundle=replace(fit.bundle, noise=likeliest_noise(fit.errors_px**2))).adjusted(checkpoint)


def evenly_chosen(views: Sequence[_Item], count: int) -> list[_Item]:
    return [views[index] for index in np.linspace(0, len(views) - 1, min(count, len(views))).round().astype(int)]
