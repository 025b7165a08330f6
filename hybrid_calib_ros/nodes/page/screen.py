"""One camera's status, as plain data for the browser and in the page's words."""

from __future__ import annotations

import math
import re
from dataclasses import asdict, replace
from typing import Any

from hybrid_calib_ros.capture.display.overlay import tile_columns
from hybrid_calib_ros.nodes.page.boards import board_offer, described
from hybrid_calib_ros.nodes.page.buttons import why_off
from hybrid_calib_ros.nodes.page.camera import Camera
from hybrid_calib_ros.nodes.page.pictures import label_height_px
from hybrid_calib_ros.nodes.page.wording import BOARD_ADVICE, BUTTONS, in_page_words
from hybrid_calib_ros.nodes.status import Heard, Statement, Status, has_images, rig_cameras, status_of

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


def screen_of(camera: Camera) -> dict[str, Any]:
    heard = camera.heard
    capture = heard.capture
    publisher = heard.publisher
    status = status_of(heard)
    off = why_off(heard, camera.services)
    offer = None if off["set_board"] else board_offer(camera.board, status.now.text)
    main = _shown(_main(heard, status.now, offer))
    place = _PLACE.search(status.now.text) if status.now.tone in ("plain", "good") else None
    return {
        "main": main | {"place": place[1] if place else ""},
        "live": _shown(status.live),
        "notes": [_shown(note) for note in _notes(heard, status)],
        "findings": [_shown(finding) for finding in status.findings.values()],
        "progress": _progress(heard, status),
        "facts": _facts(heard, status),
        "frame_state": _FRAME_STATES.get(capture.image_outcome) if has_images(heard) else None,
        "has_images": has_images(heard) or any(rig_cameras(heard).values()),
        "capture_id": capture.capture_id,
        "view_count": capture.view_count,
        "board": described(camera.board),
        "launch_board": described(heard.report("capture").values.get("launch_board", "")),
        "offer": offer,
        "off": off,
        "tiles": _tiles(heard),
        "live_id": publisher.live_id,
        "earlier_ids": list(publisher.earlier_ids),
        "rolled_back_ids": list(publisher.rolled_back_ids),
        "driver": publisher.driver_note,
        "is_solving": bool(heard.calibration.stage),
        "has_outcome": status.now == status.last_solve and bool(status.now.calibration_id),
        "unused": _unused_result(heard),
        "next_button": _next_button(heard, status, main["text"]),
    }


def _main(heard: Heard, now: Statement, offer: dict[str, Any] | None) -> Statement:
    """The solver's stages mean nothing to whoever holds the board, and the progress bar shows how far it is."""
    if heard.calibration.stage:
        return replace(now, text="Working out the calibration from your views.", details=())
    if heard.check.stage:
        count = re.search(r"\d+ of \d+", heard.check.stage)
        if not count:
            return Statement("Checking", "Holding your views against the live calibration.", "busy")
        now = replace(now, details=(f"Checking: {count[0]} views.",))
    return replace(now, text=BOARD_ADVICE.sub(f"press “Use {offer['label']}”", now.text)) if offer else now


def _shown(statement: Statement) -> dict[str, Any]:
    # The page has the report itself, and the path is on another machine.
    details = tuple(in_page_words(line) for line in statement.details if not line.startswith("Report: "))
    return asdict(replace(statement, text=in_page_words(statement.text), details=details))


def _notes(heard: Heard, status: Status) -> list[Statement]:
    notes = [
        finding for finding in status.findings.values() if finding.text not in (status.now.text, *status.now.details)
    ]
    if status.last_solve and status.last_solve != status.now and not heard.calibration.stage:
        notes.append(replace(status.last_solve, title=f"Last solve: {status.last_solve.title.lower()}"))
    return [Statement("", warning, "weak") for warning in status.warnings] + notes


def _tiles(heard: Heard) -> dict[str, Any] | None:
    """The browser labels a rig's tiles anew: capture's labels are too small for a phone, and would be mirrored."""
    cameras = rig_cameras(heard)
    if not cameras:
        return None
    labels = [{"name": name, "view_count": count} for name, count in cameras.items()]
    return {"columns": tile_columns(len(cameras)), "label_px": label_height_px(), "labels": labels}


def _unused_result(heard: Heard) -> dict[str, Any] | None:
    """The last solve's, if it was never live. It can be downloaded even after its capture is gone."""
    solve = heard.calibration
    publisher = heard.publisher
    if solve.live or solve.id in ("", publisher.live_id, *publisher.earlier_ids, *publisher.rolled_back_ids):
        return None
    return asdict(Statement(f"{solve.verdict.capitalize()}, not live", tone=solve.verdict, calibration_id=solve.id))


def _is_settled(status: Status) -> bool:
    """A solve or a check has ended, and no more views are wanted."""
    return status.now == status.last_solve or (bool(status.now.calibration_id) and not status.is_off)


def _next_button(heard: Heard, status: Status, advice: str) -> str:
    """The one that the advice points to."""
    if heard.calibration.stage or heard.check.stage:
        return ""
    named = (verb.replace("-", "_") for verb, label in BUTTONS.items() if f"“{label}”" in advice)
    return next(named, "calibrate" if heard.capture.ready and not status.last_solve and not _is_settled(status) else "")


def _progress(heard: Heard, status: Status) -> float:
    share = heard.capture.progress
    if heard.calibration.stage:
        share = heard.calibration.fraction
    elif heard.check.stage:
        share = heard.check.fraction
    elif heard.capture.finished or _is_settled(status):
        share = 1.0
    return round(min(max(share, 0.0), 1.0), 2) if math.isfinite(share) else 0.0


def _facts(heard: Heard, status: Status) -> list[tuple[str, str]]:
    capture = heard.capture
    facts = [(str(capture.view_count), "view" if capture.view_count == 1 else "views")]
    facts.append((f"{capture.covered_fraction:.0%}", "covered"))
    if capture.predicted_error_px > 0 and not status.last_solve:
        facts.append((f"{capture.predicted_error_px:.2f} px", "predicted error"))
    return facts
