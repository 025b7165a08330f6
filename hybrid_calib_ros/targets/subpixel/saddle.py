"""Sub-pixel refinement of saddle corners, where two dark and two light areas meet.

A saddle looks the same when turned by 180 degrees, whatever the perspective, the blur, the exposure curve or the spread
of the ink. The corner is therefore the point about which the image is most symmetric. Integer pixels are pixel centres.
"""

from __future__ import annotations

from dataclasses import dataclass, fields, replace

import numpy as np

from hybrid_calib_ros.arrays import Bools, Floats, Image, Ints
from hybrid_calib_ros.targets.quantiles import median
from hybrid_calib_ros.targets.subpixel.sampling import in_frame

_HALF_SAMPLES = 12  # the most samples from a window's centre to its end; longer windows take longer strides
_SMOOTHING = 0.9  # in strides; enough to interpolate without favouring any position within a pixel
_MIN_REACH_PX = 2.0
_MAX_ITERATIONS = 12
_SETTLED, _ROUGHLY_SETTLED = 0.02, 0.1  # in strides; the step after that one would be a tenth as long
_MAX_ASYMMETRY = 0.12
_CLEAN_ASYMMETRY = 0.012
_MAX_SAG_PX = 0.7  # a curved edge is corrected to first order, which holds while it stays within the blur
_LIGHTING_WIDTH_PX = 4.0
_MIN_SADDLE_SHARE = 0.25
_MIN_CONTRAST = 3.0  # grey levels
_AREA_AT_ONCE_PX = 100_000  # bounds the memory


@dataclass(frozen=True, eq=False)
class Saddles:
    """Refined `pixels` (N, 2), and which of them are `valid` (N,). The others keep the pixel that was given.

    `contrast` (N,) is in grey levels. Where the window was given by axes, it is positive if the area between the two
    axes is light, and negative if it is dark. `asymmetry` (N,) is the share of the window's variance that does not
    survive the half turn.
    """

    pixels: Floats
    valid: Bools
    contrast: Floats
    asymmetry: Floats


def refine_saddles(
    image: Image,
    pixels: Floats,
    window: float | Floats,
    *,
    bends: Floats | None = None,
    max_shift_px: float | Floats | None = None,
    rough: bool = False,
) -> Saddles:
    """Move each of `pixels` (N, 2) onto the saddle near it.

    `window` must hold nothing but the saddle's four areas. It is a radius in pixels, for all corners or for each (N,),
    or axes (N, 2, 2) whose two columns lead from the corner along its two edges to the end of an elliptical window.
    With axes, `bends` (N, 2, 2) removes the bias that a lens causes by curving the edges: edge k is taken to run along
    `corner + t * window[:, :, k] + t**2 * bends[:, :, k]`.

    A corner is valid if it settles, on something shaped like a saddle, within `max_shift_px` of its start (by default
    within three quarters of its window). Starts that are NaN or outside the image are not valid.
    `rough` takes a quarter of the samples, for corners that will be refined again.
    """
    start = np.array(pixels, dtype=float).reshape(-1, 2)
    count = len(start)
    has_axes = np.ndim(window) == 3
    axes = np.array(window, dtype=float) if has_axes else np.broadcast_to(window, count)[:, None, None] * np.eye(2)
    usable = np.isfinite(axes).all(axis=(1, 2)) & in_frame(image, start)
    usable[usable] = np.abs(np.linalg.det(axes[usable])) > 1e-6
    axes[~usable] = np.eye(2)
    axes, bends = _practical_windows(axes, np.zeros_like(axes) if bends is None else np.nan_to_num(bends))

    reach_px = np.linalg.norm(axes, axis=2).max(axis=1)
    strides = np.ceil(reach_px / (_HALF_SAMPLES // (2 if rough else 1) + 1)).astype(int)
    refined, valid = start.copy(), np.zeros(count, bool)
    contrast, asymmetry = np.zeros(count), np.ones(count)
    settled = _ROUGHLY_SETTLED if rough else _SETTLED
    for stride in sorted(set(strides[usable].tolist())):
        alike = np.flatnonzero(usable & (strides == stride))
        for group in np.array_split(alike, 1 + int((reach_px[alike] ** 2).sum() / _AREA_AT_ONCE_PX)):
            if len(group):
                windows = _Windows(image, axes[group], bends[group], int(stride))
                refined[group], valid[group], contrast[group], asymmetry[group] = windows.refine(start[group], settled)

    shift = refined - start
    if max_shift_px is None:
        valid &= np.linalg.norm(np.linalg.solve(axes, np.nan_to_num(shift)[:, :, None]), axis=(1, 2)) < 0.75
    else:
        valid &= np.linalg.norm(shift, axis=1) <= max_shift_px
    valid &= in_frame(image, refined, 2.5)
    return Saddles(np.where(valid[:, None], refined, start), valid, contrast, asymmetry)


def refine_board_saddles(image: Image, pixels: Floats, axes: Floats, bends: Floats, *, rough: bool = False) -> Saddles:
    """`refine_saddles` for corners of one board, whose `axes` and `bends` (N, 2, 2) span the largest windows it allows.

    A shadow's edge, glare, a finger or a fisheye's rim makes a corner less symmetric than its fellows, and moves it.
    Such a corner gets a smaller window, and is not valid unless that one is clean.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        lengths = np.linalg.norm(axes, axis=1, keepdims=True)
        sag = np.abs(axes[:, :1] * bends[:, 1:] - axes[:, 1:] * bends[:, :1]) / lengths
        scale = np.minimum(np.minimum(1, useful_reach_px(image) / lengths), np.sqrt(_MAX_SAG_PX / sag))
    saddles = refine_saddles(image, pixels, axes * scale, bends=bends * scale**2, rough=rough)
    typical = median(saddles.asymmetry[saddles.valid]) if saddles.valid.any() and not rough else 1.0
    again = np.flatnonzero(~saddles.valid | (saddles.asymmetry > 0.002 + 4 * typical))
    if len(again):
        scale = 0.45 * scale[again]
        small = refine_saddles(
            image, saddles.pixels[again], axes[again] * scale, bends=bends[again] * scale**2, rough=rough
        )
        better = small.valid & (~saddles.valid[again] | (small.asymmetry < saddles.asymmetry[again]))
        for field in fields(Saddles):
            getattr(saddles, field.name)[again[better]] = getattr(small, field.name)[better]
    return replace(saddles, valid=saddles.valid & (saddles.asymmetry < _CLEAN_ASYMMETRY + 8 * typical))


def useful_reach_px(image: Image) -> float:
    """Longer windows add little but the board's own unevenness. Larger images have wider blur, and need them."""
    return (_HALF_SAMPLES + 0.9) * max(2, round(max(image.shape) / 1000))


def _practical_windows(axes: Floats, bends: Floats) -> tuple[Floats, Floats]:
    """Widen windows that hold too few pixels, and shorten those so slender that their stride would blur them."""
    lengths = np.linalg.norm(axes, axis=1)
    widths = np.abs(np.linalg.det(axes))[:, None] / lengths[:, ::-1]
    longest = np.clip(3 * widths.min(axis=1, keepdims=True), _HALF_SAMPLES, 20 * _HALF_SAMPLES)
    scale = np.minimum(np.maximum(1, _MIN_REACH_PX / widths), longest / lengths)[:, None, :]
    # A bend along an edge only slides the edge on itself.
    tangents = axes / lengths[:, None, :]
    across = bends - tangents * (bends * tangents).sum(axis=1, keepdims=True)
    return axes * scale, across * scale**2


class _Windows:
    """Windows that share a stride. Each has M pairs of samples, at +offset and -offset from its centre."""

    def __init__(self, image: Image, axes: Floats, bends: Floats, stride: int) -> None:
        self._image, self._stride = image, stride
        self._half = max(2, int(np.ceil(np.linalg.norm(axes, axis=2).max() / stride)) - 1)
        side = 2 * self._half + 1
        self._pairs = side * side // 2
        offsets = stride * (np.array(np.divmod(np.arange(self._pairs), side)[::-1], np.float32) - self._half)
        self._distances = np.abs(offsets)[:, None]
        self._local = np.linalg.inv(axes).astype(np.float32) @ offsets  # (N, 2, M), along the two axes
        squares = self._local**2
        self._taper = np.maximum(1 - squares.sum(axis=1) ** 2, 0)
        self._bent = bends.astype(np.float32) @ squares
        self._reach_px = np.linalg.norm(axes, axis=1).min(axis=1)
        # Across a narrow window the lighting hardly changes, and a free slope of it would pass for an edge.
        stiffness = (_LIGHTING_WIDTH_PX / np.linalg.svd(axes, compute_uv=False)[:, 1]) ** 4
        self._damping = 1e-5 + np.diag([0, 0, 1, 1]) * stiffness[:, None, None]

    def refine(self, start: Floats, settled_strides: float) -> tuple[Floats, Bools, Floats, Floats]:
        centres = start.copy()
        valid, contrast, asymmetry = np.zeros(len(start), bool), np.zeros(len(start)), np.ones(len(start))
        shading = np.zeros((len(start), 1, 2), np.float32)
        active = np.arange(len(start))
        for iteration in range(_MAX_ITERATIONS):
            even, odd, slopes = self._sample(centres[active])
            weights = self._taper[active] * self._within_image(centres[active])
            weights /= weights.sum(axis=1, keepdims=True) + 1e-9
            pattern = even - (weights * even).sum(axis=1, keepdims=True)
            variance = (weights * pattern**2).sum(axis=1) + 1e-6
            odd += (slopes * self._bent[active]).sum(axis=1)

            # The unknowns are the shift, and the slope of the lighting, which also breaks the symmetry.
            lighting = even[:, None] * self._local[active]
            misfit = (odd + (shading[active] @ lighting)[:, 0]) ** 2
            lopsidedness = (weights * misfit).sum(axis=1)
            # Glare, dirt or a neighbouring mark spoils some pairs: they count less as the rest comes to fit.
            tolerance = 6 * lopsidedness + 0.003 * variance
            jacobian = np.concatenate([slopes, lighting], axis=1)
            weighted = jacobian * (weights / (1 + misfit / tolerance[:, None]))[:, None]
            normal = (weighted @ jacobian.transpose(0, 2, 1)).astype(float)
            normal += np.eye(4) * (self._damping[active] * normal + 1e-9)
            solution = -np.linalg.solve(normal, weighted @ odd[:, :, None])[:, :, 0]
            shading[active, 0] = solution[:, 2:]
            length = np.linalg.norm(solution[:, :2], axis=1)
            limit = 0.4 * self._reach_px[active]
            centres[active] += solution[:, :2] * (limit / np.maximum(length, limit))[:, None]

            last = iteration == _MAX_ITERATIONS - 1
            done = length < self._stride * (max(settled_strides, 0.05) if last else settled_strides)
            if iteration and done.any():
                settled = active[done]
                contrast[settled], share = self._shape(settled, pattern[done], weights[done], variance[done])
                asymmetry[settled] = (lopsidedness / (lopsidedness + variance))[done]
                valid[settled] = (share > _MIN_SADDLE_SHARE) & self._has_two_edges(normal[done])
            strayed = np.linalg.norm(centres[active] - start[active], axis=1) > 2 * self._reach_px[active] + 2
            hopeless = (lopsidedness > 0.5 * variance) & (iteration >= 3)
            active = active[~((done & (iteration > 0)) | strayed | hopeless)]
            if not len(active):
                break
        valid &= (asymmetry < _MAX_ASYMMETRY) & (np.abs(contrast) > _MIN_CONTRAST)
        return centres, valid, contrast, asymmetry

    def _sample(self, centres: Floats) -> tuple[Floats, Floats, Floats]:
        """Each pair's mean (N, M), half its difference (N, M), and that difference's slope by the centre (N, 2, M).

        One Gaussian does the smoothing and the interpolation. It is separable, so a window takes two matrix products.
        """
        sigma = _SMOOTHING * self._stride
        tail = int(np.ceil(3.3 * sigma + 0.5))
        radius = self._half * self._stride + tail
        nearest = np.rint(centres).astype(int)
        patches = _patches(self._image, nearest, radius)

        distance = (np.arange(-tail, tail + 1) - (centres - nearest).T[:, :, None]).astype(np.float32)
        value = np.exp(distance * distance * np.float32(-0.5 / sigma**2))
        value /= value.sum(axis=2, keepdims=True)
        slope = value * (distance - (value * distance).sum(axis=2, keepdims=True)) / np.float32(sigma**2)
        # Each sample's kernel is the last one's, a stride on: one padded row holds them all.
        count, side, lead = len(centres), 2 * self._half + 1, 2 * self._half * self._stride
        rows = np.zeros((2, count, 2, 2 * lead + 2 * tail + 1), np.float32)  # by image axis, and by value or slope
        rows[:, :, 0, lead:-lead], rows[:, :, 1, lead:-lead] = value, slope
        steps = (*rows.strides[:3], -self._stride * rows.itemsize, rows.itemsize)
        kernels = np.ndarray((2, count, 2, side, 2 * radius + 1), np.float32, rows, lead * rows.itemsize, steps)
        across, down = kernels.reshape(2, count, 2 * side, -1)
        upright = patches @ across.transpose(0, 2, 1)
        planes = np.empty((count, 3, side, side), np.float32)
        np.matmul(down[:, :side], upright[:, :, :side], out=planes[:, 0])
        np.matmul(down[:, :side], upright[:, :, side:], out=planes[:, 1])
        np.matmul(down[:, side:], upright[:, :, :side], out=planes[:, 2])
        flat = planes.reshape(count, 3, -1)
        first, second = flat[:, :, : self._pairs], flat[:, :, : self._pairs : -1]
        difference = (first - second) / 2
        return first[:, 0] - difference[:, 0], difference[:, 0], difference[:, 1:]

    def _within_image(self, centres: Floats) -> Floats | float:
        """Fades out the pairs that reach the image's border."""
        room = np.minimum(centres, np.array(self._image.shape[::-1]) - 1 - centres) - self._stride / 2
        if room.min() > (self._half + 1) * self._stride:
            return 1.0
        across, down = (room.T[:, :, None].astype(np.float32) - self._distances) / np.float32(self._stride)
        return np.minimum(across, down).clip(0, 1)

    def _shape(self, corners: Ints, pattern: Floats, weights: Floats, variance: Floats) -> tuple[Floats, Floats]:
        """The contrast, and the share of the variance that goes round the centre as light, dark, light, dark."""
        a, b = self._local[corners].transpose(1, 0, 2)
        spread = weights * pattern / (a * a + b * b)
        between, along = (spread * 2 * a * b).sum(axis=1), (spread * (a * a - b * b)).sum(axis=1)
        strength = np.hypot(between, along)
        return np.copysign(np.pi * strength, between), 2 * strength**2 / variance

    @staticmethod
    def _has_two_edges(normal: Floats) -> Bools:
        """A line is symmetric too, but leaves the centre free to slide along it."""
        xx, xy, yy = normal[:, 0, 0], normal[:, 0, 1], normal[:, 1, 1]
        return xx * yy - xy**2 > 0.015 * (xx + yy) ** 2


def _patches(image: Image, centres: Ints, radius: int) -> Floats:
    """(N, side, side) float32 squares of the image, whose border is repeated outwards."""
    side = 2 * radius + 1
    patches = np.empty((len(centres), side, side), np.float32)
    height, width = image.shape
    for patch, (x, y) in zip(patches, centres.tolist(), strict=True):
        if radius <= x < width - radius and radius <= y < height - radius:
            patch[:] = image[y - radius : y + radius + 1, x - radius : x + radius + 1]
        else:
            rows = image.take(np.arange(y - radius, y + radius + 1), axis=0, mode="clip")
            patch[:] = rows.take(np.arange(x - radius, x + radius + 1), axis=1, mode="clip")
    return patches
