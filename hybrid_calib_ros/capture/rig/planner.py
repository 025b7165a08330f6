"""Whose turn it is, a lens's or an overlap's, and which view would serve it best."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from hybrid_calib_ros.basics.arrays import Floats
from hybrid_calib_ros.capture.planning.planner import Assessment, ViewPlanner
from hybrid_calib_ros.capture.rig.overlap import WANTED_INSTANTS, Links, seen_too
from hybrid_calib_ros.records.observations import Observations
from hybrid_calib_ros.solver.quick_fit import QuickFit
from hybrid_calib_ros.targets.base import Target

_LONGEST_TURN = 12  # instants: a person should not be sent round the rig for each view, nor a camera wait for ever
_SHARED_WORTH = 1.5  # a factor on the score of a view that serves another camera too


@dataclass(frozen=True, eq=False)
class RigAssessment(Assessment):
    """The coverage and the suggestion are in the image of `camera`, and the figures are the worst camera's.

    `words` is the advice where no place can be drawn.
    """

    camera: str = ""
    cameras: Mapping[str, Assessment] = field(default_factory=dict)
    links: Links = field(default_factory=Links)
    words: str = ""

    @property
    def covered_fraction(self) -> float:
        return min(each.covered_fraction for each in self.cameras.values())


@dataclass(frozen=True)
class Lacks:
    """What the last verdict asks for: the codes of its reasons for each lens, and more shared instants."""

    lenses: Mapping[str, frozenset[str]] = field(default_factory=dict)
    overlap: bool = False


@dataclass(frozen=True)
class _Turn:
    """For the lens of `camera`, or else for its overlap: with `partner`, or with any camera that is still apart."""

    camera: str
    for_overlap: bool = False
    partner: str = ""


class RigPlanner:
    """For one capture, whose views only grow. The lenses of the cameras in `kept` are known, and need no views."""

    def __init__(self, target: Target, cameras: Mapping[str, Observations], kept: Collection[str] = ()) -> None:
        self._target, self._kept = target, kept
        self._planners = {name: ViewPlanner(target, each.image_size) for name, each in cameras.items()}
        self._assessed: dict[str, Assessment] = {}
        self._versions: dict[str, object] = {}
        self._turn, self._turn_began = _Turn(next(iter(cameras))), 0

    def give_up(self) -> None:
        self._planners[self._turn.camera].give_up()
        del self._versions[self._turn.camera]

    def assess(self, cameras: Mapping[str, Observations], lacks: Lacks) -> RigAssessment:
        count, links = len({view.name for each in cameras.values() for view in each.views}), Links.of(cameras)
        if count and not any(each.view_count for each in self._assessed.values()):  # begin where the person has
            self._turn = _Turn(max(cameras, key=lambda name: len(cameras[name].views)))
        self._assess_lenses(cameras, lacks)
        needs = self._needs(links, lacks) if count else {}
        if needs and (self._turn not in needs or count - self._turn_began >= _LONGEST_TURN):
            self._turn, self._turn_began = min(needs, key=needs.__getitem__), count
            self._assess_lenses(cameras, lacks)
        turn, lenses = self._turn, [each for name, each in self._assessed.items() if name not in self._kept]
        errors_px = [each.predicted_error_px for each in lenses if each.predicted_error_px is not None]
        assessment = RigAssessment(
            count,
            self._assessed[turn.camera].coverage,
            max(errors_px) if errors_px and len(errors_px) == len(lenses) else None,
            float(np.mean([links.progress, *(each.progress for each in lenses)])),
            None,
            camera=turn.camera,
            cameras={name: self._assessed[name] for name in cameras},
            links=links,
        )
        return self._advised(assessment) if turn in needs or not count else assessment

    def _needs(self, links: Links, lacks: Lacks) -> dict[_Turn, float]:
        """The turns that would help, each with how far it has come. Among equals, the overlaps come first."""
        needs = {
            _Turn(link.first, True, link.second): link.instants / WANTED_INSTANTS
            for link in links.links
            if link.instants < WANTED_INSTANTS or (lacks.overlap and link is links.links[-1])
        }
        if len(links.groups) > 1 and not needs:
            needs[_Turn(self._turn.camera, True)] = 0.0
        for name, lens in self._assessed.items():
            if name not in self._kept and lens.suggestion and (not lens.ready or lacks.lenses.get(name)):
                needs[_Turn(name)] = lens.progress
        return needs

    def _assess_lenses(self, cameras: Mapping[str, Observations], lacks: Lacks) -> None:
        """The camera whose turn it is comes last, since its advice depends on the others' lenses."""
        turn = self._turn
        for name in sorted(cameras, key=lambda name: name == turn.camera):
            is_asked = name == turn.camera
            codes = frozenset() if is_asked and turn.for_overlap else lacks.lenses.get(name, frozenset())
            role = turn if is_asked else None
            before, version = self._versions.get(name), (role, len(cameras[name].views), codes)
            if version == before:
                continue
            is_drawn = is_asked and bool(turn.partner or not turn.for_overlap)
            if not is_drawn or (isinstance(before, tuple) and before[0] != role):
                self._planners[name].withdraw()
            worth = self._worth if is_drawn else None
            self._assessed[name] = self._planners[name].assess(cameras[name], codes, worth)
            self._versions[name] = version

    def _worth(self, fit: QuickFit, poses: Floats) -> Floats:
        turn = self._turn
        others = [turn.partner] if turn.partner else [name for name in self._assessed if name != turn.camera]
        shared = np.any([seen_too(fit, poses, self._assessed[name], self._target) for name in others], axis=0)
        return shared * 1.0 if turn.partner else np.where(shared, _SHARED_WORTH, 1.0)

    def _advised(self, assessment: RigAssessment) -> RigAssessment:
        turn, suggestion = self._turn, self._assessed[self._turn.camera].suggestion
        if turn.for_overlap and not turn.partner:
            return replace(assessment, words=assessment.links.apart(turn.camera))
        if suggestion is None:
            words = f"Show the board to {turn.camera} and {turn.partner} together, in new places and tilts."
            return replace(assessment, words=f"{words} Both must see all of it." if turn.partner else "")
        sentence = suggestion.sentence.replace("of the image", f"of the {turn.camera} camera's image")
        if turn.partner:
            sentence += f" Let {turn.partner} see it too."
        return replace(assessment, suggestion=replace(suggestion, sentence=sentence))
