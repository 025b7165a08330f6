"""The picture that guides a person: the detection, the coverage, where to hold the board, and the advice."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping

import cv2
import numpy as np

from hybrid_calib_ros.basics.arrays import Floats, Image, ImageSize, Ints
from hybrid_calib_ros.capture.display import panel
from hybrid_calib_ros.capture.display.panel import BLUE, DARK, GREEN, GREY, ORANGE, WHITE, YELLOW
from hybrid_calib_ros.capture.guide import Guidance
from hybrid_calib_ros.capture.planning.coverage import Coverage
from hybrid_calib_ros.capture.planning.planner import Assessment, Suggestion
from hybrid_calib_ros.capture.state import Examined

# Within these sizes the text and the corners stay legible, and the picture is light enough for Wi-Fi.
_LONGER_SIDE_PX = (640, 960)  # of one camera's picture: least and most
_WIDEST_TILE_PX = 512
_WIDEST_ROW_PX = 1280
_MOST_IN_ONE_ROW = 3
_FRAME_PX = 2  # around a tile
_TINT = 0.3  # of blue, on covered cells
_ARROW_FROM_RADII = 0.5  # of the board's image: a board that is nearer to its goal needs no arrow
_ARROW_FROM_PX = 20  # added to that
_ARROW_TIP_PX = 16


def draw_overlay(images: Mapping[str, Image | None], examined: Examined, guidance: Guidance) -> Image:
    """A BGR picture of the frames above a panel of text. Its size depends on the frames' sizes alone.

    `images` has every camera, with None for one that sends nothing.
    """
    first, *others = images.values()
    if others or first is None:
        picture = _draw_tiles(images, examined, guidance)
    else:
        scale = float(np.clip(max(first.shape), *_LONGER_SIDE_PX)) / max(first.shape)
        suggestion = None if guidance.ready else guidance.suggestion
        picture = _draw_frame(first, examined, guidance.assessment, suggestion, scale)
    return np.vstack([picture, panel.draw_panel(picture.shape[1], examined.outcome, guidance)])


def tile_columns(camera_count: int) -> int:
    return camera_count if camera_count <= _MOST_IN_ONE_ROW else math.ceil(math.sqrt(camera_count))


def _draw_tiles(images: Mapping[str, Image | None], examined: Examined, guidance: Guidance) -> Image:
    columns = tile_columns(len(images))
    width = min(_WIDEST_TILE_PX, _WIDEST_ROW_PX // columns)
    aspect = max((image.shape[0] / image.shape[1] for image in images.values() if image is not None), default=1.0)
    size = (width, max(round(width * min(aspect, 1.0)), 4 * _FRAME_PX))
    tiles = [
        _draw_tile(name, image, examined.cameras.get(name, Examined("no_board")), guidance, size)
        for name, image in images.items()
    ]
    tiles += [np.full_like(tiles[0], DARK)] * (-len(tiles) % columns)
    return np.vstack([np.hstack(tiles[start : start + columns]) for start in range(0, len(tiles), columns)])


def _draw_tile(name: str, image: Image | None, examined: Examined, guidance: Guidance, size: ImageSize) -> Image:
    """The camera that the advice is for has a yellow frame and name."""
    capture = guidance.assessment
    lens = capture.cameras[name] if capture else None
    suggestion = capture.suggestion if capture and capture.camera == name and not guidance.ready else None
    tile = np.full((*size[::-1], 3), DARK, np.uint8)
    if image is not None:
        scale = float(np.min((np.array(size) - 2 * _FRAME_PX) / image.shape[::-1]))
        picture = _draw_frame(image, examined, lens, suggestion, scale)
        top, left = np.subtract(tile.shape[:2], picture.shape[:2]) // 2
        tile[top : top + picture.shape[0], left : left + picture.shape[1]] = picture
    if suggestion:
        cv2.rectangle(tile, (0, 0), (size[0] - 1, size[1] - 1), YELLOW, 2 * _FRAME_PX)
    status = "no images" if image is None else panel.status_of(examined.outcome, lens)
    return np.vstack([panel.draw_label(f"{name}:  {status}", size[0], YELLOW if suggestion else GREY), tile])


def _draw_frame(
    image: Image, examined: Examined, lens: Assessment | None, suggestion: Suggestion | None, scale: float
) -> Image:
    size = (max(1, round(image.shape[1] * scale)), max(1, round(image.shape[0] * scale)))
    picture = cv2.cvtColor(cv2.resize(image, size, interpolation=cv2.INTER_LINEAR), cv2.COLOR_GRAY2BGR)
    corners = None if examined.detection is None else (examined.detection.pixels + 0.5) * scale - 0.5
    if lens and examined.outcome != "other_camera":
        _draw_coverage(picture, lens.coverage)
        if suggestion and examined.outcome not in ("finished", "full"):
            _draw_suggestion(picture, suggestion, scale, corners)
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
    start = corners.mean(axis=0)
    end = wanted.mean(axis=0)
    length = float(np.linalg.norm(end - start))
    if length > _ARROW_FROM_RADII * np.linalg.norm(wanted.std(axis=0)) + _ARROW_FROM_PX:
        tail, tip = (tuple(point) for point in _whole(np.array([start, end])).tolist())
        for colour, thickness in ((DARK, 5), (YELLOW, 2)):
            cv2.arrowedLine(picture, tail, tip, colour, thickness, cv2.LINE_AA, tipLength=_ARROW_TIP_PX / length)
