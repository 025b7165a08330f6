"""One try at calibrating from a capture's views: how it ended, and whether the capture goes on."""

from __future__ import annotations

from dataclasses import dataclass, replace

from hybrid_calib_ros.quality.rig.stated_error import error_sentences
from hybrid_calib_ros.quality.stated_error import error_sentence
from hybrid_calib_ros.records.camera import Reason
from hybrid_calib_ros.records.rig import Result, RigRecord, as_rig, lone_camera

# The verdict's reasons that more views can cure, by the kind of view that does.
NEEDS_COVER = frozenset({"uncovered"})
NEEDS_TILT = frozenset({"focal_length_not_fixed", "little_tilt"})
NEEDS_OVERLAP = frozenset({"few_shared_instants", "uncertain_mounts", "camera_may_have_slipped"})  # of a rig
CURABLE = NEEDS_COVER | NEEDS_TILT | NEEDS_OVERLAP | {"uncertain", "few_views"}

# Ends of an attempt other than the decisions of `recalibration`.
NO_RESULT, LOCKED, ROLLED_BACK, UNAVAILABLE, ABORTED = "no_result", "locked", "rolled_back", "unavailable", "aborted"
_NOT_JUDGED = frozenset({"", LOCKED, UNAVAILABLE, ABORTED})
_LASTING_REFUSALS = frozenset({ROLLED_BACK, "unreliable"})  # every later result would hold the same views

_MORE_VIEWS, _MORE_SHARE = 3, 0.3  # a share, so that a long capture costs a few solves and not one for each view


@dataclass(frozen=True)
class Attempt:
    """`capture_id` is empty for views from elsewhere. `why` explains `decision`, and `figures` sums up the result."""

    capture_id: str = ""
    view_count: int = 0
    id: str = ""
    verdict: str = ""
    reasons: tuple[Reason, ...] = ()
    figures: str = ""
    decision: str = ""
    why: str = ""
    wrong_setup: bool = False  # there is no result, and no further view would give one
    dry_run: bool = False
    live: bool = False
    saved: bool = False
    report: str = ""

    def giving(self, record: Result) -> Attempt:
        verdict = record.verdict
        return replace(self, id=record.id, verdict=verdict.level, reasons=verdict.reasons, figures=_figures(record))

    @property
    def findings(self) -> list[Reason]:
        """What keeps the verdict from being good. A failed lens cannot vouch for the lesser findings."""
        return [reason for reason in self.reasons if reason.level == self.verdict != "good"]

    @property
    def lacks(self) -> list[Reason]:
        """A failure is only as curable as its first cause."""
        findings = self.findings[:1] if self.verdict == "failed" else self.findings
        return [reason for reason in findings if reason.code in CURABLE]

    @property
    def wants_views(self) -> bool:
        if self.wrong_setup or self.decision in _NOT_JUDGED | _LASTING_REFUSALS:
            return False
        return bool(self.lacks) or self.decision in (NO_RESULT, "untested")

    @property
    def done(self) -> bool:
        """Only a result that is kept somewhere lets the capture drop its views."""
        judged = self.decision not in _NOT_JUDGED and not self.dry_run
        return judged and not self.wants_views and (self.live or self.saved)


@dataclass(frozen=True)
class SolveState:
    """What the solving side tells the capturing side. msg/CalibrationState.msg describes the fields."""

    stage: str = ""
    fraction: float = 0.0
    capture_id: str = ""
    view_count: int = 0
    id: str = ""
    verdict: str = ""
    reasons: tuple[Reason, ...] = ()
    decision: str = ""
    live: bool = False
    report: str = ""
    wants_views: bool = False
    done: bool = False
    summary: tuple[str, ...] = ()
    next_step: str = ""

    @property
    def lacks(self) -> list[Reason]:
        return Attempt(verdict=self.verdict, reasons=self.reasons).lacks if self.wants_views else []


def _figures(record: Result) -> str:
    """The error to expect, and then what it rests on."""
    camera = lone_camera(record)
    count = f"{len(record.poses)} {'views' if camera else 'instants'}"
    if record.verdict.level == "failed":  # the rest would come from a lens that cannot be trusted
        return count
    errors = [error_sentence(camera)] if camera else error_sentences(as_rig(record))
    fit = f"{camera.parametric_name}, {camera.rms_px:.2f} px RMS" if camera else _rig_figures(as_rig(record))
    if not errors:
        return f"{count}, {fit}"
    return f"{errors[0].removesuffix('.').replace('Expect ', 'expect ')} ({count}, {fit})"


def _rig_figures(record: RigRecord) -> str:
    figures = [f"{record.rms_px:.2f} px RMS"]
    if len(record.cameras) == 2:
        figures.append(f"baseline {1e3 * record.baseline_m(*record.cameras):.1f} mm")
    if rows_px := [overlap.row_error_px for overlap in record.overlaps if overlap.row_error_px is not None]:
        figures.append(f"rows agree to {max(rows_px):.2f} px")
    return ", ".join(figures)


def views_for_another_try(tried_count: int) -> int:
    """How many views make it worth solving again while they still arrive."""
    return tried_count + max(_MORE_VIEWS, round(_MORE_SHARE * tried_count)) if tried_count else 0
