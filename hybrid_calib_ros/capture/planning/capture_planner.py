"""What a capture needs next, views for a lens or views that two cameras share, and which view would serve that best."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from hybrid_calib_ros.basics.arrays import Floats
from hybrid_calib_ros.capture.planning.overlap import WANTED_INSTANTS, Links, seen_too
from hybrid_calib_ros.capture.planning.planner import Assessment, ViewPlanner
from hybrid_calib_ros.capture.solving.attempt import NEEDS_OVERLAP
from hybrid_calib_ros.capture.state import CaptureState
from hybrid_calib_ros.records.camera import Reason
from hybrid_calib_ros.records.observations import Observations
from hybrid_calib_ros.solver.quick_fit import QuickFit
from hybrid_calib_ros.targets.base import Target

# Both are set by judgement, not fitted to data.
_LONGEST_TASK = 12  # instants: a person should not be sent round the rig for each view, nor a camera wait for ever
_SHARED_WORTH = 1.5  # a factor on the score of a view that serves another camera too


@dataclass(frozen=True, eq=False)
class CaptureAssessment(Assessment):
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


class _Task(NamedTuple):
    """Views for the lens of `camera`, or else for its overlap: with `partner`, or with any camera that is apart."""

    camera: str
    for_overlap: bool = False
    partner: str = ""


class _Question(NamedTuple):
    """All that a lens's assessment depends on. `task` is None while the person is sent to another camera."""

    task: _Task | None
    view_count: int
    lacks: frozenset[str]


class CapturePlanner:
    """For one capture, whose views only grow. The lenses of the cameras in `kept` are known, and need no views."""

    def __init__(self, target: Target, state: CaptureState, kept: Collection[str] = ()) -> None:
        self.capture_id = state.capture_id
        self._target = target
        self._kept = kept
        self._is_alone = len(state.cameras) == 1
        self._planners = {name: ViewPlanner(target, each.image_size) for name, each in state.views.items()}
        self._assessed: dict[str, Assessment] = {}
        self._answered: dict[str, _Question] = {}
        self._task = _Task(next(iter(state.cameras)))
        self._task_began = 0  # at this count of instants

    def give_up(self) -> None:
        self._planners[self._task.camera].give_up()
        self._answered.pop(self._task.camera, None)

    def assess(self, state: CaptureState, reasons: Sequence[Reason]) -> CaptureAssessment:
        """`reasons` are those of the last verdict that more views should cure."""
        cameras = state.views
        links = Links.of(cameras)
        lacks = _lacks_of_lenses(reasons, cameras)
        count = state.view_count
        if count and not any(each.view_count for each in self._assessed.values()):  # begin where the person has
            self._task = _Task(max(cameras, key=lambda name: len(cameras[name].views)))
        self._assess_lenses(cameras, lacks)
        lacks_overlap = any(reason.code in NEEDS_OVERLAP for reason in reasons)
        needs = self._needs(links, lacks, lacks_overlap) if count else {}
        if needs and (self._task not in needs or count - self._task_began >= _LONGEST_TASK):
            self._task = min(needs, key=needs.__getitem__)
            self._task_began = count
            self._assess_lenses(cameras, lacks)
        assessment = self._summed_up(count, links)
        if self._is_alone:  # its suggestion needs no name, and stands for those who go on past ready
            return replace(assessment, suggestion=self._assessed[self._task.camera].suggestion)
        return self._advised(assessment) if self._task in needs or not count else assessment

    def _summed_up(self, count: int, links: Links) -> CaptureAssessment:
        lenses = [each for name, each in self._assessed.items() if name not in self._kept]
        errors_px = [each.predicted_error_px for each in lenses if each.predicted_error_px is not None]
        progress = [each.progress for each in lenses] + ([] if self._is_alone else [links.progress])
        return CaptureAssessment(
            view_count=count,
            coverage=self._assessed[self._task.camera].coverage,
            predicted_error_px=max(errors_px) if errors_px and len(errors_px) == len(lenses) else None,
            progress=float(np.mean(progress)),
            suggestion=None,
            camera=self._task.camera,
            cameras={name: self._assessed[name] for name in self._planners},
            links=links,
        )

    def _needs(self, links: Links, lacks: Mapping[str, frozenset[str]], lacks_overlap: bool) -> dict[_Task, float]:
        """The tasks that would help, each with how far it has come. Among equals, the overlaps come first."""
        needs = {
            _Task(link.first, True, link.second): link.instants / WANTED_INSTANTS
            for link in links.links
            if link.instants < WANTED_INSTANTS or (lacks_overlap and link is links.links[-1])
        }
        if len(links.groups) > 1 and not needs:
            needs[_Task(self._task.camera, True)] = 0.0
        for name, lens in self._assessed.items():
            if name not in self._kept and lens.suggestion and (not lens.ready or lacks[name]):
                needs[_Task(name)] = lens.progress
        return needs

    def _assess_lenses(self, cameras: Mapping[str, Observations], lacks: Mapping[str, frozenset[str]]) -> None:
        """The task's camera comes last, since its advice depends on the others' lenses."""
        for name in sorted(cameras, key=lambda name: name == self._task.camera):
            task = self._task if name == self._task.camera else None
            own_lacks = frozenset() if task and task.for_overlap else lacks[name]
            question = _Question(task, len(cameras[name].views), own_lacks)
            before = self._answered.get(name)
            if question == before:
                continue
            is_drawn = task is not None and bool(task.partner or not task.for_overlap)
            if not is_drawn or (before and before.task != task):
                self._planners[name].withdraw()
            worth = self._worth if is_drawn and not self._is_alone else None
            self._assessed[name] = self._planners[name].assess(cameras[name], own_lacks, worth)
            self._answered[name] = question

    def _worth(self, fit: QuickFit, poses: Floats) -> Floats:
        task = self._task
        others = [task.partner] if task.partner else [name for name in self._assessed if name != task.camera]
        shared = np.any([seen_too(fit, poses, self._assessed[name], self._target) for name in others], axis=0)
        return shared * 1.0 if task.partner else np.where(shared, _SHARED_WORTH, 1.0)

    def _advised(self, assessment: CaptureAssessment) -> CaptureAssessment:
        task = self._task
        suggestion = self._assessed[task.camera].suggestion
        if task.for_overlap and not task.partner:
            return replace(assessment, words=assessment.links.apart(task.camera))
        if suggestion is None:
            words = f"Show the board to {task.camera} and {task.partner} together, in new places and tilts."
            return replace(assessment, words=f"{words} Both must see all of it." if task.partner else "")
        sentence = suggestion.sentence.replace("of the image", f"of the {task.camera} camera's image")
        if task.partner:
            sentence += f" Let {task.partner} see it too."
        return replace(assessment, suggestion=replace(suggestion, sentence=sentence))


def _lacks_of_lenses(reasons: Sequence[Reason], cameras: Collection[str]) -> dict[str, frozenset[str]]:
    """The codes for each camera. A lens's reason begins with its camera's name; one that names none is about all."""
    lacks: dict[str, frozenset[str]] = dict.fromkeys(cameras, frozenset())
    for reason in reasons:
        if reason.code not in NEEDS_OVERLAP:
            named = set(re.findall(r"\w+", reason.message.partition(":")[0])) & set(cameras)
            for name in named or cameras:
                lacks[name] |= {reason.code}
    return lacks
