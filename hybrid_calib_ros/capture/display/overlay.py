"""The picture that guides a person: the detection, the coverage, where to hold the board, and the advice."""

from __future__ import annotations

import itertools

import cv2
import numpy as np

from hybrid_calib_ros.basics.arrays import Floats, Image, Ints
from hybrid_calib_ros.capture.display.panel import BLUE, DARK, GREEN, ORANGE, WHITE, YELLOW, draw_panel
from hybrid_calib_ros.capture.guide import Guidance
from hybrid_calib_ros.capture.planning.coverage import Coverage
from hybrid_calib_ros.capture.planning.planner import Suggestion
from hybrid_calib_ros.capture.session import Examined

_LONGER_SIDE_PX = (640, 960)  # least and most: the text stays legible, and the picture light enough for Wi-Fi
_TINT = 0.3  # of blue, on covered cells
_ARROW_FROM_RADII, _ARROW_FROM_PX, _ARROW_TIP_PX = 0.5, 20, 16  # a board that is nearer to its goal needs no arrow


def draw_overlay(image: Image, examined: Examined, guidance: Guidance) -> Image:
    """A BGR picture of the frame, scaled, above a panel of text. Its size depends on the frame's size alone."""
    scale = float(np.clip(max(image.shape), *_LONGER_SIDE_PX)) / max(image.shape)
    picture = draw_picture(image, examined, guidance, scale)
    return np.vstack([picture, draw_panel(picture.shape[1], examined.outcome, guidance)])


def draw_picture(image: Image, examined: Examined, guidance: Guidance, scale: float) -> Image:
    size = (max(1, round(image.shape[1] * scale)), max(1, round(image.shape[0] * scale)))
    picture = cv2.cvtColor(cv2.resize(image, size, interpolation=cv2.INTER_LINEAR), cv2.COLOR_GRAY2BGR)
    corners = None if examined.detection is None else (examined.detection.pixels + 0.5) * scale - 0.5
    if guidance.assessment and examined.outcome != "other_camera":
        _draw_coverage(picture, guidance.assessment.coverage)
        if guidance.suggestion and not guidance.ready and examined.outcome not in ("finished", "full"):
            _draw_suggestion(picture, guidance.suggestion, scale, corners)
    if corners is not None:
        colour = GREEN if examined.outcome in ("kept", "seen_before", "finished") else ORANGE
        for corner in _whole(corners).tolist():
            cv2.circle(picture, tuple(corner), 3, colour, cv2.FILLED, cv2.LINE_AA)
    return picture


def _whole(pixels: Floats) -> Ints:
    return np.rint(np.clip(pixels, -1e4, 1e4)).astype(np.int32)


def _draw_coverage(picture: Image, coverage: Coverage) -> None:
    """Covered cells turn blue. Lit cells that are still empty get a dot."""
    size = picture.shape[1::-1]
    covered = cv2.resize(coverage.covered.astype(np.uint8), size, interpolation=cv2.INTER_NEAREST)
    tinted = cv2.transform(picture, np.column_stack([(1 - _TINT) * np.eye(3), _TINT * np.array(BLUE)]))
    cv2.copyTo(tinted, covered, picture)
    empty = (np.argwhere(coverage.lit & ~coverage.covered)[:, ::-1] + 0.5) * size / coverage.lit.shape[::-1]
    columns, rows = empty.astype(int).T
    for reach, colour in ((2, DARK), (1, WHITE)):
        for down, across in itertools.product(range(-reach, reach), repeat=2):
            picture[np.clip(rows + down, 0, size[1] - 1), np.clip(columns + across, 0, size[0] - 1)] = colour


def _draw_suggestion(picture: Image, suggestion: Suggestion, scale: float, corners: Floats | None) -> None:
    outline, wanted = ((pixels + 0.5) * scale - 0.5 for pixels in (suggestion.outline, suggestion.view.pixels))
    for colour, thickness in ((DARK, 5), (YELLOW, 2)):
        cv2.polylines(picture, [_whole(outline)], True, colour, thickness, cv2.LINE_AA)
    for corner in _whole(wanted).tolist():  # their perspective shows the tilt
        cv2.drawMarker(picture, tuple(corner), YELLOW, cv2.MARKER_CROSS, 5)
    if corners is None:
        return
    start, end = corners.mean(axis=0), wanted.mean(axis=0)
    length = float(np.linalg.norm(end - start))
    if length > _ARROW_FROM_RADII * np.linalg.norm(wanted.std(axis=0)) + _ARROW_FROM_PX:
        tail, tip = (tuple(point) for point in _whole(np.array([start, end])).tolist())
        for colour, thickness in ((DARK, 5), (YELLOW, 2)):
            cv2.arrowedLine(picture, tail, tip, colour, thickness, cv2.LINE_AA, tipLength=_ARROW_TIP_PX / length)
