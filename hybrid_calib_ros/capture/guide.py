"""Judges a capture as it grows: is it ready, and if not, which view would help most?"""

from __future__ import annotations

from collections import Counter
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from hybrid_calib_ros.arrays import Bools, Floats, ImageSize
from hybrid_calib_ros.capture import advice
from hybrid_calib_ros.capture.coverage import Coverage, cells_with_corners, measure_coverage
from hybrid_calib_ros.capture.placements import Placements, in_camera, paper_outline, placements
from hybrid_calib_ros.capture.prediction import ErrorPrediction, thinned
from hybrid_calib_ros.capture.selection import ViewSelector
from hybrid_calib_ros.errors import CalibrationError
from hybrid_calib_ros.image_grid import cell_centres
from hybrid_calib_ros.models.base import ParametricModel
from hybrid_calib_ros.models.equidistant import Equidistant
from hybrid_calib_ros.observations import Observations, View
from hybrid_calib_ros.solver.quick_fit import QuickFit, quick_fit
from hybrid_calib_ros.targets.base import Target

# Ready asks this share of the lit image to be covered and well known. A whole board cannot reach all of it.
READY_SHARE = 0.8
_VERDICT_MARGIN = 0.6  # of the error that the verdict still calls good
_SHAPE_TOLERANCE = 2.5e-4  # of the image's diagonal
_SHAPE_TOLERANCE_NOISES = 1.5  # but never less than this many times a corner's noise
_MAX_FOCAL_ERROR = 0.003
_MIN_NOISE_PX = 0.05  # real corners are never better than this, whatever their residuals say
_SAMPLED_CORNERS = 20
_MIN_CORNER_SPACING_PX = 8.0
_LOYALTY = 2.0  # the advice changes only for a view that is this many times as good
_FADING = 0.85  # of a place's score, for each view that was kept while it was advised


@dataclass(frozen=True, eq=False)
class Suggestion:
    """Where to hold the board: its corners as a view, its pose, and the paper's `outline` (N, 2) in pixels."""

    view: View
    camera_from_board: Floats
    outline: Floats
    sentence: str
    key: int
    place: int


@dataclass(frozen=True, eq=False)
class Assessment:
    """`predicted_error_px` is not exceeded on `READY_SHARE` of the lit image; None while there is no lens estimate."""

    view_count: int
    coverage: Coverage
    predicted_error_px: float | None
    progress: float
    ready: bool
    suggestion: Suggestion | None  # also when ready, for those who want to go on

    @property
    def advice(self) -> str:
        if self.ready:
            return advice.READY
        return self.suggestion.sentence if self.suggestion else "Show the whole board, in a new place and tilted."


class Guide:
    """For one capture, whose views only grow. It remembers its advice, so as not to change it for a small gain."""

    def __init__(self, target: Target) -> None:
        self._target = target
        self._suggestion: Suggestion | None = None
        self._view_count = 0
        self._fruitless: Counter[int] = Counter()

    def give_up(self) -> None:
        """The advised place seems out of reach, so the next assessment looks elsewhere."""
        if self._suggestion:
            self._fruitless[self._suggestion.place] += 8
            self._suggestion = None

    def assess(self, observations: Observations) -> Assessment:
        views, size = observations.views, observations.image_size
        if self._suggestion and len(views) > self._view_count:
            self._fruitless[self._suggestion.place] += 1
        self._view_count = len(views)

        fit = _fit(observations)
        coverage = measure_coverage(observations, fit.poses)
        probes = cell_centres(size, coverage.lit.shape)[coverage.lit.ravel()]
        boards = [in_camera(fit.poses[view.name], view.board_points) for view in views if view.name in fit.poses]
        prediction = ErrorPrediction(fit.model, boards, max(fit.noise_px, _MIN_NOISE_PX), probes)
        self._suggestion = self._suggest(observations, fit, coverage, prediction, probes)
        if not boards:
            return Assessment(len(views), coverage, None, 0.0, False, self._suggestion)

        total_px, shape_px = np.quantile([prediction.total_px, prediction.shape_px], READY_SHARE, axis=1)
        diagonal_px = float(np.hypot(*size))
        good_px = max(1.0, 5e-4 * diagonal_px, 5e-4 * fit.model.parameters[0])
        shares = (
            _VERDICT_MARGIN * good_px / total_px,
            max(_SHAPE_TOLERANCE * diagonal_px, _SHAPE_TOLERANCE_NOISES * fit.noise_px) / shape_px,
            _MAX_FOCAL_ERROR / prediction.focal_share,
            coverage.covered_fraction / READY_SHARE,
        )
        progress = float(min(*shares, 1.0))
        return Assessment(len(views), coverage, float(total_px), progress, progress >= 1, self._suggestion)

    def _suggest(
        self, observations: Observations, fit: QuickFit, coverage: Coverage, prediction: ErrorPrediction, probes: Floats
    ) -> Suggestion | None:
        lit = coverage.lit if observations.lit is None else observations.lit
        options = placements(fit.model, self._target, lit)
        if not len(options.keys):
            return None
        board = self._target.board_points()
        points = in_camera(options.camera_from_board, board)
        pixels = np.nan_to_num(fit.model.project(points.reshape(-1, 3))).reshape(len(points), -1, 2)

        scores = prediction.gains(points[:, thinned(len(board), _SAMPLED_CORNERS)], len(board))
        scores = scores / scores.max() + _coverage_gains(pixels, coverage, observations.image_size)
        scores *= _detectable(board, pixels) * 0.99 + 0.01
        scores *= _FADING ** np.array([self._fruitless[place] for place in options.places])
        if not observations.views:  # any lens finds a board in the middle, and the first tilt tells the focal length
            scores = (options.places == 0) * np.not_equal(options.near_edges, "") / (1.0 + options.keys)
        if self._suggestion:
            scores[options.keys == self._suggestion.key] *= _LOYALTY

        selector = ViewSelector(observations.image_size)
        for view in observations.views:
            selector.keep(view)
        for index in np.argsort(-scores):
            view = View("suggestion", np.arange(len(board)), board, pixels[index])
            # With a margin, so that a view that only comes near the suggestion is kept too.
            if selector.is_new(view, margin=1.5):
                return self._describe(view, options, int(index), fit, probes)
        return None

    def _describe(self, view: View, options: Placements, index: int, fit: QuickFit, probes: Floats) -> Suggestion:
        pose, key = options.camera_from_board[index], int(options.keys[index])
        if self._suggestion and self._suggestion.key == key:
            sentence = self._suggestion.sentence
        else:
            middle = view.board_points.mean(axis=0, keepdims=True)
            wanted, last = (np.linalg.norm(in_camera(at, middle)) for at in (pose, [pose, *fit.poses.values()][-1]))
            place = advice.place_name(view.pixels.mean(axis=0), probes)
            sentence = advice.sentence(place, options.near_edges[index], float(wanted / last))
        outline = fit.model.project(in_camera(pose, paper_outline(self._target, 8)))
        return Suggestion(view, pose, outline[np.isfinite(outline[:, 0])], sentence, key, int(options.places[index]))


def _fit(observations: Observations) -> QuickFit:
    """The lens so far; before there is one, an ordinary lens with no view."""
    if observations.views:
        with suppress(CalibrationError, np.linalg.LinAlgError):
            return quick_fit(observations)
    return QuickFit(_ordinary_lens(observations.image_size), {}, 1.0)


def _ordinary_lens(size: ImageSize) -> ParametricModel:
    focal_px = 0.7 * max(size)
    return Equidistant(size, np.r_[focal_px, focal_px, np.subtract(size, 1) / 2, np.zeros(4)])


def _coverage_gains(pixels: Floats, coverage: Coverage, size: ImageSize) -> Floats:
    """(K,) from 0 to 1, for the empty cells that each view (K, N, 2) reaches and for joining two groups of views."""
    gains = np.zeros(len(pixels))
    if coverage.covered_fraction < READY_SHARE:
        empty = coverage.lit & ~coverage.covered
        reached = np.array([np.sum(cells_with_corners(view, size) & empty) for view in pixels])
        gains += 0.5 * reached / max(reached.max(), 1)
    if not coverage.connected:
        low, high = pixels.min(axis=1)[:, None], pixels.max(axis=1)[:, None]
        shares = [((low < v.pixels) & (v.pixels < high)).all(axis=2).mean(axis=1) for v in coverage.views_to_join]
        gains += 0.5 * (np.min(shares, axis=0) > 0.2)
    return gains


def _detectable(board: Floats, pixels: Floats) -> Bools:
    """Whether neighbouring corners of each view (K, N, 2) lie far enough apart to be told from each other."""
    neighbours = cKDTree(board).query(board, k=3)[1][:, 1:]
    return np.linalg.norm(pixels[:, neighbours] - pixels[:, :, None], axis=3).min(axis=(1, 2)) >= _MIN_CORNER_SPACING_PX
