"""Fitting a lookup table to any function from pixels to rays."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from hybrid_calib_ros.basics.arrays import Bools, Floats, ImageSize
from hybrid_calib_ros.basics.image_grid import cell_centres, cell_of, grid_shape
from hybrid_calib_ros.errors import CalibrationError
from hybrid_calib_ros.models.ray_spline import BASIS, dot, dual_basis, from_chart, to_chart

_FEWEST_CELLS = 12  # along the longer side
_MOST_CONTROL_POINTS = 7_500  # 180 kB of float64
_SQUEEZE_FROM_RAD = np.radians(140), np.radians(160)  # earliest and latest; in between it clears the covered rays
_WIDEST_RAD = np.radians(174)
_SPOKES, _SPOKE_NODES = 96, 48
_STEEPEST = 3.0, 8.0  # a lens whose angle per pixel has grown so much is about to fold; higher if that part was seen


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
            excess = error_px / (0.7 * tolerance_px)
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
    from_down, from_across = (np.linalg.solve(weights.T @ weights, weights.T) for weights in (down, across))
    around = sliding_window_view(np.pad(_is_covered(pixels, field.image_size, coverage), 1), (3, 3))
    counted = around.any(axis=(2, 3)) & faithful
    # Unit control points, which Schöps's reader insists on. Their blend is shorter, and the samples follow its length.
    # Samples that do not count follow the blend altogether, so that a kink among them does not ring into the others.
    blend = rays
    for _ in range(3 if faithful.all() else 8):
        control = from_down @ np.where(counted, rays * np.sqrt(dot(blend, blend)), blend) @ from_across.T
        control /= np.sqrt(dot(control, control))
        blend = down @ control @ across.T
    miss = blend / np.sqrt(dot(blend, blend)) - rays
    by_y, by_x = np.gradient(rays, pixels[1, :, 0], pixels[0, 0], axis=(1, 2))
    error_px = np.hypot(*(dot(miss, dual) for dual in dual_basis(rays, by_x, by_y)))
    return control.transpose(1, 2, 0), float(np.nan_to_num(error_px[counted]).max(initial=0))


@dataclass(frozen=True, eq=False)
class _Spokes:
    """Where each of S spokes ends: at the image's edge, or `cut` short by a fold. The last three are (2, S)."""

    end_px: Floats
    cut: Bools
    chart: Floats
    slope: Floats
    far_slope: Floats  # the lens's slope on the axis, to which the continuation returns


class _RayField:
    """A lens's rays, continued to the whole image so that no two pixels share one.

    In the corners of a circular fisheye a lens model gives no ray, or turns past straight backwards. There the ray's
    angle goes on smoothly along spokes from the axis, and is then squeezed to stay below 180 degrees.
    """

    def __init__(self, unproject: Callable[[Floats], Floats], image_size: ImageSize, coverage: Bools) -> None:
        self._unproject, self.image_size, self._coverage = unproject, image_size, coverage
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
        angle, scale = np.hypot(*chart), (_WIDEST_RAD - self._squeeze_from) * 2 / np.pi
        wide = angle > self._squeeze_from
        squeezed = self._squeeze_from + scale * np.arctan((angle[wide] - self._squeeze_from) / scale)
        chart[:, wide] *= squeezed / angle[wide]
        return from_chart(chart.reshape(pixels.shape)), (own & ~wide).reshape(pixels.shape[1:])

    def faithful_cells(self, coverage: Bools) -> Bools:
        if self._whole:
            return coverage
        faithful = coverage.copy()
        faithful[coverage] = self.rays(cell_centres(self.image_size, coverage.shape)[coverage.ravel()].T)[1]
        return faithful

    @cached_property
    def _spokes(self) -> _Spokes:
        turn = np.arange(_SPOKES) * 2 * np.pi / _SPOKES
        outward, size = np.array([np.cos(turn), np.sin(turn)]), np.array(self.image_size)[:, None]
        to_edge = np.abs((np.where(outward > 0, size - 0.5, -0.5) - self._hub) / outward)
        radii = np.maximum(np.fmin(*to_edge), 1)[:, None] * np.linspace(0, 1, _SPOKE_NODES)
        pixels = self._hub[:, None] + outward[..., None] * radii
        chart = self._chart(pixels)
        slopes = np.diff(chart, axis=2) / np.diff(radii)
        growth = (slopes * outward[..., None]).sum(axis=0)
        central = np.nanmedian(growth[:, 0])
        covered = _is_covered(pixels, self.image_size, self._coverage)[:, 1:]
        steepest = central * np.clip(1.3 * np.nan_to_num(growth[covered]).max(initial=0) / central, *_STEEPEST)
        sound = (growth > 0) & (np.hypot(*slopes) < steepest) & (np.hypot(*chart[..., 1:]) < _WIDEST_RAD)
        spokes, count = np.arange(_SPOKES), np.logical_and.accumulate(sound, axis=1).sum(axis=1)
        slope = np.where(count > 0, slopes[:, spokes, count - 1], outward * central)
        return _Spokes(radii[spokes, count], ~sound.all(axis=1), chart[:, spokes, count], slope, outward * central)

    def _continued(self, pixels: Floats) -> tuple[Floats, Bools]:
        """The spokes' continuation at pixels (2, N), and which pixels lie past the end of a spoke that was cut."""
        spokes, offset, easing_px = self._spokes, pixels - self._hub, max(self.image_size) / 12
        radius, place = np.hypot(*offset), np.arctan2(offset[1], offset[0]) * _SPOKES / (2 * np.pi)
        chart, past_end = np.zeros(pixels.shape), np.zeros(len(radius), dtype=bool)
        for index in np.floor(place).astype(int) + np.array([[0], [1]]):
            beyond, far_slope = radius - spokes.end_px[index], spokes.far_slope[:, index]
            eased = (spokes.slope[:, index] - far_slope) * easing_px * np.tanh(beyond / easing_px)
            chart += (spokes.chart[:, index] + far_slope * beyond + eased) * (1 - np.abs(place - index))
            past_end |= (beyond > 0) & spokes.cut[index]
        return chart, past_end
