"""Sub-pixel refinement of saddle corners, where two dark and two light areas meet.

A saddle looks the same when turned by 180 degrees, whatever the perspective, the blur, the exposure curve or the spread
of the ink. The corner is therefore the point about which the image is most symmetric. Integer pixels are pixel centres.
"""

from __future__ import annotations

from dataclasses import dataclass, fields, replace

import numpy as np

from hybrid_calib_ros.basics.arrays import Bools, Floats, Image
from hybrid_calib_ros.targets.quantiles import median
from hybrid_calib_ros.targets.subpixel.saddle_windows import Windows
from hybrid_calib_ros.targets.subpixel.sampling import in_frame

_HALF_SAMPLES = 12  # the most samples from a window's centre to its end; longer windows take longer strides
_MIN_REACH_PX = 2.0
_SETTLED, _ROUGHLY_SETTLED = 0.02, 0.1  # in strides; the step after that one would be far shorter
_MAX_SHIFT = 0.75  # of the window; further on it may be another saddle
_BORDER_PX = 2.5  # nearer to the image's border, too few pairs of samples are left
_MAX_SAG_PX = 0.7  # a curved edge is corrected to first order, which holds while it stays within the blur
_MEAN_SQUARED_REACH = 0.25  # the mean of t^2 along an edge under the window's taper, 1 - t^4
_SMALL_WINDOW = 0.45  # of the full one
# Asymmetries, each a floor and a multiple of the board's median: past one a corner is tried again, past the other lost.
_DOUBTFUL_ASYMMETRY, _DOUBTFUL_TIMES_TYPICAL = 0.002, 4
_CLEAN_ASYMMETRY, _CLEAN_TIMES_TYPICAL = 0.012, 8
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
    rough: bool = False,
) -> Saddles:
    """Move each of `pixels` (N, 2) onto the saddle near it.

    `window` must hold nothing but the saddle's four areas. It is a radius in pixels, for all corners or for each (N,),
    or axes (N, 2, 2) whose two columns lead from the corner along its two edges to the end of an elliptical window.
    With axes, `bends` (N, 2, 2) removes the bias that a lens causes by curving the edges: edge k is taken to run along
    `corner + t * window[:, :, k] + t**2 * bends[:, :, k]`.

    A corner is valid if it settles, on something shaped like a saddle, within three quarters of its window from its
    start. Starts that are NaN or outside the image are not valid.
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
                windows = Windows(image, axes[group], bends[group], int(stride))
                refined[group], valid[group], contrast[group], asymmetry[group] = windows.refine(start[group], settled)

    shift = refined - start
    valid &= np.linalg.norm(np.linalg.solve(axes, np.nan_to_num(shift)[:, :, None]), axis=(1, 2)) < _MAX_SHIFT
    valid &= in_frame(image, refined, _BORDER_PX)
    return Saddles(np.where(valid[:, None], refined, start), valid, contrast, asymmetry)


def refine_board_saddles(image: Image, pixels: Floats, axes: Floats, bends: Floats, *, rough: bool = False) -> Saddles:
    """`refine_saddles` for corners of one board, whose `axes` and `bends` (N, 2, 2) span the largest windows it allows.

    A shadow's edge, glare, a finger or a fisheye's rim makes a corner less symmetric than its fellows, and moves it.
    Such a corner gets a smaller window, and is not valid unless that one is clean.
    """
    scale = _window_shares(image, axes, bends)
    saddles = refine_saddles(image, pixels, axes * scale, bends=bends * scale**2, rough=rough)
    typical = median(saddles.asymmetry[saddles.valid]) if saddles.valid.any() and not rough else 1.0
    again = np.flatnonzero(
        ~saddles.valid | (saddles.asymmetry > _DOUBTFUL_ASYMMETRY + _DOUBTFUL_TIMES_TYPICAL * typical)
    )
    if len(again):
        scale = _SMALL_WINDOW * scale[again]
        small = refine_saddles(
            image, saddles.pixels[again], axes[again] * scale, bends=bends[again] * scale**2, rough=rough
        )
        better = small.valid & (~saddles.valid[again] | (small.asymmetry < saddles.asymmetry[again]))
        for field in fields(Saddles):
            getattr(saddles, field.name)[again[better]] = getattr(small, field.name)[better]
    return replace(
        saddles, valid=saddles.valid & (saddles.asymmetry < _CLEAN_ASYMMETRY + _CLEAN_TIMES_TYPICAL * typical)
    )


def shifts_for_bends(image: Image, axes: Floats, bends: Floats, better_bends: Floats) -> Floats:
    """(N, 2) how `refine_board_saddles` would have moved each corner with `better_bends`, which are only a little off.

    A bend moves its edge sideways by its mean over the window, and so moves the corner along the other edge.
    """
    sideways = np.linalg.solve(axes, (better_bends - bends) * _window_shares(image, axes, bends) ** 2)
    return -_MEAN_SQUARED_REACH * (axes[:, :, 0] * sideways[:, :1, 1] + axes[:, :, 1] * sideways[:, 1:, 0])


def _window_shares(image: Image, axes: Floats, bends: Floats) -> Floats:
    """(N, 1, 2) the share of each axis that is worth using, and along which its edge is straight enough."""
    with np.errstate(divide="ignore", invalid="ignore"):
        lengths = np.linalg.norm(axes, axis=1, keepdims=True)
        sag = np.abs(axes[:, :1] * bends[:, 1:] - axes[:, 1:] * bends[:, :1]) / lengths
        return np.minimum(np.minimum(1, useful_reach_px(image) / lengths), np.sqrt(_MAX_SAG_PX / sag))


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
