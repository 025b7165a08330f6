"""Judges a capture as it grows: is it ready, and if not, which view would help most?"""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from hybrid_calib_ros.arrays import Bools, Floats, ImageSize
from hybrid_calib_ros.capture import advice, readiness
from hybrid_calib_ros.capture.coverage import Coverage, measure_coverage
from hybrid_calib_ros.capture.placements import PLACE_COUNT, Placements, in_camera, outline, placements
from hybrid_calib_ros.capture.prediction import ErrorPrediction, thinned
from hybrid_calib_ros.capture.selection import ViewSelector
from hybrid_calib_ros.errors import CalibrationError
from hybrid_calib_ros.image_grid import cell_of
from hybrid_calib_ros.models.base import ParametricModel
from hybrid_calib_ros.models.equidistant import Equidistant
from hybrid_calib_ros.observations import Observations, View
from hybrid_calib_ros.solver.quick_fit import QuickFit, quick_fit
from hybrid_calib_ros.targets.base import Target

_MIN_NOISE_PX = 0.05  # real corners are never better than this, whatever their residuals say
_SAMPLED_CORNERS = 20
_MIN_CORNER_SPACING_PX = 8.0
_COVERAGE_WEIGHT, _JOINING_WEIGHT = 0.7, 0.3  # beside the best cut of the variance, which counts as 1
_LOYALTY = 2.0  # advice gives way only to a view this many times as good; once followed, it is as slow to return
_NEW_MARGIN = 1.2  # so that a view that only comes near the suggestion is kept too
_FOLLOWED = 0.7  # radii of the board's image, between a view and the suggestion
_PASSED_OVER, _GIVEN_UP, _RECOVERY = 0.8, 0.25, 0.95  # two factors on a place's appeal, and its power after each view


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
    """`predicted_error_px` is not exceeded on most of the lit image; None while there is no lens estimate."""

    view_count: int
    coverage: Coverage
    predicted_error_px: float | None
    progress: float
    suggestion: Suggestion | None  # also when ready, for those who want to go on

    @property
    def ready(self) -> bool:
        return self.progress >= 1

    @property
    def advice(self) -> str:
        if self.ready:
            return advice.READY
        return self.suggestion.sentence if self.suggestion else "Show the whole board, in a new place and tilted."


class ViewPlanner:
    """For one capture, whose views only grow. It remembers its advice, so as not to change it for a small gain."""

    def __init__(self, target: Target, image_size: ImageSize) -> None:
        self._target, self._selector = target, ViewSelector(image_size)
        self._suggestion: Suggestion | None = None
        self._view_count, self._was_followed = 0, False
        self._appeal = np.ones(PLACE_COUNT)  # a factor on the score of each part of the image

    def give_up(self) -> None:
        """The advised place seems out of reach, so the next assessment looks elsewhere."""
        if self._suggestion:
            self._appeal[self._suggestion.place] *= _GIVEN_UP
            self._suggestion = None

    def assess(self, observations: Observations) -> Assessment:
        views, size = observations.views, observations.image_size
        self._learn_from(views[self._view_count :])
        self._view_count = len(views)

        fit = _fit(observations)
        coverage = measure_coverage(observations, fit.poses)
        boards = [in_camera(fit.poses[view.name], view.board_points) for view in views if view.name in fit.poses]
        prediction = ErrorPrediction(fit.model, boards, max(fit.noise_px, _MIN_NOISE_PX), coverage.lit_pixels(size))
        self._suggestion, best_gain = self._suggest(observations, fit, coverage, prediction)
        if not boards:
            return Assessment(len(views), coverage, None, 0.0, self._suggestion)
        progress = readiness.progress(fit, coverage, prediction, best_gain)
        return Assessment(len(views), coverage, readiness.predicted_error_px(prediction), progress, self._suggestion)

    def _learn_from(self, new_views: Sequence[View]) -> None:
        """A place that the person passes over may be blocked, by the robot's own body for one."""
        for view in new_views:
            self._selector.keep(view)
        if self._suggestion and new_views:
            wanted = self._suggestion.view.pixels
            missed_px = min(np.linalg.norm(view.pixels.mean(axis=0) - wanted.mean(axis=0)) for view in new_views)
            followed = missed_px < _FOLLOWED * np.linalg.norm(wanted.std(axis=0))
            self._appeal **= _RECOVERY
            self._appeal[self._suggestion.place] *= 1.0 if followed else _PASSED_OVER
            self._was_followed = bool(followed)

    def _suggest(
        self, observations: Observations, fit: QuickFit, coverage: Coverage, prediction: ErrorPrediction
    ) -> tuple[Suggestion | None, float]:
        """Also gives the largest share of the variance that any new view would remove."""
        options = placements(fit.model, self._target, coverage.lit if observations.lit is None else observations.lit)
        if not len(options.keys):
            return None, 1.0
        board = self._target.board_points()
        points = in_camera(options.camera_from_board, board)
        pixels = np.nan_to_num(fit.model.project(points.reshape(-1, 3))).reshape(len(points), -1, 2)
        gains = prediction.gains(points[:, thinned(len(board), _SAMPLED_CORNERS)], len(board)) + 1e-9
        feasible = np.where(_detectable(board, pixels), 1.0, 0.01)

        def view(index: int) -> View:
            return View("suggestion", np.arange(len(board)), board, pixels[index])

        def best_new(scores: Floats) -> int | None:
            return next((int(i) for i in np.argsort(-scores) if self._selector.is_new(view(i), _NEW_MARGIN)), None)

        if (most_useful := best_new(gains * feasible)) is None:
            return None, 1e-9
        scores = gains / gains[most_useful] + _coverage_gains(pixels, coverage, observations.image_size)
        scores *= self._appeal[options.places] * feasible
        if not observations.views:  # any lens finds a board in the middle, and the first tilt tells the focal length
            scores = (options.places == 0) * (np.array(options.near_edges) != "") / (1.0 + options.keys)
        if self._suggestion:
            scores[options.keys == self._suggestion.key] *= 1 / _LOYALTY if self._was_followed else _LOYALTY
        self._was_followed = False
        chosen = best_new(scores) or 0
        return self._describe(view(chosen), options, chosen, fit, coverage), float(gains[most_useful])

    def _describe(self, view: View, options: Placements, index: int, fit: QuickFit, coverage: Coverage) -> Suggestion:
        pose, key = options.camera_from_board[index], int(options.keys[index])
        if self._suggestion and self._suggestion.key == key:
            sentence = self._suggestion.sentence
        else:
            middle = view.board_points.mean(axis=0, keepdims=True)
            wanted, last = (np.linalg.norm(in_camera(at, middle)) for at in (pose, [pose, *fit.poses.values()][-1]))
            place = advice.place_name(view.pixels.mean(axis=0), coverage.lit_pixels(fit.model.image_size))
            sentence = advice.sentence(place, options.near_edges[index], float(wanted / last))
        paper = fit.model.project(in_camera(pose, outline(self._target.artwork().paper, 8)))
        return Suggestion(view, pose, paper[np.isfinite(paper[:, 0])], sentence, key, int(options.places[index]))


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
    """(K,) for the empty cells that each view (K, N, 2) reaches, and for joining two groups of views."""
    gains = np.zeros(len(pixels))
    if coverage.covered_fraction < readiness.COVERED_SHARE:
        empty = (coverage.lit & ~coverage.covered)[cell_of(pixels.reshape(-1, 2), size, coverage.lit.shape)]
        reached = empty.reshape(len(pixels), -1).mean(axis=1) * pixels.std(axis=1).prod(axis=1)  # a share of its area
        gains += _COVERAGE_WEIGHT * reached / max(reached.max(), 1)
    if not coverage.connected:
        low, high = pixels.min(axis=1)[:, None], pixels.max(axis=1)[:, None]
        shares = [((low < v.pixels) & (v.pixels < high)).all(axis=2).mean(axis=1) for v in coverage.views_to_join]
        gains += _JOINING_WEIGHT * (np.min(shares, axis=0) > 0.2)
    return gains


def _detectable(board: Floats, pixels: Floats) -> Bools:
    """Whether neighbouring corners of each view (K, N, 2) lie far enough apart to be told from each other."""
    neighbours = cKDTree(board).query(board, k=3)[1][:, 1:]
    return np.linalg.norm(pixels[:, neighbours] - pixels[:, :, None], axis=3).min(axis=(1, 2)) >= _MIN_CORNER_SPACING_PX
