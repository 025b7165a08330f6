"""An attempt's outcome for people: a few short lines, and the one next step."""

from __future__ import annotations

import re
from dataclasses import dataclass, fields

from hybrid_calib_ros.capture.solving.attempt import (
    ABORTED,
    LOCKED,
    NO_RESULT,
    ROLLED_BACK,
    UNAVAILABLE,
    Attempt,
    SolveState,
)

UNLOCK = "Restart the publisher with locked:=false. The views are kept."
NOTHING_MORE = "Put the board away: nothing more is needed."
_MOST_FINDINGS = 2  # the report has them all
_REFUSALS = {LOCKED: "The publisher is locked.", ROLLED_BACK: "A result from these views was rolled back."}
_MORE_VIEWS = "Show the board in more places and tilts, and hold it still in each."


@dataclass(frozen=True)
class Surroundings:
    """What the outcome needs to know of the robot. `start_again` is the command that drops the views."""

    start_again: str = "capture/reset"
    another_is_live: bool = False
    driver_note: str = ""
    driver_advice: str = ""


def sentences(*parts: str) -> str:
    return " ".join(part[0].upper() + part[1:] + ("" if part[-1] in ".?" else ".") for part in parts if part)


def state_after(attempt: Attempt, around: Surroundings) -> SolveState:
    told = {field.name: getattr(attempt, field.name) for field in fields(SolveState) if hasattr(attempt, field.name)}
    summary = tuple(filter(None, _lines(attempt, around)))
    return SolveState(**told, summary=summary, next_step=_next_step(attempt, around))


def _lines(attempt: Attempt, around: Surroundings) -> list[str]:
    if not attempt.id:
        return [f"There is no result. {sentences(attempt.why)}"]
    return [
        f"Verdict {attempt.verdict}: {attempt.figures}.",
        *(finding.message for finding in attempt.findings[:_MOST_FINDINGS]),
        _whether_live(attempt, around),
        f"Report: {attempt.report}" if attempt.report else "No report could be written.",
        around.driver_note if attempt.live else "",
    ]


def _whether_live(attempt: Attempt, around: Surroundings) -> str:
    if attempt.live:
        return f"Calibration {attempt.id} is live."
    lead = "Not live, so the current calibration stays" if around.another_is_live else "Not live"
    if attempt.decision == "failed":
        return f"{lead}."
    if attempt.decision in _REFUSALS:
        return f"{lead}. {_REFUSALS[attempt.decision]}"
    return f"{lead}. {'This was a dry run.' if attempt.dry_run else _first_sentence(attempt.why)}"


def _first_sentence(text: str) -> str:
    return re.split(r"(?<=[.?]) (?=[A-Z])", sentences(text))[0]


def _next_step(attempt: Attempt, around: Surroundings) -> str:
    again = f"start again: {around.start_again}"
    if attempt.decision == LOCKED:
        return UNLOCK
    if attempt.decision == UNAVAILABLE:
        return "Check that capture and the publisher run and can be reached. The views are kept."
    if attempt.decision == ABORTED:
        return "Put that right, and send the goal again."
    if attempt.decision == ROLLED_BACK:
        return f"For another calibration, {again}"
    if attempt.wrong_setup:
        return f"Put that right, and {again}"
    if attempt.decision == "unreliable" and any(reason.code == "camera_slipped" for reason in attempt.findings):
        return f"Fasten the camera, and {again}"
    if attempt.decision == "unreliable":
        return f"Lock the focus, check that the board is stiff and rightly described, and {again}"
    if attempt.decision == NO_RESULT or attempt.wants_views:
        return attempt.lacks[0].advice if attempt.lacks else _MORE_VIEWS
    if attempt.verdict == "failed":
        return f"{' '.join(finding.advice for finding in attempt.findings[:1])} Then {again}".strip()
    if attempt.live and around.driver_advice:
        return around.driver_advice
    if attempt.findings:
        return attempt.findings[0].advice
    return "Send the goal without dry_run." if attempt.dry_run else NOTHING_MORE
