"""The text under the overlay's picture: the advice, the solve's progress and outcome, and the capture's figures."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from functools import lru_cache

import cv2
import numpy as np

from hybrid_calib_ros.basics.arrays import Image
from hybrid_calib_ros.capture.guide import Guidance
from hybrid_calib_ros.capture.planning.planner import Assessment

Colour = tuple[int, int, int]
Paragraphs = tuple[tuple[str, Colour], ...]

# Blue, green, red. Blue against orange can be told apart with any colour vision.
WHITE, GREY, DARK = (255, 255, 255), (175, 175, 175), (32, 32, 32)
BLUE, ORANGE, YELLOW, GREEN, RED = (255, 170, 40), (30, 140, 255), (60, 235, 255), (110, 220, 90), (110, 110, 255)

_FONT, _MARGIN_PX, _BAR_PX = cv2.FONT_HERSHEY_SIMPLEX, 10, 5
_ADVICE_PX, _OUTCOME_PX, _STATUS_PX = 72, 120, 24  # the height of each part
_ADVICE_SCALE, _SMALL_SCALE = 0.55, 0.46
_LINE_PX = 38  # at a font scale of 1
_SHRINKING = (1.0, 0.9, 0.8, 0.7)  # of the font, until the text fits
_FILL = 0.95  # of a line, by the text's mean letter width: some lines have wider letters
_VERDICT_COLOURS = {"good": GREEN, "weak": ORANGE}
_LEGEND: Paragraphs = (
    ("Yellow outline: hold the board there next. Roughly is enough.", YELLOW),
    ("Green corners: this view is in.", GREEN),
    ("Blue cells: covered. Dotted cells: still empty.", BLUE),
)
_STATUS = {
    "kept": "kept",
    "no_board": "no board in view",
    "blurred": "blurred",
    "moving": "hold it still",
    "seen_before": "this view is in",
    "full": "no room for more",
    "finished": "finished",
    "unsaved": "cannot save",
    "unusable": "cannot be used",
    "other_camera": "other image size or frame",
}


def draw_panel(width: int, image_outcome: str, guidance: Guidance) -> Image:
    """Its height is always the same, so that the overlay can be recorded as a video."""
    bar = np.full((_BAR_PX, width, 3), DARK, np.uint8)
    share, colour = _progress(guidance)
    bar[:, : round(share * width)] = colour
    advice = _text(((guidance.advice, WHITE),), width, _ADVICE_PX, _ADVICE_SCALE)
    outcome = _text(_outcome(guidance), width, _OUTCOME_PX, _SMALL_SCALE)
    status = status_of(image_outcome, guidance.assessment, guidance.predicted_error_px)
    return np.vstack([bar, advice, outcome, draw_label(status, width, GREY)])


def draw_label(text: str, width: int, colour: Colour) -> Image:
    return _text(((text, colour),), width, _STATUS_PX, _SMALL_SCALE)


def _progress(guidance: Guidance) -> tuple[float, Colour]:
    solve = guidance.solve
    if solve.stage:
        return solve.fraction, YELLOW
    if solve.done:
        return 1.0, _VERDICT_COLOURS.get(solve.verdict, RED)
    progress = guidance.assessment.progress if guidance.assessment else 0.0
    return progress, GREEN if guidance.ready else BLUE


def _outcome(guidance: Guidance) -> Paragraphs:
    solve, colour = guidance.solve, _VERDICT_COLOURS.get(guidance.solve.verdict, RED)
    progress = ((f"Calibrating: {solve.stage}, {solve.fraction:.0%}", YELLOW),) if solve.stage else ()
    if progress or solve.summary:  # the last outcome holds until the next one
        return (*progress, *((line, WHITE if row else colour) for row, line in enumerate(solve.summary)))
    return ((guidance.notice, ORANGE), *_LEGEND) if guidance.notice else _LEGEND


def status_of(image_outcome: str, assessment: Assessment | None, error_px: float | None = None) -> str:
    facts = [_STATUS.get(image_outcome, "")]
    if assessment:
        facts += [f"views: {assessment.view_count}", f"covered: {assessment.covered_fraction:.0%}"]
    if error_px is not None:
        facts.append(f"predicted error: {error_px:.2f} px")
    return "  |  ".join(filter(None, facts))


@lru_cache(maxsize=32)  # the words change far less often than the frames
def _text(paragraphs: Paragraphs, width: int, height: int, largest_scale: float) -> Image:
    for scale in np.multiply(_SHRINKING, largest_scale):
        lines = [(line, colour) for text, colour in paragraphs for line in _wrapped(text, width, scale)]
        line_px = round(_LINE_PX * scale)
        if len(lines) * line_px <= height:
            break
    block = np.full((height, width, 3), DARK, np.uint8)
    for row, (line, colour) in enumerate(lines, 1):
        cv2.putText(block, line, (_MARGIN_PX, row * line_px - 2), _FONT, scale, colour, 1, cv2.LINE_AA)
    return block


def _wrapped(text: str, width: int, scale: float) -> Sequence[str]:
    text = text.encode("ascii", "replace").decode()  # all that OpenCV's font has
    room_px, needed_px = width - 2 * _MARGIN_PX, cv2.getTextSize(text, _FONT, scale, 1)[0][0]
    if needed_px <= room_px:
        return [text]
    return textwrap.wrap(text, max(int(_FILL * len(text) * room_px / max(needed_px, 1)), 1), break_on_hyphens=False)
