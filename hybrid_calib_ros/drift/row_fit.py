"""How far a pair's rows are apart, as a smooth field over the view that all scenes share.

With both rays a and b of a match in the pair's frame, its row error is the angle of b from a's epipolar plane:

    r = n . exp(turn) b  +  swing . (a x b)_yz / |x x a|  +  lens . powers(u, v),     n = x x a / |x x a|

`turn` (3) is the second camera's pitch, yaw and roll. `swing` (2) tilts the baseline towards y and z, as a turn of the
first camera does. `lens` (7) is the rest of a cubic over the view, less what a turn can do: no knock causes it.
The fit is robust, and its covariance is a jackknife over whole scenes, since one scene's matches err together. It also
holds what a late camera may have added: the change when the scenes of the rig's prevailing motion are left out.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np
from scipy.spatial.transform import Rotation

from hybrid_calib_ros.basics.arrays import Bools, Floats, Ints
from hybrid_calib_ros.drift.common_view import CommonView, mercator
from hybrid_calib_ros.drift.matching import Matches
from hybrid_calib_ros.drift.motion import moving_one_way
from hybrid_calib_ros.quality.rig.comparison import Mounted

TURN, SWING, MOUNT, UNKNOWNS = slice(0, 3), slice(3, 5), slice(0, 5), 12
_ROUNDS, _LAST_ROUNDS = 10, 4
_OUTLIER_SIGMAS = 4.685  # Tukey's
_MEDIAN_TO_SIGMA = 1.4826
_WIDEST_RAD = 0.3  # a prior that only keeps what no scene shows, such as the swing under a far view, finite
_AGREES_PX = 0.3  # of the map: the most median error of a scene that shares the field. Real scenes have about 0.1
_MATCHER_BIAS_PX = 0.015  # of the map: what averaging over one room does not remove
_HIDDEN_MISFIT = 0.5  # lens errors that pass for a turn, about each axis, over those that cannot
_STRETCHES = 4
_LEAST_AGAINST = 4  # scenes at rest or on the way back: half of the fewest that are judged
_CELLS, _LEAST_IN_CELL = 6, 5


@dataclass(frozen=True, eq=False)
class RowFit:
    """The vectors hold the turn, the swing and the lens terms, in radians."""

    values: Floats
    covariance: Floats
    gram: Floats  # x' gram x is the mean square over the view of the field x
    agreeing: Bools  # the scenes that share the field; the others were left out
    covered: float  # the share of the common view that has matches
    disparity_rad: float  # the median, once the turn is undone
    one_way: bool  # the rig moved one way in nearly all scenes, so a late camera would give the same field

    def rms(self, values: Floats) -> float:
        return float(np.sqrt(max(values @ self.gram @ values, 0)))

    @property
    def noise_rad(self) -> float:
        """The RMS error of the fitted field."""
        return float(np.sqrt(np.sum(self.gram * self.covariance)))

    @property
    def misfit_rad(self) -> float:
        """What no turn of either camera explains. A turn of the first swings the baseline by as much, and no more."""
        return self.left_by_turns(float(np.linalg.norm(self.values[TURN])))

    @property
    def mount_covariance(self) -> Floats:
        """(5, 5) of the turn and the swing, with the lenses' own errors: some of those look just like a turn."""
        covariance = self.covariance[MOUNT, MOUNT].copy()
        covariance[TURN, TURN] += (_HIDDEN_MISFIT * self.misfit_rad) ** 2 * np.linalg.inv(self.gram[TURN, TURN])
        return covariance

    def left_by_turns(self, most_swing_rad: float) -> float:
        """The RMS of the field that is left by the best turn, with no more swing than this."""
        swing = np.linalg.lstsq(self.gram[MOUNT, MOUNT], self.gram[MOUNT] @ self.values, rcond=1e-12)[0][SWING]
        left = self.values.copy()
        left[SWING] -= swing.clip(-most_swing_rad, most_swing_rad)
        left[TURN] -= np.linalg.lstsq(self.gram[TURN, TURN], self.gram[TURN] @ left, rcond=1e-12)[0]
        return self.rms(left)


def row_errors(view: CommonView, rig: Mounted, matches: Matches) -> Floats:
    """(N,) radians, under the mounts of `rig`."""
    pair_from_first, pair_from_second = view.frame_in(rig)
    return np.einsum("ni,ni->n", _normals(matches.first @ pair_from_first.T), matches.second @ pair_from_second.T)


def fit_rows(view: CommonView, rig: Mounted, scenes: Sequence[Matches]) -> RowFit:
    problem = _Problem(view, rig, scenes)
    everything = np.ones(len(scenes), bool)
    values = problem.descend(np.zeros(UNKNOWNS), everything, _ROUNDS)
    errors = np.split(np.abs(problem.linearise(values)[0]), problem.starts[1:])
    agreeing = np.array([np.median(each) for each in errors]) < _AGREES_PX / view.scale_px
    used = agreeing if agreeing.sum() > 1 else everything
    values = problem.descend(values, used, _LAST_ROUNDS)
    residuals, slopes = problem.linearise(values)
    weights = problem.weights(residuals, used)
    shares, covered = _even_shares(view, problem.places, weights > 0)
    gram = (slopes.T * shares) @ slopes
    # From here on the lens terms hold nothing that a turn can do, and the turn is the best one on its own.
    into, back = np.eye(UNKNOWNS), np.eye(UNKNOWNS)
    into[TURN, MOUNT.stop :] = np.linalg.lstsq(gram[TURN, TURN], gram[TURN, MOUNT.stop :], rcond=1e-12)[0]
    back[TURN, MOUNT.stop :] = -into[TURN, MOUNT.stop :]
    covariance = problem.jackknife(residuals, slopes, weights, used)
    against = used.copy()
    against[used] = ~moving_one_way(list(compress(scenes, used)))
    one_way = bool(against.sum() < _LEAST_AGAINST)
    if not one_way and against.sum() < used.sum():
        by_motion = values - problem.descend(values, against, _ROUNDS)
        covariance += np.outer(by_motion, by_motion)
    bias = UNKNOWNS * gram / (_MATCHER_BIAS_PX / view.scale_px) ** 2
    covariance += np.linalg.inv(bias + problem.prior)
    disparities = (mercator(problem.first) - mercator(problem.turned(values)))[weights > 0, 0]
    return RowFit(
        into @ values,
        into @ covariance @ into.T,
        back.T @ gram @ back,
        agreeing,
        covered,
        float(np.median(disparities)),
        one_way,
    )


class _Problem:
    def __init__(self, view: CommonView, rig: Mounted, scenes: Sequence[Matches]) -> None:
        pair_from_first, pair_from_second = view.frame_in(rig)
        self.first = np.vstack([scene.first for scene in scenes]) @ pair_from_first.T
        self._second = np.vstack([scene.second for scene in scenes]) @ pair_from_second.T
        self._noise = np.concatenate([scene.noise_rad for scene in scenes])
        self._counts = [len(scene) for scene in scenes]
        self.starts = np.cumsum([0, *self._counts[:-1]])
        self._normals, self._reach = _normals(self.first), np.hypot(*self.first[:, 1:].T)[:, None]
        self.places = mercator(self.first)
        u, v = ((mercator(self._second) - view.probes.mean(axis=0)) / np.ptp(view.probes, axis=0) * 2).T
        self._powers = np.column_stack([v, u * u, v * v, u * u * u, u * u * v, u * v * v, v * v * v])
        self.prior = np.eye(UNKNOWNS) / _WIDEST_RAD**2

    def turned(self, values: Floats) -> Floats:
        return self._second @ Rotation.from_rotvec(values[TURN]).as_matrix().T

    def linearise(self, values: Floats) -> tuple[Floats, Floats]:
        second = self.turned(values)
        by_swing = np.cross(self.first, second)[:, 1:] / self._reach
        slopes = np.hstack([np.cross(second, self._normals), by_swing, self._powers])
        return np.einsum("ni,ni->n", self._normals, second) + slopes[:, TURN.stop :] @ values[TURN.stop :], slopes

    def weights(self, residuals: Floats, used: Bools) -> Floats:
        counted, sigmas = np.repeat(used, self._counts), residuals / self._noise
        spread = max(_MEDIAN_TO_SIGMA * float(np.median(np.abs(sigmas[counted]))), 1e-3)
        return counted * ((1 - (sigmas / (_OUTLIER_SIGMAS * spread)) ** 2).clip(0) / (spread * self._noise)) ** 2

    def descend(self, values: Floats, used: Bools, rounds: int) -> Floats:
        for _ in range(rounds):
            residuals, slopes = self.linearise(values)
            weighted = slopes.T * self.weights(residuals, used)
            step = np.linalg.solve(weighted @ slopes + self.prior, weighted @ residuals + self.prior @ values)
            values = values - step
            if np.median(np.abs(slopes @ step) / self._noise) < 0.01:
                break
        return values

    def jackknife(self, residuals: Floats, slopes: Floats, weights: Floats, used: Bools) -> Floats:
        """Over single scenes, plus over stretches of them: a wall, a light or a vibration lasts for several."""
        rows, weighted = np.column_stack([slopes, residuals]), slopes.T * weights
        spans = zip(self.starts, self.starts + self._counts, strict=True)
        scenes = np.array([weighted[:, start:end] @ rows[start:end] for start, end in spans])[used]
        stretches = np.array([each.sum(axis=0) for each in np.array_split(scenes, min(_STRETCHES, len(scenes)))])
        whole, covariance = scenes[:, :, :-1].sum(axis=0) + self.prior, np.zeros((UNKNOWNS, UNKNOWNS))
        for parts in (scenes, stretches):
            changes = np.linalg.solve(whole - parts[:, :, :-1], parts[:, :, -1:])[:, :, 0]
            covariance += (len(parts) - 1) * np.cov(changes.T, bias=True)
        return covariance


def _normals(rays: Floats) -> Floats:
    _, y, z = rays.T
    return np.column_stack([np.zeros(len(rays)), -z, y]) / np.hypot(y, z)[:, None]


def _even_shares(view: CommonView, places: Floats, counted: Bools) -> tuple[Floats, float]:
    """Weights (N,) that sum to 1 and favour no part of the view, and the share of the view that has matches."""

    def cells(points: Floats) -> Ints:
        scaled = (points - view.probes.min(axis=0)) / np.ptp(view.probes, axis=0) * _CELLS
        return scaled.astype(int).clip(0, _CELLS - 1) @ [1, _CELLS]

    areas = np.bincount(cells(view.probes), minlength=_CELLS**2) / len(view.probes)
    counts = np.bincount(cells(places[counted]), minlength=_CELLS**2)
    shares = counted * ((areas + 1e-9) / np.maximum(counts, _LEAST_IN_CELL))[cells(places)]
    return shares / shares.sum(), float(areas[counts >= _LEAST_IN_CELL].sum())
