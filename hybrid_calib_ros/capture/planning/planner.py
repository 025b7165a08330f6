"""Next-best-view planning: is a capture worth solving yet, and which view would help most?"""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from hybrid_calib_ros.basics.arrays import Bools, Floats, ImageSize
from hybrid_calib_ros.basics.image_grid import cell_of
from hybrid_calib_ros.basics.poses import transformed
from hybrid_calib_ros.capture.planning import advice, readiness
from hybrid_calib_ros.capture.planning.coverage import Coverage, measure_coverage
from hybrid_calib_ros.capture.planning.placements import PLACE_COUNT, Placements, outline, placements
from hybrid_calib_ros.capture.planning.prediction import ErrorPrediction, thinned
from hybrid_calib_ros.capture.planning.reach import Reach, is_near
from hybrid_calib_ros.capture.selection import ViewSelector
from hybrid_calib_ros.capture.solving.attempt import NEEDS_COVER, NEEDS_TILT
from hybrid_calib_ros.errors import CalibrationError
from hybrid_calib_ros.models.equidistant import Equidistant
from hybrid_calib_ros.records.observations import Observations, View
from hybrid_calib_ros.solver.quick_fit import QuickFit, quick_fit
from hybrid_calib_ros.targets.base import Target

_MIN_NOISE_PX = 0.05  # real corners are never better than this, whatever their residuals say
_SAMPLED_CORNERS = 20  # of each candidate view: enough to rank them
_MIN_CORNER_SPACING_PX = 8.0  # the detectors need a few pixels on each side of a corner
_UNDETECTABLE = 0.01  # on the score of a smaller board, which is asked for only if no other fits
_COVERAGE_WEIGHT, _JOINING_WEIGHT = 0.7, 0.3  # beside the best cut of the variance, which counts as 1
_LACKING_COVERAGE_WEIGHT = 3.0  # once the verdict has asked for it, cover outweighs the variance
_JOINING_SHARE = 0.2  # of the corners of each of two views, that a view must span to join them
_LOYALTY = 2.0  # advice gives way only to a view this many times as good; once followed, it is as slow to return
_NEW_MARGIN = 1.2  # so that a view that only comes near the suggestion is kept too
_PASSED_OVER, _RECOVERY = 0.8, 0.95  # a factor on the appeal of a place that was missed, and its power after each view
# Less than this is not worth a person's move: a share of the variance, and a share of the image.
_LEAST_GAIN, _LEAST_NEW_COVER = 0.03, 0.005
_FELL_SHORT = 0.25  # of the new cover that was asked for: a large board can be near its goal and miss the image's edge
_OUTLINE_STEPS = 8  # along each side of the paper, so that it bends as the lens bends it
_ORDINARY_FOCAL = 0.7  # of the image's longer side: about 80 degrees across

Worth = Callable[[QuickFit, Floats], Floats]  # a factor (K,) on the score of each pose (K, 4, 4), by the lens so far


@dataclass(frozen=True, eq=False)
class Suggestion:
    """Where to hold the board: its corners as a view, its pose, and the paper's `outline` (N, 2) in pixels."""

    view: View
    camera_from_board: Floats
    outline: Floats
    sentence: str
    key: int
    place: int
    place_name: str
    new_cover: float  # about what share of the image it would cover for the first time


@dataclass(frozen=True, eq=False)
class Assessment:
    """`predicted_error_px` is not exceeded on most of the lit image; None while there is no lens estimate."""

    view_count: int
    coverage: Coverage
    predicted_error_px: float | None
    progress: float
    suggestion: Suggestion | None  # also when ready, for those who go on; None when no view within reach would help
    fit: QuickFit | None = None

    @property
    def covered_fraction(self) -> float:
        return self.coverage.covered_fraction

    @property
    def ready(self) -> bool:
        return self.progress >= 1

    @property
    def advice(self) -> str:
        if self.ready:
            return advice.READY
        return self.suggestion.sentence if self.suggestion else advice.ANYWHERE


class ViewPlanner:
    """For one capture, whose views only grow. It remembers its advice, so as not to change it for a small gain."""

    def __init__(self, target: Target, image_size: ImageSize) -> None:
        self._target, self._selector = target, ViewSelector(image_size)
        self._suggestion: Suggestion | None = None
        self._view_count, self._covered, self._was_followed = 0, 0.0, False
        self._appeal = np.ones(PLACE_COUNT)  # a factor on the score of each part of the image
        self._reach = Reach()

    def give_up(self) -> None:
        """The advised place seems out of reach, so it is not asked for again."""
        if self._suggestion:
            self._reach.give_up(self._suggestion.place_name, self._suggestion.view)
            self._suggestion = None

    def withdraw(self) -> None:
        """The advice was not shown, so it says nothing of the person's reach if it is not followed."""
        self._suggestion = None

    def assess(self, observations: Observations, lacks: Collection[str] = (), worth: Worth | None = None) -> Assessment:
        """`lacks` holds the codes of the last verdict's reasons that the next view should cure."""
        views, size = observations.views, observations.image_size
        fit = _fit(observations)
        coverage = measure_coverage(observations, fit)
        self._learn_from(views[self._view_count :], float(coverage.covered.mean()) - self._covered)
        self._view_count, self._covered = len(views), float(coverage.covered.mean())
        boards = [transformed(fit.poses[view.name], view.board_points) for view in views if view.name in fit.poses]
        prediction = ErrorPrediction(fit.model, boards, max(fit.noise_px, _MIN_NOISE_PX), coverage.lit_pixels(size))
        self._suggestion, best_gain = self._suggest(observations, fit, coverage, prediction, frozenset(lacks), worth)
        if not boards:
            return Assessment(len(views), coverage, None, 0.0, self._suggestion, fit)
        progress = readiness.progress(fit, coverage, prediction, best_gain)
        error_px = readiness.predicted_error_px(prediction)
        return Assessment(len(views), coverage, error_px, progress, self._suggestion, fit)

    def _learn_from(self, new_views: Sequence[View], new_cover: float) -> None:
        """A place that the person passes over may be blocked, by the robot's own body for one."""
        if not new_views:
            return
        for view in new_views:
            self._selector.keep(view)
        if new_cover >= _LEAST_NEW_COVER:
            self._reach.see(new_views)
        if asked := self._suggestion:
            self._was_followed = is_near(new_views, asked.view)
            self._appeal **= _RECOVERY
            self._appeal[asked.place] *= 1.0 if self._was_followed else _PASSED_OVER
            fell_short = asked.new_cover >= _LEAST_NEW_COVER and new_cover < _FELL_SHORT * asked.new_cover
            if self._was_followed and not fell_short:
                self._reach.reached(asked.place_name)
            else:
                self._reach.missed(asked.place_name, asked.view)

    def _suggest(
        self,
        observations: Observations,
        fit: QuickFit,
        coverage: Coverage,
        prediction: ErrorPrediction,
        lacks: frozenset[str],
        worth: Worth | None,
    ) -> tuple[Suggestion | None, float]:
        """Also gives the largest share of the variance that any new view would remove."""
        size = observations.image_size
        options = placements(fit.model, self._target, coverage.lit if observations.lit is None else observations.lit)
        if not len(options.keys):
            return None, 1.0
        board = self._target.board_points()
        points = transformed(options.camera_from_board, board)
        pixels = np.nan_to_num(fit.model.project(points.reshape(-1, 3))).reshape(len(points), -1, 2)
        gains = prediction.gains(points[:, thinned(len(board), _SAMPLED_CORNERS)], len(board)) + 1e-9
        feasible = np.where(_detectable(board, pixels), 1.0, _UNDETECTABLE)

        def view(index: int) -> View:
            return View("suggestion", np.arange(len(board)), board, pixels[index])

        def best_new(scores: Floats) -> int | None:
            ranked = (int(index) for index in np.argsort(-scores) if scores[index] > 0)
            return next((index for index in ranked if self._selector.is_new(view(index), _NEW_MARGIN)), None)

        if (most_useful := best_new(gains * feasible)) is None:
            return None, 1e-9
        new_cover, tilted = _new_cover(pixels, coverage, size), np.array(options.near_edges) != ""
        scores = gains / gains[most_useful] + _coverage_scores(pixels, new_cover, coverage, lacks)
        scores *= self._appeal[options.places] * feasible * _would_cure(lacks, gains, new_cover, tilted)
        if worth:
            scores *= worth(fit, options.camera_from_board)
        if not observations.views:  # any lens finds a board in the middle, and the first tilt tells the focal length
            scores = np.where((options.places == 0) & tilted, 1.0, 1e-6) / (1.0 + options.keys)
        names = advice.place_names(pixels.mean(axis=1), coverage.lit_pixels(size))
        if self._suggestion:
            for index in np.flatnonzero(options.keys == self._suggestion.key):
                scores[index] *= 1 / _LOYALTY if self._was_followed else _LOYALTY
                names[index] = self._suggestion.place_name
        self._was_followed = False
        chosen = best_new(scores * [name not in self._reach.given_up for name in names])
        if chosen is None:
            return None, float(gains[most_useful])
        suggestion = self._describe(view(chosen), names[chosen], float(new_cover[chosen]), options, chosen, fit)
        return suggestion, float(gains[most_useful])

    def _describe(
        self, view: View, place_name: str, new_cover: float, options: Placements, index: int, fit: QuickFit
    ) -> Suggestion:
        pose, key = options.camera_from_board[index], int(options.keys[index])
        if self._suggestion and self._suggestion.key == key:
            sentence = self._suggestion.sentence
        else:
            middle = view.board_points.mean(axis=0)
            wanted, last = (np.linalg.norm(transformed(at, middle)) for at in (pose, [pose, *fit.poses.values()][-1]))
            sentence = advice.sentence(place_name, options.near_edges[index], float(wanted / last))
        paper = fit.model.project(transformed(pose, outline(self._target.artwork().paper, _OUTLINE_STEPS)))
        paper = paper[np.isfinite(paper[:, 0])]
        return Suggestion(view, pose, paper, sentence, key, int(options.places[index]), place_name, new_cover)


def _fit(observations: Observations) -> QuickFit:
    """The lens so far; before there is one, an ordinary lens with no view."""
    if observations.views:
        with suppress(CalibrationError, np.linalg.LinAlgError):
            return quick_fit(observations)
    size = observations.image_size
    focal_px = _ORDINARY_FOCAL * max(size)
    return QuickFit(Equidistant(size, np.r_[focal_px, focal_px, np.subtract(size, 1) / 2, np.zeros(4)]), {}, 1.0)


def _would_cure(lacks: frozenset[str], gains: Floats, new_cover: Floats, tilted: Bools) -> Bools:
    """(K,): whether each view helps against a reason of the verdict. Without one, any view will do."""
    helps = np.full(len(gains), not lacks)
    if lacks & NEEDS_COVER:
        helps |= new_cover >= _LEAST_NEW_COVER
    if lacks - NEEDS_COVER:
        helps |= gains >= _LEAST_GAIN
    return tilted if lacks & NEEDS_TILT else helps


def _new_cover(pixels: Floats, coverage: Coverage, size: ImageSize) -> Floats:
    """(K,): about what share of the image each view (K, N, 2) would cover for the first time."""
    empty = (coverage.lit & ~coverage.covered)[cell_of(pixels.reshape(-1, 2), size, coverage.lit.shape)]
    areas = 12 * (pixels.std(axis=1) / size).prod(axis=1)  # an even spread over a length has a variance of 1/12
    return empty.reshape(len(pixels), -1).mean(axis=1) * areas


def _coverage_scores(pixels: Floats, new_cover: Floats, coverage: Coverage, lacks: frozenset[str]) -> Floats:
    """(K,) for the empty cells that each view (K, N, 2) reaches, and for joining two groups of views."""
    weight = _COVERAGE_WEIGHT if coverage.covered_fraction < readiness.COVERED_SHARE else 0.0
    scores = (_LACKING_COVERAGE_WEIGHT if lacks & NEEDS_COVER else weight) * new_cover / max(new_cover.max(), 1e-9)
    if not coverage.connected:
        low, high = pixels.min(axis=1)[:, None], pixels.max(axis=1)[:, None]
        shares = [((low < v.pixels) & (v.pixels < high)).all(axis=2).mean(axis=1) for v in coverage.views_to_join]
        scores += _JOINING_WEIGHT * (np.min(shares, axis=0) > _JOINING_SHARE)
    return scores


def _detectable(board: Floats, pixels: Floats) -> Bools:
    """Whether neighbouring corners of each view (K, N, 2) lie far enough apart to be told from each other."""
    neighbours = cKDTree(board).query(board, k=3)[1][:, 1:]
    return np.linalg.norm(pixels[:, neighbours] - pixels[:, :, None], axis=3).min(axis=(1, 2)) >= _MIN_CORNER_SPACING_PX
