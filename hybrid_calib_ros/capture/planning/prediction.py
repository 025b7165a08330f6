"""The error that a calibration from some views would have, and how much one more view would cut it.

The lens is linearised about a rough estimate. Its unknowns are those of the final model: the centre, the aspect, a
radial curve, and a smooth displacement field for all that is not radial. Each view's pose is eliminated, which leaves
an information matrix over the lens alone. Its inverse gives the variance at any pixel.
"""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
from scipy.linalg import solve_triangular

from hybrid_calib_ros.basics.arrays import Floats
from hybrid_calib_ros.basics.image_grid import cell_centres, grid_shape
from hybrid_calib_ros.models.base import ParametricModel

_MAX_CORNERS = 48  # of one view; more are thinned, and weigh as much as all of them
# Of the odd powers of the radius, in radii of the lit image. Loose, since a curve says little past the last corner.
_RADIAL_PRIORS = (1.0, 0.3, 0.2, 0.2, 0.2, 0.1)
_CENTRE_PRIOR, _ASPECT_PRIOR = 0.05, 0.05  # in those radii, and as a ratio: wider than any usual camera needs
_FIELD_CELLS = 6  # along the image's longer side
_FIELD_PRIOR = 3e-4  # of the image's diagonal: what a windscreen or a decentred element adds
_BUMP_HEIGHT = 0.8  # of that prior, since neighbouring bumps add up
_BATCH = 32  # candidate views at a time, which bounds the memory
_FOCAL = 3  # its place among the unknowns


def thinned(count: int, limit: int = _MAX_CORNERS) -> Floats:
    """The indices of at most `limit` corners. Golden-ratio steps do not fall into line with a board's columns."""
    return np.arange(count) if count <= limit else np.argsort(np.arange(count) * 0.6180339887 % 1)[:limit]


class ErrorPrediction:
    """`views` holds each view's corners (N, 3) in the camera frame. The error is wanted at `probes` (M, 2) pixels.

    `total_px` (M,) is the RMS error to expect there. `shape_px` leaves out what a turn of the camera frame explains.
    """

    def __init__(self, lens: ParametricModel, views: Iterable[Floats], noise_px: float, probes: Floats) -> None:
        self._lens, self._noise_px = lens, noise_px
        self._radius_px = float(np.linalg.norm(probes - lens.parameters[2:4], axis=1).max())
        self._knots = cell_centres(lens.image_size, grid_shape(lens.image_size, _FIELD_CELLS))

        rays = np.nan_to_num(lens.unproject(probes))
        turns = np.nan_to_num(np.cross(rays[:, None], lens.project_with_jacobian(rays)[1])).reshape(-1, 3)
        radial, field = self._radial_basis(probes), self._field_basis(probes)
        # The field is only what the radial model and a turn cannot explain, or it would leave both undetermined.
        self._overlap = np.linalg.lstsq(np.hstack([radial, turns]), field, rcond=1e-9)[0]
        at_probes = self._basis(probes, turns)

        information = np.eye(at_probes.shape[1])  # the bases are scaled to a prior of one
        for points in views:
            kept = points[thinned(len(points))]
            rows = self._rows(kept[None], len(points))[0]
            information += rows.T @ rows
        # The covariance is `_root @ _root.T`.
        self._root = solve_triangular(np.linalg.cholesky(information), np.eye(len(information)), lower=True).T

        total = at_probes @ self._root
        shape = total - turns @ np.linalg.lstsq(turns, total, rcond=None)[0]
        self.total_px, self.shape_px = (np.linalg.norm(x.reshape(len(probes), -1), axis=1) for x in (total, shape))
        self.focal_share = float(np.linalg.norm(self._root[_FOCAL]) * _RADIAL_PRIORS[0])
        # Both kinds count alike: on a long lens the frame's error would otherwise hide every other.
        self._interest = sum(0.5 * errors.T @ errors / np.sum(errors**2) for errors in (total, shape))

    def gains(self, candidates: Floats, corner_count: int) -> Floats:
        """The share (K,) of the variance that each further view would remove.

        `candidates` (K, N, 3) holds a sample of each one's `corner_count` corners, in the camera frame.
        """
        gains = []
        for start in range(0, len(candidates), _BATCH):
            rows = self._rows(candidates[start : start + _BATCH], corner_count) @ self._root
            innovation = rows @ rows.transpose(0, 2, 1) + np.eye(rows.shape[1])
            gains.append(np.sum(np.linalg.solve(innovation, rows) * (rows @ self._interest), axis=(1, 2)))
        return np.concatenate(gains)

    def _rows(self, points: Floats, corner_count: int) -> Floats:
        """(K, 2N, P): the whitened derivative of each view's pixels by the lens, less all that its pose can absorb."""
        views, corners = points.shape[:2]
        flat = points.reshape(-1, 3)
        pixels, slopes = self._lens.project_with_jacobian(flat)
        seen = np.isfinite(pixels[:, 0]) & np.isfinite(slopes).all(axis=(1, 2))
        pixels, slopes = np.nan_to_num(pixels), np.where(seen[:, None, None], slopes, 0.0)
        turns = np.cross(flat[:, None], slopes)
        rows = self._basis(pixels, turns.reshape(-1, 3)) * np.repeat(seen, 2)[:, None]
        rows = rows.reshape(views, 2 * corners, -1) * (np.sqrt(corner_count / corners) / self._noise_px)
        by_pose = np.concatenate([turns, slopes], axis=2).reshape(views, -1, 6)
        absorbed = np.linalg.svd(by_pose, full_matrices=False)[0]
        return rows - absorbed @ (absorbed.transpose(0, 2, 1) @ rows)

    def _basis(self, pixels: Floats, turns: Floats) -> Floats:
        radial = self._radial_basis(pixels)
        return np.hstack([radial, self._field_basis(pixels) - np.hstack([radial, turns]) @ self._overlap])

    def _radial_basis(self, pixels: Floats) -> Floats:
        """(2N, 9): how the centre, the aspect and the radial curve move each pixel."""
        offsets = pixels - self._lens.parameters[2:4]
        squares = np.sum(offsets**2, axis=1, keepdims=True) / self._radius_px**2
        centre = [np.broadcast_to(_CENTRE_PRIOR * self._radius_px * axis, offsets.shape) for axis in np.eye(2)]
        curve = [prior * offsets * squares**power for power, prior in enumerate(_RADIAL_PRIORS)]
        return np.stack([*centre, offsets * (0.0, _ASPECT_PRIOR), *curve], axis=2).reshape(2 * len(pixels), -1)

    def _field_basis(self, pixels: Floats) -> Floats:
        """(2N, 2 knots): a Gaussian bump at each knot, across and down."""
        size = self._lens.image_size
        across, down = ((pixels[:, None, axis] - self._knots[:, axis]) * _FIELD_CELLS / max(size) for axis in (0, 1))
        bumps = np.exp(-(across**2) - down**2) * (_BUMP_HEIGHT * _FIELD_PRIOR * np.hypot(*size))
        basis = np.zeros((len(pixels), 2, 2, len(self._knots)))
        basis[:, 0, 0] = basis[:, 1, 1] = bumps
        return basis.reshape(2 * len(pixels), -1)
