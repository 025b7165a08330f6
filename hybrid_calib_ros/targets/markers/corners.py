"""From a patch of markers to the board's corners."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.spatial import cKDTree

from hybrid_calib_ros.basics.arrays import Bools, Floats, Image, Ints
from hybrid_calib_ros.targets.base import BoardProjection, Detection
from hybrid_calib_ros.targets.markers.image_map import Forecast, MarkerMap
from hybrid_calib_ros.targets.markers.layout import UNIT_QUAD, MarkerLayout
from hybrid_calib_ros.targets.markers.quads import quad_homographies, transform
from hybrid_calib_ros.targets.markers.reading import Markers
from hybrid_calib_ros.targets.subpixel.saddle import refine_board_saddles, refine_saddles, useful_reach_px
from hybrid_calib_ros.targets.subpixel.sampling import grey_at, in_frame
from hybrid_calib_ros.targets.subpixel.second_pass import projected_windows, with_points

_MIN_WINDOW_WIDTH_PX = 1.0
_MIN_CONTRAST_SHARE = 0.1
_STEPS_PAST_THE_MARKERS = 3
_OWN_CORNER_PITCHES = 0.72  # just over half a cell's diagonal
# Each in pixels, and as a share of the window: how well a forecast must fit, and how near to it a corner must be.
_SURE_FIT_PX, _SURE_FIT_SHARE = 0.1, 0.04
_SURE_SHIFT_PX, _SURE_SHIFT_SHARE = 0.5, 0.35
_STEP_PITCHES = 1.05


def find_corners(image: Image, layout: MarkerLayout, markers: Markers) -> Floats:
    """The pixel (N, 2) of each of the layout's corners; NaN where it was not found."""
    pixels = np.full(layout.corners.shape, np.nan)
    ids, starts = _beside_markers(layout, markers)
    known = MarkerMap(layout, markers)
    pixels[ids] = _refine(image, layout, ids, starts, known.at(layout.corners[ids]))

    # A large marker that the lens bends points less closely at its corners. A window to match draws them in.
    missed = np.isnan(pixels[ids, 0]) & in_frame(image, starts)
    if missed.any():
        ids, forecast = ids[missed], known.at(layout.corners[ids[missed]])
        closer = refine_saddles(image, starts[missed], forecast.slopes * layout.reach_m, rough=True)
        pixels[ids] = _refine(image, layout, ids, np.where(closer.valid[:, None], closer.pixels, np.nan), forecast)

    # Corners of markers that are cut off or illegible. The bits hold saddles too, so only a sure forecast will do.
    for _ in range(_STEPS_PAST_THE_MARKERS):
        missing = np.flatnonzero(np.isnan(pixels[:, 0]))
        known = MarkerMap(layout, markers, pixels)
        ids = missing[known.pitches_away(layout.corners[missing]) < _STEP_PITCHES]
        forecast = known.at(layout.corners[ids])
        reach_px = layout.reach_m * _narrowest(forecast.slopes)
        fits = forecast.misfit_px < _SURE_FIT_PX + _SURE_FIT_SHARE * reach_px
        starts = np.where(fits[:, None], forecast.pixels, np.nan)
        refined = _refine(image, layout, ids, starts, forecast)
        sure = np.linalg.norm(refined - starts, axis=1) < _SURE_SHIFT_PX + _SURE_SHIFT_SHARE * reach_px
        if not sure.any():
            break
        pixels[ids[sure]] = refined[sure]
    return pixels


def recover_corners(image: Image, layout: MarkerLayout, detection: Detection, project: BoardProjection) -> Detection:
    """`detection`, with the corners added that lie where `project` puts them."""
    ids = np.setdiff1d(np.arange(len(layout.corners)), detection.ids)
    if not len(ids):
        return detection
    if _has_other_colours(image, layout, detection, project):
        layout = replace(layout, light_between_axes=~layout.light_between_axes)
    starts, axes, bends = projected_windows(project, layout.corners[ids], layout.reach_m)
    forecast = Forecast(starts, np.nan_to_num(axes) / layout.reach_m, bends / layout.reach_m**2, np.zeros(len(ids)))
    pixels = _refine(image, layout, ids, starts, forecast)
    found = np.isfinite(pixels[:, 0])
    return with_points(detection, layout.corners, ids[found], pixels[found])


def _has_other_colours(image: Image, layout: MarkerLayout, detection: Detection, project: BoardProjection) -> bool:
    """Whether light and dark are swapped at the known corners: in a negative, or in ChArUco's other layout."""
    axes = np.nan_to_num(projected_windows(project, detection.board_points, layout.field_m)[1])
    fields = grey_at(image, detection.pixels[:, None] + UNIT_QUAD @ axes.transpose(0, 2, 1))
    light = fields[:, ::2].sum(axis=1) > fields[:, 1::2].sum(axis=1)
    return bool(2 * np.count_nonzero(light != layout.light_between_axes[detection.ids]) > len(light))


def _beside_markers(layout: MarkerLayout, markers: Markers) -> tuple[Ints, Floats]:
    """The corners that belong to a marker, and the pixels where their markers put them."""
    centres = layout.centres[markers.ids - layout.first_id]
    distances, ids = cKDTree(layout.corners).query(centres, 4)
    own = distances < _OWN_CORNER_PITCHES * layout.pitch_m
    offsets = (layout.corners[ids] - centres[:, None]) / layout.marker_axes_m
    guesses = transform(quad_homographies(markers.quads), offsets)[own]
    ids, owner, counts = np.unique(ids[own], return_inverse=True, return_counts=True)
    return ids, np.column_stack([np.bincount(owner, axis) / counts for axis in guesses.T])


def _refine(image: Image, layout: MarkerLayout, ids: Ints, starts: Floats, forecast: Forecast) -> Floats:
    if np.isnan(starts).all():
        return np.full(starts.shape, np.nan)
    # Half a chessboard's window: the markers' borders in it are symmetric only as long as the lens hardly bends them.
    longest_m = useful_reach_px(image) / 2 / (np.linalg.norm(forecast.slopes, axis=1, keepdims=True) + 1e-9)
    reach_m = np.minimum(layout.reach_m, longest_m)
    axes = forecast.slopes * reach_m
    saddles = refine_board_saddles(image, starts, axes, forecast.bends * reach_m**2)
    light = layout.light_between_axes[ids]
    good = saddles.valid & ((saddles.contrast > 0) == light) & (_narrowest(axes) > _MIN_WINDOW_WIDTH_PX)
    fields = forecast.slopes * np.minimum(reach_m, 1.2 * layout.field_m)
    good[good] = _has_four_fields(image, saddles.pixels[good], fields[good], light[good])
    return np.where(good[:, None], saddles.pixels, np.nan)


def _has_four_fields(image: Image, pixels: Floats, axes: Floats, light_between_axes: Bools) -> Bools:
    """Refuses what is symmetric but no corner: a sliver of paper at a fisheye's rim, or shading in a black square."""
    diagonals = UNIT_QUAD @ axes.transpose(0, 2, 1)
    spots = pixels[:, None] + diagonals
    fields = grey_at(image, spots) * np.where(light_between_axes, 1, -1)[:, None]
    gap = fields[:, ::2].min(axis=1) - fields[:, 1::2].max(axis=1)
    contrast = np.ptp(np.hstack([np.abs(fields), grey_at(image, spots + 2 * diagonals)]), axis=1)
    return (gap > _MIN_CONTRAST_SHARE * contrast) | ~in_frame(image, spots).all(axis=1)


def _narrowest(axes: Floats) -> Floats:
    """The lesser height (N,) of the parallelograms that `axes` (N, 2, 2) span."""
    return np.abs(np.linalg.det(axes)) / (np.linalg.norm(axes, axis=1).max(axis=1) + 1e-9)
