"""Which photographs were turned after they were taken, told from their corners.

No lens sits exactly on its image's middle, so a half turn moves the distortion's centre to the other side. Each view
is posed under each turn that gives the common size, and its residuals are linearised in the lens and the board. Any
choice of turns then costs one small linear solve, and the cheapest wins if it stands out from the views' own scatter.

A turn is a number of quarter turns, anticlockwise as in `np.rot90`.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import compress

import numpy as np

from hybrid_calib_ros.basics.arrays import Bools, Floats, ImageSize, Ints
from hybrid_calib_ros.offline.turns.view_costs import CENTRE, minimum, view_costs
from hybrid_calib_ros.records.observations import View
from hybrid_calib_ros.solver.adjustment.smooth_lens import SmoothLens

# In units of the scatter between views, as twice a log-likelihood ratio. Chosen on simulated and real captures.
_EVIDENCE_FOR_ANY, _EVIDENCE_FOR_ONE = 50.0, 10.0
_LEAST_VIEWS = 4  # with fewer, the scatter is unknown
_MEDIAN_CHI_SQUARE_2 = 2 * math.log(2)
_START_OFFSETS = ((0.02, 0), (0, 0.02), (0.02, 0.02), (0.02, -0.02))  # of the centre, in half diagonals
_MOST_STEPS = 30
_SAME_WAY_UP, _MOST_ASKEW = math.cos(math.pi / 4), 0.2  # a board that is held at any angle has no way up


@dataclass(frozen=True)
class Turns:
    """Photographs by name."""

    back: dict[str, int] = field(default_factory=dict)  # the turn that brings each back
    untold: tuple[str, ...] = ()  # turned, it seems, but in a direction that their corners do not tell
    suspected: tuple[str, ...] = ()  # the board is upside down in them, and their corners tell nothing either way


def turned_view(view: View, turn: int, size: ImageSize) -> View:
    """`size` is the image's after the turn."""
    pixels, (width, height) = view.pixels, size[::-1] if turn % 2 else size
    for _ in range(turn):
        pixels, width, height = np.column_stack([pixels[:, 1], width - 1 - pixels[:, 0]]), height, width
    return replace(view, pixels=pixels)


def find_turns(lens: SmoothLens, views: Sequence[View], sideways: Sequence[View] = ()) -> Turns:
    """`views` have the size of the `lens`, which may be rough, and most of them stay. `sideways` have it swapped."""
    size = lens.image_size
    possible = np.arange(0, 4, 1 if size[0] == size[1] else 2)
    given, is_sideways = [*views, *sideways], np.arange(len(views) + len(sideways)) >= len(views)
    turns = possible + is_sideways[:, None]
    tried = [[turned_view(view, turn, size) for turn in row] for view, row in zip(given, turns, strict=True)]
    posed, costs = view_costs(lens, tried)
    names, turns, upright = np.array([view.name for view in given], object)[posed], turns[posed], ~is_sideways[posed]
    if upright.sum() < _LEAST_VIEWS:
        return Turns(untold=tuple(view.name for view in sideways))

    choices = _Choices(costs)
    stay = choices.descend(np.zeros(len(names), int), free=~upright)
    best, told = _likeliest(choices, stay, upright), np.zeros(len(names), bool)

    # Views that tell little one by one may still tell together, if the board's way up has picked them beforehand.
    suspected = np.zeros(len(names), bool)
    if (upside_down := _upside_down(list(compress(given, posed)), upright)).any():
        hinted = choices.descend(np.where(upside_down, len(possible) // 2, stay), free=~upright)
        gain = (choices.cost(best) - choices.cost(hinted)) / choices.scatter(hinted)
        if np.array_equal(best, stay):
            if gain > 2 * _EVIDENCE_FOR_ONE:
                best, told = hinted, upside_down
            elif gain > -_EVIDENCE_FOR_ONE:
                suspected = upside_down
        elif gain > -2 * _EVIDENCE_FOR_ONE:
            best, told = hinted, upside_down

    chosen = turns[np.arange(len(names)), best]
    told = told | (choices.margins(best) > _EVIDENCE_FOR_ONE * choices.scatter(best))
    back = {name: int(turn) for name, turn in zip(names[told], chosen[told], strict=True) if turn}
    doubted = {*names[chosen > 0], *(view.name for view in sideways)} - back.keys()
    return Turns(back, tuple(view.name for view in given if view.name in doubted), tuple(names[suspected]))


def _likeliest(choices: _Choices, stay: Ints, upright: Bools) -> Ints:
    """`stay`, in which the `upright` views are as they came, unless another choice is clearly better."""
    starts = [stay, *(choices.under_offset(offset) for offset in _START_OFFSETS)]
    best = min((choices.descend(start) for start in starts), key=choices.cost)
    best = choices.descend((best - _commonest(best[upright])) % choices.versions)
    # Some split of the views always fits a little better, and the more so the more splits there are to pick from.
    moved = int(np.count_nonzero(best[upright]))
    log_splits = math.log(math.comb(int(upright.sum()), moved)) + moved * math.log(choices.versions - 1)
    gain = (choices.cost(stay) - choices.cost(best)) / choices.scatter(best)
    return best if gain > _EVIDENCE_FOR_ANY + 4 * log_splits else stay


def _upside_down(views: Sequence[View], upright: Bools) -> Bools:
    """The fewer of the `upright` views, if the board lies one way up in some and the other way in the rest."""
    angles = np.zeros(len(views))
    for index, view in enumerate(views):
        along_x = np.linalg.lstsq(np.c_[view.board_points, np.ones(len(view))], view.pixels, rcond=None)[0][0]
        angles[index] = np.arctan2(along_x[1], along_x[0])
    agreement = np.cos(angles - np.angle(np.exp(2j * angles[upright]).sum()) / 2)
    if np.mean(np.abs(agreement[upright]) < _SAME_WAY_UP) > _MOST_ASKEW:
        return np.zeros(len(views), bool)
    other_way = agreement < 0
    return upright & (other_way != _commonest(other_way[upright].astype(int)))


def _commonest(values: Ints) -> int:
    """The earliest of equals."""
    return int(values[np.bincount(values)[values].argmax()])


class _Choices:
    """`costs` (V, T, K + 1, K + 1) are those of `view_costs`. A choice (V,) picks one of the T for each view."""

    def __init__(self, costs: Floats) -> None:
        self._costs, self._views, self.versions = costs, np.arange(len(costs)), costs.shape[1]

    def _total(self, choice: Ints) -> Floats:
        return self._costs[self._views, choice].sum(axis=0)

    def cost(self, choice: Ints) -> float:
        return float(minimum(self._total(choice))[0])

    def _after_one_change(self, choice: Ints) -> Floats:
        """(V, T): the least cost if that view alone took that turn."""
        return minimum(self._total(choice) - self._costs[self._views, choice][:, None] + self._costs)[0]

    def under_offset(self, offset: tuple[float, float]) -> Ints:
        """What each view prefers if the centre is moved. With half of them turned, the fitted one favours neither."""
        point = np.zeros(self._costs.shape[-1])
        point[CENTRE], point[-1] = offset, 1
        return (self._costs @ point @ point).argmin(axis=1)

    def descend(self, choice: Ints, free: Bools | bool = True) -> Ints:
        for _ in range(_MOST_STEPS):
            costs = self._after_one_change(choice)
            gains = np.where(free, costs[self._views, choice] - costs.min(axis=1), 0)
            if not gains.max() > 0:
                break
            together = np.where(gains > 0, costs.argmin(axis=1), choice)
            choice = min(together, np.where(gains == gains.max(), together, choice), key=self.cost)
        return choice

    def margins(self, choice: Ints) -> Floats:
        """(V,): how much worse each view's next best turn is."""
        costs = self._after_one_change(choice)
        costs -= costs[self._views, choice][:, None]
        costs[self._views, choice] = np.inf
        return costs.min(axis=1)

    def scatter(self, choice: Ints) -> float:
        """The variance of the centres that single views prefer, over what their corners' noise explains.

        A flexing board, a rolling shutter or a stabiliser raise it, and must not pass for a turn.
        """
        own = self._costs[self._views, choice][:, CENTRE]
        slopes = own @ minimum(self._total(choice))[1]
        gains = (slopes * np.linalg.solve(own[:, :, CENTRE], slopes[:, :, None])[:, :, 0]).sum(axis=1)
        return max(1.0, float(np.median(gains)) / _MEDIAN_CHI_SQUARE_2) * len(choice) / (len(choice) - 2)
