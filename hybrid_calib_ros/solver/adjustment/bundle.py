"""One camera's corners with their noise and prior, and an estimate of its lens, its poses and the board."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any, Generic, TypeVar

import numpy as np

from hybrid_calib_ros.basics.arrays import Bools, Floats, ImageSize
from hybrid_calib_ros.models.base import CameraModel, ParametricModel
from hybrid_calib_ros.solver.adjustment.board import Board
from hybrid_calib_ros.solver.adjustment.corners import Corners, Poses
from hybrid_calib_ros.solver.adjustment.noise import Noise
from hybrid_calib_ros.solver.adjustment.smooth_lens import SmoothLens

UNSEEN_PX = 1e4  # the error charged for a corner that the lens cannot project


@dataclass(frozen=True, eq=False)
class HeldLens:
    """Any camera model, as a lens with nothing to adjust."""

    model: CameraModel
    parameters: Floats = field(default_factory=lambda: np.zeros(0))

    @property
    def image_size(self) -> ImageSize:
        return self.model.image_size

    @property
    def dense_count(self) -> int:
        return len(self.parameters)

    def linearise(self, points: Floats) -> tuple[Floats, Floats, Floats]:
        return *self.model.project_with_jacobian(points), np.zeros((len(points), 2, 0))


Lens = TypeVar("Lens", SmoothLens, ParametricModel, HeldLens)


@dataclass(frozen=True, eq=False)
class Prior:
    """Independent Gaussians, the lens's M and then the board's B, and how a step in them moves what the views share."""

    basis: Floats  # (S, M) of the lens's parameters
    precision: Floats  # (M + B,)
    board_modes: Floats | None = None  # (P, 3, B) of the board's points

    @property
    def lens_count(self) -> int:
        return self.basis.shape[1]

    @property
    def board_count(self) -> int:
        return len(self.precision) - self.lens_count

    def moved(self, estimate: Estimate[Lens], lens_step: Floats, board_step: Floats) -> Estimate[Lens]:
        lens = replace(estimate.lens, parameters=estimate.lens.parameters + self.basis @ lens_step)
        offsets = estimate.offsets
        if self.board_modes is not None:
            offsets = self.board_modes @ board_step + (0 if offsets is None else offsets)
        return Estimate(lens, estimate.poses, estimate.latent + np.concatenate([lens_step, board_step]), offsets)


@dataclass(frozen=True, eq=False)
class Estimate(Generic[Lens]):
    lens: Lens
    poses: Poses
    latent: Floats = field(default_factory=lambda: np.zeros(0))  # how far the prior's Gaussians are off their mean
    offsets: Floats | None = None  # (P, 3) of the board's points, in metres; None for a perfect board


@dataclass(frozen=True, eq=False)
class Bundle:
    corners: Corners
    noise: Noise
    prior: Prior
    board: Board | None = None  # needed where an estimate has offsets
    kept: Bools | None = None  # (N,) corners that count; all by default
    hold_poses: bool = False

    def of_views(self, views: Bools) -> Bundle:
        rows = self.corners.spread(views)
        noise = replace(self.noise, scale_px=np.broadcast_to(self.noise.scale_px, rows.shape)[rows])
        board = self.board and self.board.select(rows, views)
        kept = None if self.kept is None else self.kept[rows]
        return replace(self, corners=self.corners.select(rows), noise=noise, board=board, kept=kept)

    def board_axes(self, poses: Poses) -> Floats:
        """(N, 3, 3): the axes along which each corner's offset counts, in the camera frame."""
        assert self.board
        return self.corners.spread(poses.rotations @ self.board.turns[:, :3, :3].swapaxes(1, 2))

    def points(self, estimate: Estimate[Any]) -> Floats:
        points = estimate.poses.place(self.corners)
        if self.board and estimate.offsets is not None:
            points += np.einsum("nij,nj->ni", self.board_axes(estimate.poses), estimate.offsets[self.board.index])
        return points

    def residuals(self, estimate: Estimate[Any]) -> Floats:
        """(N, 2) predicted minus seen."""
        with np.errstate(all="ignore"):
            pixels = estimate.lens.linearise(self.points(estimate))[0]
        return np.where(np.isfinite(pixels), pixels - self.corners.pixels, UNSEEN_PX)

    def squares(self, estimate: Estimate[Any]) -> Floats:
        return np.square(self.residuals(estimate)).sum(axis=1)
