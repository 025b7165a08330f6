"""A given camera model with a few corrections, which say how a real lens differs from it.

A point is seen from the moving pupil. Its pixel is then p + B(p) c + S(p) s, where p is the given model's pixel for
that direction, c the six corrections, and s the terms of a smooth field for what a model's shape cannot follow.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hybrid_calib_ros.basics.arrays import Floats
from hybrid_calib_ros.models.base import CameraModel
from hybrid_calib_ros.models.pupil import NearModel, from_pupil, through_depth
from hybrid_calib_ros.solver.adjustment.bundle import HeldLens

FOCAL, CENTRE, ASPECT, RADIAL = (0,), (1, 2), (3,), (4, 5)  # places in c
CORRECTIONS = PUPIL = 6  # the parameters are c, the pupil's shift in metres, and s if there is a field
FIELD = slice(PUPIL + 1, None)

_FAR = 1e9  # times a board's distance: there the given model's own pupil has no effect
_RADIAL_WAVES = np.arange(2, 12) * np.pi / 2  # radians of phase from the centre to the image's corner
_PLANE_WAVES = np.array([(i, j) for i in range(7) for j in range(7) if 1 < i + j < 7]) * np.pi  # across the image
RADIAL_TERMS, FIELD_TERMS = len(_RADIAL_WAVES), len(_RADIAL_WAVES) + 2 * len(_PLANE_WAVES)


@dataclass(frozen=True, eq=False)
class CorrectedLens(HeldLens):
    centre: Floats | None = None

    @staticmethod
    def of(model: CameraModel) -> CorrectedLens:
        """With no correction, and with the model's own pupil."""
        axis = model.project(np.array([[0.0, 0.0, 1.0]]))[0]
        centre = axis if np.isfinite(axis).all() else (np.array(model.image_size) - 1) / 2
        pupil_m = model.pupil_shift_m if isinstance(model, NearModel) else 0.0
        return CorrectedLens(model, np.r_[np.zeros(CORRECTIONS), pupil_m], centre)

    @property
    def corrections(self) -> Floats:
        return self.parameters[:CORRECTIONS]

    @property
    def _reach_px(self) -> float:
        return float(np.hypot(*self.model.image_size)) / 2

    def basis(self, pixels: Floats) -> Floats:
        """B (N, 2, 6). One unit of each correction moves the image's corners by about half its diagonal."""
        offsets = pixels - self.centre
        squares = np.sum(offsets**2, axis=1, keepdims=True) / self._reach_px**2
        shifts = [np.broadcast_to(self._reach_px * axis, offsets.shape) for axis in np.eye(2)]
        return np.stack([offsets, *shifts, offsets * (1, -1), offsets * squares, offsets * squares**2], axis=2)

    def field_basis(self, pixels: Floats) -> Floats:
        """S (N, 2, FIELD_TERMS): radial waves, then waves across the image. Each kind has an RMS of about 1 px."""
        offsets = (pixels - self.centre) / self._reach_px
        radii = np.linalg.norm(offsets, axis=1, keepdims=True) + 1e-12
        radial = np.sin(radii * _RADIAL_WAVES) * _falling(_RADIAL_WAVES) * np.sqrt(2)
        plane = np.cos((pixels / self.model.image_size)[:, None] * _PLANE_WAVES).prod(axis=2)
        plane = np.einsum("ij,nk->nijk", np.eye(2), plane * _falling(np.linalg.norm(_PLANE_WAVES, axis=1)))
        return np.concatenate([(offsets / radii)[:, :, None] * radial[:, None], plane.reshape(len(pixels), 2, -1)], 2)

    def linearise(self, points: Floats) -> tuple[Floats, Floats, Floats]:
        seen, depth_by_point, depth_by_pupil = from_pupil(points, self.parameters[PUPIL])
        pixels, by_seen = self.model.project_with_jacobian(_FAR * seen)
        focal, _, _, aspect, cubic, quintic = self.corrections
        offsets = (pixels - self.centre) / self._reach_px
        squares = np.sum(offsets**2, axis=1)[:, None, None]
        by_pixel = (1 + focal + cubic * squares + quintic * squares**2) * np.eye(2) + np.diag([aspect, -aspect])
        by_pixel += (2 * cubic + 4 * quintic * squares) * offsets[:, :, None] * offsets[:, None]
        by_seen, basis = by_pixel @ by_seen * _FAR, self.basis(pixels)
        slopes = [basis, by_seen[:, :, 2:] * depth_by_pupil[:, None, None]]
        moved = pixels + basis @ self.corrections
        if len(field := self.parameters[FIELD]):  # its own slope is a few percent at most, and is left out
            slopes.append(self.field_basis(pixels))
            moved += slopes[-1] @ field
        return moved, through_depth(by_seen, depth_by_point), np.concatenate(slopes, axis=2)


def _falling(frequencies: Floats) -> Floats:
    """Amplitudes whose squares sum to 1. A lens's waves are the lower the shorter they are."""
    return 1 / frequencies / np.linalg.norm(1 / frequencies)
