"""The check, kept up over a stream of instants, and the steps from a knock to a mend that may go live.

1. The newest scenes say that a camera has turned.
2. A mend is fitted once all scenes are later than that finding, so that none is from before the knock.
3. On scenes later still, the live rig must be off and the mend right, and they must ask for the same mend.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from hybrid_calib_ros.drift.check import common_views, findings, grey_images, judge
from hybrid_calib_ros.drift.common_view import CommonView
from hybrid_calib_ros.drift.mending import mend
from hybrid_calib_ros.drift.row_fit import row_errors
from hybrid_calib_ros.drift.scenes import LEAST_SCENES, Scenes
from hybrid_calib_ros.records.rig import RigRecord

_MEMORY = 5  # windows' worth of instants: a rig that has stood still for longer is unknown, not right
_INSTANTS_A_REVIEW = 3
_NEWEST = 3  # scenes, in each of which the mend must win: a second knock shows there first
_MOST_OVER_USUAL = 2.0  # a mend's error in those scenes, over its median in all that try it
_AGREE_SIGMAS = 3.0


class Watch:
    """`board` is the last board calibration, from which every mend is measured. `live` is it, or a mend of it."""

    def __init__(self, board: RigRecord, live: RigRecord, *, scenes: int = 30, mending: bool = False) -> None:
        self.board, self._mending = board, mending
        self.evidence = [Scenes(view, scenes, _MEMORY * scenes) for view in common_views(board)]
        self._instants = 0
        self.follow(live)

    def follow(self, live: RigRecord) -> None:
        """Another mend of the same board calibration is live, or that calibration itself. The scenes still hold."""
        self.live, self.drift = live, findings(live, self.evidence)
        self._start_over()

    @property
    def step(self) -> str:
        """What is being done about a knock. Empty if nothing is."""
        if self._marks is None:
            return ""
        return "gathering scenes for a mend" if self._candidate is None else "trying a mend on later scenes"

    def see(self, instant: Mapping[str, Any], simultaneous: bool = False) -> RigRecord | None:
        """Returns a mend that has proved itself. Unless `follow` is then called with it, the search begins again."""
        images = grey_images(self.board, instant)
        for scenes in self.evidence:
            scenes.see(images, simultaneous)
        return self.review()

    def review(self) -> RigRecord | None:
        """`see`, for an instant whose matches are in `evidence` already."""
        self._instants += 1
        if self._instants % _INSTANTS_A_REVIEW:
            return None
        self.drift = judge(self.live, self.evidence, self.board)
        if self._marks is None:
            if self._mending and self.drift.rig is not None:
                self._mark(None)
            return None
        later = [scenes.since(mark) for scenes, mark in zip(self.evidence, self._marks, strict=True)]
        renewed = all(len(new.matches) == len(old.matches) for new, old in zip(later, self.evidence, strict=True))
        if (candidate := self._candidate) is not None and self._is_better(candidate, later):
            self._start_over()
            return candidate
        if renewed and self.drift.rig is not None:
            self._mark(self.drift.rig)
        elif renewed or self.drift.status == "right":
            self._start_over()
        return None

    def _start_over(self) -> None:
        self._marks: list[int] | None = None
        self._candidate: RigRecord | None = None

    def _mark(self, candidate: RigRecord | None) -> None:
        self._marks, self._candidate = [scenes.instants for scenes in self.evidence], candidate

    def _is_better(self, candidate: RigRecord, later: list[Scenes]) -> bool:
        if all(len(scenes.matches) < LEAST_SCENES for scenes in later):
            return False
        before, after = findings(self.live, later), findings(candidate, later)
        pairs = zip(later, before.pairs, after.pairs, strict=True)
        cured = [(scenes, new.status == "right") for scenes, old, new in pairs if old.status == "off"]
        if not cured or after.status == "off":
            return False
        if not all(right and self._wins_newest(candidate, scenes) for scenes, right in cured):
            return False
        second_opinion = mend(self.board, [scenes for scenes, _ in cured])
        return all(_agree(candidate, second_opinion, scenes.view) for scenes, _ in cured)

    def _wins_newest(self, candidate: RigRecord, scenes: Scenes) -> bool:
        before, after = (
            np.array([np.median(np.abs(row_errors(scenes.view, rig, each))) for each in scenes.matches])
            for rig in (self.live, candidate)
        )
        return bool((after < np.minimum(before, _MOST_OVER_USUAL * np.median(after)))[-_NEWEST:].all())


def _agree(one: RigRecord, other: RigRecord, view: CommonView) -> bool:
    """Whether two mends give a pair the same turn. Rows alone would let a second knock in yaw pass."""
    pair = view.first, view.second
    turn, other_turn = (rig.second_from_first(*pair)[:3, :3] for rig in (one, other))
    apart = view.frame_in(one)[0] @ Rotation.from_matrix(turn.T @ other_turn).as_rotvec()
    stds = [each.turn_std_rad for rig in (one, other) for each in rig.overlaps if (each.first, each.second) == pair]
    return not stds or bool((np.abs(apart) < _AGREE_SIGMAS * np.linalg.norm(stds, axis=0)).all())
