"""Fitting a lookup table to any function from pixels to rays."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy.ndimage import binary_dilation

from hybrid_calib_ros.arrays import Bools, Floats, ImageSize
from hybrid_calib_ros.errors import CalibrationError
from hybrid_calib_ros.image_grid import cell_centres, cell_of, grid_shape
from hybrid_calib_ros.models.ray_spline import BASIS, dot, dual_basis, from_chart, to_chart

_FEWEST_CELLS = 12  # along the longer side
_MOST_CONTROL_POINTS = 7_500  # 180 kB of float64
_SQUEEZE_FROM_RAD = np.radians(140), np.radians(160)  # earliest and latest; in between it clears the covered rays
_WIDEST_RAD = np.radians(174)
_SPOKES, _SPOKE_NODES = 96, 48
_STEEPEST = 8.0  # a lens whose angle per pixel grows by more than this is about to fold


def fit_table(
    unproject: Callable[[Floats], Floats], image_size: ImageSize, coverage: Bools, tolerance_px: float
) -> tuple[Floats, Bools]:
    """The control points (rows, columns, 3), and the covered cells on which they follow `unproject`."""
    finest = _FEWEST_CELLS
    while np.prod(np.add(grid_shape(image_size, finest + 1), 3)) <= _MOST_CONTROL_POINTS:
        finest += 1
    along = _FEWEST_CELLS
    with np.errstate(all="ignore"):
        field = _RayField(unproject, image_size, coverage)
        while True:
            control_points, error_px = _fit(field, coverage, grid_shape(image_size, along))
            # The error is known only at the samples, hence the reserve. It falls with the cell's fourth power.
            excess = error_px / (0.8 * tolerance_px)
            if excess <= 1 or along == finest:
                return control_points, field.faithful_cells(coverage)
            along = min(finest, int(np.ceil(along * np.clip(1.03 * excess**0.25, 1.15, 3))))


def _sample_positions(cells: int) -> Floats:
    """The cells' edges and middles, where a cubic spline's error peaks. The end cells are freer, and get more."""
    return np.union1d(np.arange(2 * cells + 1) / 2, [0.25, 0.75, cells - 0.75, cells - 0.25])


def _sample_pixels(image_size: ImageSize, cells: tuple[int, int]) -> Floats:
    """(2, rows, columns) pixels."""
    across, down = (_sample_positions(n) * side / n - 0.5 for side, n in zip(image_size, cells[::-1], strict=True))
    return np.array(np.meshgrid(across, down))


def _is_covered(pixels: Floats, image_size: ImageSize, coverage: Bools) -> Bools:
    return coverage[cell_of(pixels.reshape(2, -1).T, image_size, coverage.shape)].reshape(pixels.shape[1:])


def _sample_weights(cells: int) -> Floats:
    """(samples, cells + 3): the weight of each control point at each sample along one axis."""
    position = _sample_positions(cells)
    cell = np.minimum(position.astype(int), cells - 1)
    weights = np.zeros((len(position), cells + 3))
    np.put_along_axis(weights, cell[:, None] + np.arange(4), np.vander(position - cell, 4, increasing=True) @ BASIS, 1)
    return weights


def _fit(field: _RayField, coverage: Bools, cells: tuple[int, int]) -> tuple[Floats, float]:
    """The least-squares control points, and their largest error on the covered cells in pixels."""
    pixels = _sample_pixels(field.image_size, cells)
    rays, faithful = field.rays(pixels)
    down, across = (_sample_weights(count) for count in cells)
    control = np.linalg.solve(down.T @ down, down.T) @ rays @ np.linalg.solve(across.T @ across, across.T).T
    miss = down @ control @ across.T - rays
    by_y, by_x = np.gradient(rays, pixels[1, :, 0], pixels[0, 0], axis=(1, 2))
    error_px = np.hypot(*(dot(miss, dual) for dual in dual_basis(rays, by_x, by_y)))
    counted = binary_dilation(_is_covered(pixels, field.image_size, coverage), np.ones((3, 3))) & faithful
    return control.transpose(1, 2, 0), float(np.nan_to_num(error_px[counted]).max(initial=0))


class _RayField:
    """A lens's rays, continued to the whole image so that no two pixels share one.

    In the corners of a circular fisheye a lens model gives no ray, or turns past straight backwards. There the ray's
    angle goes on in a straight line along spokes from the image's middle, and is then squeezed to stay below 180 degrees.
    """

    def __init__(self, unproject: Callable[[Floats], Floats], image_size: ImageSize, coverage: Bools) -> None:
        self._unproject, self.image_size = unproject, image_size
        pixels = _sample_pixels(image_size, grid_shape(image_size, _FEWEST_CELLS))
        angle = np.hypot(*self._chart(pixels))
        if np.isnan(angle).all():
            raise CalibrationError("the camera model gives no ray for any pixel of the image")
        self._hub = pixels.reshape(2, -1)[:, np.nanargmin(angle), None]
        widest_covered = np.nan_to_num(angle[_is_covered(pixels, image_size, coverage)]).max(initial=0)
        self._squeeze_from = float(np.clip(widest_covered + np.radians(15), *_SQUEEZE_FROM_RAD))
        self._whole = bool((angle < _SQUEEZE_FROM_RAD[0]).all())

    def _chart(self, pixels: Floats) -> Floats:
        return to_chart(self._unproject(np.ascontiguousarray(pixels.reshape(2, -1).T)).T).reshape(pixels.shape)

    def rays(self, pixels: Floats) -> tuple[Floats, Bools]:
        """Unit rays (3, ...) at pixels (2, ...), and which of them are the lens's own."""
        chart = self._chart(pixels).reshape(2, -1)
        own = ~np.isnan(chart[0])
        if not (self._whole and own.all()):
            continued, past_end = self._continued(pixels.reshape(2, -1))
            own &= ~past_end
            chart = np.where(own, chart, continued)
        angle, room = np.hypot(*chart), _WIDEST_RAD - self._squeeze_from
        wide = angle > self._squeeze_from
        excess = (angle[wide] - self._squeeze_from) / room
        chart[:, wide] *= (self._squeeze_from + room * excess / np.hypot(1, excess)) / angle[wide]
        return from_chart(chart.reshape(pixels.shape)), (own & ~wide).reshape(pixels.shape[1:])

    def faithful_cells(self, coverage: Bools) -> Bools:
        if self._whole:
            return coverage
        faithful = coverage.copy()
        faithful[coverage] = self.rays(cell_centres(self.image_size, coverage.shape)[coverage.ravel()].T)[1]
        return faithful

    @cached_property
    def _spokes(self) -> tuple[Floats, Floats, Floats]:
        """For each spoke: the line (intercept and slope, both (2, S)) that continues it, and the radius where it starts."""
        turn = np.arange(_SPOKES) * 2 * np.pi / _SPOKES
        outward, size = np.array([np.cos(turn), np.sin(turn)]), np.array(self.image_size)[:, None]
        to_edge = np.abs((np.where(outward > 0, size - 0.5, -0.5) - self._hub) / outward)
        radii = np.maximum(np.fmin(*to_edge), 1)[:, None] * np.linspace(0, 1, _SPOKE_NODES)
        chart = self._chart(self._hub[:, None] + outward[..., None] * radii)
        slopes = np.diff(chart, axis=2) / np.diff(radii)
        growth = (slopes * outward[..., None]).sum(axis=0)
        sound = (growth > 0) & (np.hypot(*slopes) < _STEEPEST * np.nanmedian(growth[:, 0]))
        sound &= np.hypot(*chart[..., 1:]) < _WIDEST_RAD
        count = np.logical_and.accumulate(sound, axis=1).sum(axis=1)
        spokes, last = np.arange(_SPOKES), np.maximum(count, 1)
        slope = np.where(count > 0, slopes[:, spokes, last - 1], outward * np.nanmedian(growth[:, 0]))
        end = radii[spokes, count]
        return chart[:, spokes, count] - slope * end, slope, np.where(sound.all(axis=1), np.inf, end)

    def _continued(self, pixels: Floats) -> tuple[Floats, Bools]:
        """The spokes' lines at pixels (2, N), and which pixels lie past their start."""
        intercept, slope, end = self._spokes
        offset = pixels - self._hub
        radius, spoke = np.hypot(*offset), np.arctan2(offset[1], offset[0]) * _SPOKES / (2 * np.pi)
        before = np.floor(spoke).astype(int)
        first, second = (intercept[:, index] + slope[:, index] * radius for index in (before, before + 1))
        return first + (second - first) * (spoke - before), radius > np.minimum(end[before], end[before + 1])
