"""What the browser shows of one camera, as plain data. The sentences are the other nodes' own."""

from __future__ import annotations

import math
import re
import time
from dataclasses import asdict, dataclass, replace
from typing import Any

from hybrid_calib_ros.capture.solving.attempt import ROLLED_BACK
from hybrid_calib_ros.capture.solving.summary import sentences
from hybrid_calib_ros.nodes.page.boards import board_offer, described
from hybrid_calib_ros.nodes.page.buttons import why_off
from hybrid_calib_ros.nodes.page.camera import Heard

_SILENT_S = 6.0  # each node reports once a second, and one that was killed stays in the graph for far longer
_NO_IMAGES = "waiting for images"
_LOCK = (
    "The publisher is locked, so nothing can go live, be rolled back or be handed over. Restart it with locked:=false."
)
_BUTTONS = {"reset": "Start again", "hand-over": "Hand to driver", "restore-driver": "Restore driver"}
_COMMAND = re.compile(rf"(start again: )?ros2 run hybrid_calib_ros control ({'|'.join(_BUTTONS)}) [\w/]+")
_PLACE = re.compile(r"[Mm]ove the board to the ((?:top|bottom|middle|left|right)(?: left| right)?) of")
_FRAME_STATES = {  # by what became of the newest image
    "kept": ("View taken", "good"),
    "seen_before": ("View taken", "good"),
    "moving": ("Hold still", "weak"),
    "blurred": ("Blurred", "weak"),
    "no_board": ("No board", "plain"),
    "full": ("No room for more", "weak"),
    "finished": ("Finished", "plain"),
}
_CHECKS = {"right": ("Still right", "good"), "off": ("No longer right", "failed"), "unknown": ("Cannot tell", "weak")}


@dataclass(frozen=True)
class Message:
    """`title` is a word or two that read from across a room. `tone` is good, weak, failed, busy or plain."""

    title: str
    text: str = ""
    tone: str = "plain"
    details: tuple[str, ...] = ()
    place: str = ""  # where the board should go, such as "top left"


def screen_of(heard: Heard, namespace: str) -> dict[str, Any]:
    coverage, publisher, board = heard.coverage, heard.publisher, heard.report("capture").values.get("board", "")
    main, outcome = _main_message(heard, namespace), _outcome(heard)
    notes = [_check(heard), None if outcome == main or heard.solve.stage else outcome]
    solve, was_live = heard.solve, (publisher.live_id, *publisher.earlier_ids, *publisher.rolled_back_ids)
    has_images = _runs(heard, "capture", "capture/reset") and _NO_IMAGES not in heard.report("capture").message
    return {
        "main": asdict(main),
        "notes": [asdict(note) for note in notes if note],
        "warnings": _warnings(heard, main),
        "progress": _progress(heard),
        "facts": _facts(heard),
        "frame_state": _FRAME_STATES.get(coverage.image_outcome) if has_images else ("No image", "failed"),
        "has_images": has_images,
        "capture_id": coverage.capture_id,
        "view_count": coverage.view_count,
        "board": described(board),
        "offer": board_offer(board, main.text),
        "off": why_off(heard),
        "live_id": publisher.live_id,
        "earlier_ids": list(publisher.earlier_ids),
        "rolled_back_ids": list(publisher.rolled_back_ids),
        "driver": publisher.driver_note,
        "has_outcome": main == outcome and bool(solve.id),
        "unused_id": "" if solve.live or solve.id in was_live else solve.id,
        "next_button": _next_button(heard, main),
    }


def in_page_words(text: str) -> str:
    """The other nodes advise commands, where the page has buttons."""
    return sentences(_COMMAND.sub(lambda found: f"press “{_BUTTONS[found[2]]}”", text))


def _runs(heard: Heard, node: str, service: str) -> bool:
    is_silent = node in heard.reports and time.monotonic() - heard.reports[node].heard_s > _SILENT_S
    return service in heard.services and not is_silent


def _main_message(heard: Heard, namespace: str) -> Message:
    coverage, capture, advice = heard.coverage, heard.report("capture"), in_page_words(heard.coverage.advice)
    if heard.solve.stage:
        return Message("Calibrating", sentences(heard.solve.stage), "busy")
    if not _runs(heard, "capture", "capture/reset"):
        remedy = "Start calibrate.launch.py, and check ROS_DOMAIN_ID."
        return Message("Waiting", f"Capture does not answer in {namespace}.", "weak", (remedy,))
    outcome = _outcome(heard)
    if outcome and not heard.solve.wants_views and not heard.is_checking:
        return outcome
    if _NO_IMAGES in capture.message:
        return Message("No image", sentences(capture.message), "failed")
    guidance = Message("Keep going" if coverage.view_count else "Show the board", advice)
    if capture.is_trouble and sentences(capture.message) == sentences(coverage.advice):
        guidance = Message("No board" if coverage.image_outcome == "no_board" else "Not usable", advice, "weak")
    elif place := _PLACE.search(advice):
        guidance = Message(place[1].capitalize(), advice, place=place[1])
    elif coverage.finished:
        guidance = Message("Finished", advice, heard.publisher.verdict or "plain")
    elif coverage.ready:
        guidance = Message("Enough views", advice, "good")
    if heard.is_checking:
        return replace(guidance, details=(sentences(f"checking: {heard.check_stage or 'starting'}"),))
    return guidance


def _outcome(heard: Heard) -> Message | None:
    """Of this capture's last solve."""
    solve = heard.solve
    if not solve.summary or solve.capture_id != heard.coverage.capture_id:
        return None
    title, tone = (solve.verdict.capitalize(), solve.verdict) if solve.id else ("No result", "failed")
    if solve.decision == ROLLED_BACK:
        title, tone = "Rolled back", "weak"
    elif solve.id and not solve.live and solve.verdict != "failed":
        title, tone = f"{title}, but not live", "weak"
    # The page has the report itself, and the path is on another machine.
    details = tuple(_short_ids(line) for line in solve.summary if not line.startswith("Report: "))
    return Message(title, in_page_words(solve.next_step), tone, details)


def _check(heard: Heard) -> Message | None:
    """The last goal's answer, if that was a check and nobody has started again since."""
    report = heard.report("calibration")
    if "status" not in report.values or heard.is_checking or heard.solve.stage:
        return None
    if heard.checked_capture_id not in ("", heard.coverage.capture_id):
        return None
    title, tone = _CHECKS.get(report.values["status"], ("Not checked", "weak"))
    return Message(title, in_page_words(report.message), tone)


def _warnings(heard: Heard, main: Message) -> list[str]:
    capture, publisher = heard.report("capture"), heard.publisher
    warnings = [_LOCK] * publisher.locked
    if capture.is_trouble and "locked:=false" not in capture.message:
        warnings.append(in_page_words(capture.message))
    if publisher.problem not in ("", "no calibration"):
        warnings.append(sentences(publisher.problem))
    for node, report in heard.reports.items():
        if node != "capture" and time.monotonic() - report.heard_s > _SILENT_S:
            warnings.append(f"The {node} node does not answer.")
    return [warning for warning in warnings if warning != main.text]


def _next_button(heard: Heard, main: Message) -> str:
    """The one that the advice points to."""
    named = (verb.replace("-", "_") for verb, label in _BUTTONS.items() if f"“{label}”" in main.text)
    return next(named, "calibrate" if heard.coverage.ready and not _outcome(heard) else "")


def _progress(heard: Heard) -> float:
    share = heard.coverage.progress
    if heard.solve.stage or heard.is_checking:
        share = heard.solve.fraction if heard.solve.stage else heard.check_fraction
    elif heard.coverage.finished or (_outcome(heard) and not heard.solve.wants_views):
        share = 1.0
    return round(min(max(share, 0.0), 1.0), 2) if math.isfinite(share) else 0.0


def _facts(heard: Heard) -> list[tuple[str, str]]:
    coverage = heard.coverage
    facts = [(str(coverage.view_count), "view" if coverage.view_count == 1 else "views")]
    facts.append((f"{coverage.covered_fraction:.0%}", "covered"))
    if coverage.predicted_error_px > 0 and not _outcome(heard):
        facts.append((f"{coverage.predicted_error_px:.2f} px", "predicted error"))
    return facts


def _short_ids(text: str) -> str:
    return re.sub(r"\b([0-9a-f]{8})[0-9a-f]{24}\b", r"\1", text)
