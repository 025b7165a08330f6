"""What to tell the person who shows the board to a rig."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any

from hybrid_calib_ros.capture.guide import Guidance, Guide
from hybrid_calib_ros.capture.planning.planner import Assessment
from hybrid_calib_ros.capture.rig.planner import Lacks, RigAssessment, RigPlanner
from hybrid_calib_ros.capture.rig.session import RigState
from hybrid_calib_ros.capture.session import CaptureState
from hybrid_calib_ros.capture.solving.attempt import NEEDS_OVERLAP
from hybrid_calib_ros.records.camera import Reason

_APART_AFTER = 3  # instants; until then, the board may just be on its way into the overlap


class RigGuide(Guide):
    """`kept` names the cameras whose lenses are known. Any thread may set `note`, a remark on the cameras' stamps."""

    subject = "rig"

    def __init__(self, *arguments: Any, kept: Collection[str] = (), **options: Any) -> None:
        super().__init__(*arguments, **options)
        self._kept, self.note = kept, ""
        self._rig_planner: tuple[str, RigPlanner] | None = None

    def guidance(self, state: CaptureState) -> Guidance:
        guidance = super().guidance(state)
        assessment, apart = guidance.assessment, ""
        if isinstance(assessment, RigAssessment) and assessment.view_count >= _APART_AFTER:
            apart = assessment.links.apart(assessment.camera)
        return replace(guidance, notice=guidance.notice or (apart if apart not in guidance.advice else "") or self.note)

    def _next_view(self, assessment: Assessment, lack: str) -> str:
        words = assessment.words if isinstance(assessment, RigAssessment) else ""
        return lack + words if words else super()._next_view(assessment, lack)

    def _plan(self, state: CaptureState, lacks: Sequence[Reason], stuck: bool) -> Assessment:
        assert isinstance(state, RigState)
        if not self._rig_planner or self._rig_planner[0] != state.capture_id:
            self._rig_planner = state.capture_id, RigPlanner(self._target, state.views, self._kept)
        elif stuck:
            self._rig_planner[1].give_up()
        return self._rig_planner[1].assess(state.views, _by_camera(lacks, state.cameras))


def _by_camera(reasons: Sequence[Reason], cameras: Collection[str]) -> Lacks:
    """A lens's reason begins with its camera's name. One that names none is about them all."""
    lenses: dict[str, frozenset[str]] = {}
    for reason in reasons:
        if reason.code not in NEEDS_OVERLAP:
            named = set(re.findall(r"\w+", reason.message.partition(":")[0])) & set(cameras)
            lenses |= {name: lenses.get(name, frozenset()) | {reason.code} for name in named or cameras}
    return Lacks(lenses, any(reason.code in NEEDS_OVERLAP for reason in reasons))
