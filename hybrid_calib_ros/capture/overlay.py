"""The picture that guides a person: the detection, the coverage, where to hold the board, and the advice."""

from __future__ import annotations

import itertools
import textwrap

import cv2
import numpy as np

from hybrid_calib_ros.arrays import Floats, Image, Ints
from hybrid_calib_ros.capture.coverage import Coverage
from hybrid_calib_ros.capture.planner import Assessment, Suggestion
from hybrid_calib_ros.capture.session import Examined

_LONGER_SIDE_PX = (640, 960)  # least and most: the text stays legible, and the picture light enough for Wi-Fi
_FONT, _FONT_SCALE, _LINE_PX, _MARGIN_PX = cv2.FONT_HERSHEY_SIMPLEX, 0.55, 22, 10
_ADVICE_LINES = 3
# Blue, green, red. Blue against orange can be told apart with any colour vision.
_WHITE, _GREY, _DARK = (255, 255, 255), (175, 175, 175), (32, 32, 32)
_BLUE, _ORANGE, _YELLOW, _GREEN = (255, 170, 40), (30, 140, 255), (60, 235, 255), (110, 220, 90)
_STATUS = {
    "kept": "kept",
    "no_board": "no board in view",
    "blurred": "blurred",
    "moving": "hold it still",
    "seen_before": "this view is in",
    "full": "no room for more",
    "finished": "finished",
    "unsaved": "cannot save",
    "other_camera": "other image size or frame",
}


def draw_overlay(image: Image, examined: Examined, assessment: Assessment | None, advice: str) -> Image:
    """A BGR picture of the frame, scaled, above a panel of text. Its size depends on the frame's size alone."""
    scale = float(np.clip(max(image.shape), *_LONGER_SIDE_PX)) / max(image.shape)
    size = (max(1, round(image.shape[1] * scale)), max(1, round(image.shape[0] * scale)))
    picture = cv2.cvtColor(cv2.resize(image, size, interpolation=cv2.INTER_LINEAR), cv2.COLOR_GRAY2BGR)
    corners = None if examined.detection is None else (examined.detection.pixels + 0.5) * scale - 0.5
    if assessment and examined.outcome != "other_camera":
        _draw_coverage(picture, assessment.coverage)
        if assessment.suggestion and not assessment.ready and examined.outcome not in ("finished", "full"):
            _draw_suggestion(picture, assessment.suggestion, scale, corners)
    if corners is not None:
        colour = _GREEN if examined.outcome in ("kept", "seen_before", "finished") else _ORANGE
        for corner in _whole(corners).tolist():
            cv2.circle(picture, tuple(corner), 3, colour, cv2.FILLED, cv2.LINE_AA)
    return np.vstack([picture, _panel(size[0], examined, assessment, advice)])


def _whole(pixels: Floats) -> Ints:
    return np.rint(np.clip(pixels, -1e4, 1e4)).astype(np.int32)


def _draw_coverage(picture: Image, coverage: Coverage) -> None:
    """Covered cells turn blue. Lit cells that are still empty get a dot."""
    size = picture.shape[1::-1]
    covered = cv2.resize(coverage.covered.astype(np.uint8), size, interpolation=cv2.INTER_NEAREST)
    tinted = cv2.transform(picture, np.column_stack([0.7 * np.eye(3), 0.3 * np.array(_BLUE)]))
    cv2.copyTo(tinted, covered, picture)
    empty = (np.argwhere(coverage.lit & ~coverage.covered)[:, ::-1] + 0.5) * size / coverage.lit.shape[::-1]
    columns, rows = empty.astype(int).T
    for reach, colour in ((2, _DARK), (1, _WHITE)):
        for down, across in itertools.product(range(-reach, reach), repeat=2):
            picture[np.clip(rows + down, 0, size[1] - 1), np.clip(columns + across, 0, size[0] - 1)] = colour


def _draw_suggestion(picture: Image, suggestion: Suggestion, scale: float, corners: Floats | None) -> None:
    outline, wanted = ((pixels + 0.5) * scale - 0.5 for pixels in (suggestion.outline, suggestion.view.pixels))
    for colour, thickness in ((_DARK, 5), (_YELLOW, 2)):
        cv2.polylines(picture, [_whole(outline)], True, colour, thickness, cv2.LINE_AA)
    for corner in _whole(wanted).tolist():  # their perspective shows the tilt
        cv2.drawMarker(picture, tuple(corner), _YELLOW, cv2.MARKER_CROSS, 5)
    if corners is None:
        return
    start, end = corners.mean(axis=0), wanted.mean(axis=0)
    length = float(np.linalg.norm(end - start))
    if length > 0.5 * np.linalg.norm(wanted.std(axis=0)) + 20:
        tail, tip = (tuple(point) for point in _whole(np.array([start, end])).tolist())
        for colour, thickness in ((_DARK, 5), (_YELLOW, 2)):
            cv2.arrowedLine(picture, tail, tip, colour, thickness, cv2.LINE_AA, tipLength=16 / length)


def _panel(width: int, examined: Examined, assessment: Assessment | None, advice: str) -> Image:
    panel = np.empty(((_ADVICE_LINES + 1) * _LINE_PX + 2 * _MARGIN_PX, width, 3), np.uint8)
    cv2.rectangle(panel, (0, 0), panel.shape[1::-1], _DARK, cv2.FILLED)
    facts = [_STATUS.get(examined.outcome, "")]
    if assessment:
        if filled := round(assessment.progress * width):
            cv2.rectangle(panel, (0, 0), (filled, 5), _GREEN if assessment.ready else _BLUE, cv2.FILLED)
        facts += [f"views: {assessment.view_count}", f"covered: {assessment.coverage.covered_fraction:.0%}"]
        if assessment.predicted_error_px is not None:
            facts.append(f"error: {assessment.predicted_error_px:.2f} px")
    room_px = max(width - 2 * _MARGIN_PX, 1)
    advice = advice.encode("ascii", "replace").decode()  # all that OpenCV's font has
    for font_scale in np.array([1.0, 0.85, 0.7]) * _FONT_SCALE:
        letters = len(advice) * room_px / max(_width_px(advice, font_scale), 1)
        lines = textwrap.wrap(advice, max(int(0.93 * letters), 1))
        if len(lines) <= _ADVICE_LINES:
            break
    for row, line in enumerate(lines[:_ADVICE_LINES]):
        _write(panel, line, row, font_scale, _WHITE)
    status = "  |  ".join(facts)
    _write(panel, status, _ADVICE_LINES, min(0.48, 0.48 * room_px / _width_px(status, 0.48)), _GREY)
    return panel


def _width_px(text: str, font_scale: float) -> int:
    return cv2.getTextSize(text, _FONT, font_scale, 1)[0][0]


def _write(panel: Image, text: str, row: int, font_scale: float, colour: tuple[int, int, int]) -> None:
    cv2.putText(
        panel, text, (_MARGIN_PX, _MARGIN_PX + (row + 1) * _LINE_PX - 3), _FONT, font_scale, colour, 1, cv2.LINE_AA
    )
