"""Where the camera frame lies in a lens that is not radially symmetric.

A free 2D model can absorb any rotation of the camera: that is the paper's ambiguity. So the frame needs a definition,
and it must not depend on which effects the solve happened to use. There are two:

    Brown's      the frame in which a symmetric lens with Brown's decentring fits best, as CameraInfo's models have it
    symmetric    the frame in which a symmetric lens alone fits best

Nearly all of a real lens's asymmetry is decentring, and Brown's frame is then the steadier. Behind a windscreen, what
looks like decentring is chance, and would only rotate the frame. `Asymmetry.brown_weight` goes from one to the other.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import block_diag, csr_matrix

from hybrid_calib_ros.basics.arrays import Floats
from hybrid_calib_ros.basics.image_grid import cell_centres, cell_of, grid_shape
from hybrid_calib_ros.solver.adjustment.corners import by_pose_step
from hybrid_calib_ros.solver.adjustment.lens_rays import LensRays
from hybrid_calib_ros.solver.adjustment.smooth_lens import SmoothLens

# Of a smooth field's RMS, what lies along any one rotation. Simulated ripples have 0.2 on average, but some over 0.6,
# and the stated error should cover those within three deviations.
HIDDEN_SHARE = 0.25
CHANCE_DEVIATIONS = 2.0  # decentring up to this many times that share of a field may be the field's own
BROWN_TERMS = 2
_SEEN_CELLS = 40


def decentring(x: Floats, y: Floats) -> Floats:
    """(2N, 2): how Brown's two terms move u, then v."""
    return np.array([np.r_[3 * x * x + y * y, 2 * x * y], np.r_[2 * x * y, x * x + 3 * y * y]]).T


def from_centre(lens: SmoothLens, pixels: Floats) -> Floats:
    """(2, N) x and y, in halves of the image's longer side."""
    return (2 * (pixels - lens.centre) / max(lens.image_size)).T


@dataclass(frozen=True, eq=False)
class Frame:
    """Displacements of the N image cells that have corners, u then v, less what a symmetric lens can make of them."""

    lens: SmoothLens
    rays: LensRays
    spread: csr_matrix  # (2N, C) from the 2D spline's control points
    motions: Floats  # (2N, 8) see `_motions`
    brown: Floats  # (2N, 2)

    @staticmethod
    def of(lens: SmoothLens, seen_angle_rad: float, pixels: Floats) -> Frame:
        cells = np.zeros(grid_shape(lens.image_size, _SEEN_CELLS), bool)
        cells[cell_of(pixels, lens.image_size, cells.shape)] = True
        seen = cell_centres(lens.image_size, cells.shape)[cells.ravel()]
        rays = LensRays(lens.core(), seen_angle_rad)
        return Frame(lens, rays, _spread(lens, seen), _motions(lens, rays, seen), decentring(*from_centre(lens, seen)))

    def rotations_at(self, knots: Floats) -> Floats:
        """(C, 3): what rotating the camera does to the image that no symmetric lens can, as control points."""
        at_knots = _motions(self.lens, self.rays, knots)
        mimicked = np.linalg.lstsq(self.motions[:, 3:], self.motions[:, :3], rcond=None)[0]
        return at_knots[:, :3] - at_knots[:, 3:] @ mimicked

    def rotation_in(self, rotations: Floats, brown_weight: float) -> Floats:
        """(3, 2N): the map from a displacement to the rotation that it holds. `rotations` (2N, 3) are their own."""
        columns = np.column_stack([rotations, self.motions[:, 3:]])
        symmetric = np.linalg.pinv(columns)[:3]
        browns = np.linalg.pinv(np.column_stack([columns, self.brown]))[:3]
        return brown_weight * browns + (1 - brown_weight) * symmetric

    def asymmetry(self, free_field: Floats) -> Asymmetry:
        """Of the lens's 2D spline, of whose control points `free_field` (C,) follows no physical model."""
        basis = np.linalg.qr(np.column_stack([self.motions, self.brown]))[0]
        whole = self.spread @ self.lens.parameters[self.lens.dense_count :]
        free = self.spread @ free_field
        rest = free - basis @ (free @ basis)
        return Asymmetry(float(np.linalg.norm(whole @ basis[:, -BROWN_TERMS:])), float(np.linalg.norm(rest)))

    def doubt(self, free_field: Floats, brown_weight: float) -> Floats:
        """(3, 3) modes of the frame, as rotation vectors.

        Whatever part of a free field happens to look like a rotation cannot be told from one, with any number of views.
        """
        found = self.asymmetry(free_field)
        field = np.sqrt(found.rest**2 + (1 - brown_weight) * found.decentring**2)
        axes, strengths, _ = np.linalg.svd(self.rotation_in(self.motions[:, :3], brown_weight), full_matrices=False)
        return axes * strengths * HIDDEN_SHARE * field


@dataclass(frozen=True)
class Asymmetry:
    """The lengths of a displacement's two parts."""

    decentring: float
    rest: float

    @property
    def brown_weight(self) -> float:
        """The share of the decentring that is more than chance: James and Stein's estimate."""
        by_chance = BROWN_TERMS * (CHANCE_DEVIATIONS * HIDDEN_SHARE * self.rest) ** 2
        return max(0.0, 1 - by_chance / (self.decentring**2 + 1e-300))


def _motions(lens: SmoothLens, rays: LensRays, pixels: Floats) -> Floats:
    """(2N, 8): how u, then v, move with the camera's three rotations and with the ideal lens's five parameters."""
    directions = rays(pixels, most_rad=min(rays.last_angle_rad, lens.curve_span_rad))
    _, by_point, by_lens, _ = lens.core().linearise(directions)
    moves = np.concatenate([by_pose_step(by_point, directions)[:, :, :3], by_lens], axis=2)
    return np.nan_to_num(moves).swapaxes(0, 1).reshape(-1, moves.shape[2])


def _spread(lens: SmoothLens, pixels: Floats) -> csr_matrix:
    controls = np.zeros(2 * int(np.prod(np.add(lens.cells, 3))))
    basis = replace(lens, parameters=np.r_[lens.symmetric().parameters, controls]).displacement(pixels)[2]
    return block_diag([basis, basis], "csr")
