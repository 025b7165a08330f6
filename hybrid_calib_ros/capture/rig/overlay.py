"""One picture of all a rig's cameras, each with its own corners and coverage, above the rig's advice."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace

import cv2
import numpy as np

from hybrid_calib_ros.basics.arrays import Image, ImageSize
from hybrid_calib_ros.capture.display.overlay import draw_picture
from hybrid_calib_ros.capture.display.panel import DARK, GREY, YELLOW, draw_label, draw_panel, status_of
from hybrid_calib_ros.capture.guide import Guidance
from hybrid_calib_ros.capture.rig.planner import RigAssessment
from hybrid_calib_ros.capture.rig.session import RigExamined
from hybrid_calib_ros.capture.session import Examined

_WIDEST_TILE_PX, _WIDEST_PX = 512, 1280  # the corners stay legible, and the picture light enough for Wi-Fi
_MOST_IN_ONE_ROW = 3
_FRAME_PX = 2


def draw_rig_overlay(images: Mapping[str, Image | None], examined: Examined, guidance: Guidance) -> Image:
    """BGR. `images` has every camera, with None for one that sends nothing. The size depends on theirs alone."""
    columns = len(images) if len(images) <= _MOST_IN_ONE_ROW else math.ceil(math.sqrt(len(images)))
    width = min(_WIDEST_TILE_PX, _WIDEST_PX // columns)
    aspect = max((image.shape[0] / image.shape[1] for image in images.values() if image is not None), default=1.0)
    size = (width, max(round(width * min(aspect, 1.0)), 4 * _FRAME_PX))
    seen = examined.cameras if isinstance(examined, RigExamined) else {}
    tiles = [_tile(name, image, seen.get(name, Examined("no_board")), guidance, size) for name, image in images.items()]
    tiles += [np.full_like(tiles[0], DARK)] * (-len(tiles) % columns)
    rows = [np.hstack(tiles[start : start + columns]) for start in range(0, len(tiles), columns)]
    return np.vstack([*rows, draw_panel(columns * width, examined.outcome, guidance)])


def _tile(name: str, image: Image | None, examined: Examined, guidance: Guidance, size: ImageSize) -> Image:
    """The camera whose turn it is has a yellow frame and name."""
    rig, own, is_asked = guidance.assessment, None, False
    if isinstance(rig, RigAssessment):
        is_asked = name == rig.camera and rig.suggestion is not None and not guidance.ready
        own = replace(rig.cameras[name], suggestion=rig.suggestion if is_asked else None)
    guidance = replace(guidance, assessment=own)
    tile = np.full((*size[::-1], 3), DARK, np.uint8)
    if image is not None:
        scale = float(np.min((np.array(size) - 2 * _FRAME_PX) / image.shape[::-1]))
        picture = draw_picture(image, examined, guidance, scale)
        top, left = np.subtract(tile.shape[:2], picture.shape[:2]) // 2
        tile[top : top + picture.shape[0], left : left + picture.shape[1]] = picture
    if is_asked:
        cv2.rectangle(tile, (0, 0), (size[0] - 1, size[1] - 1), YELLOW, 2 * _FRAME_PX)
    status = "no images" if image is None else status_of(examined.outcome, guidance, with_error=False)
    return np.vstack([draw_label(f"{name}:  {status}", size[0], YELLOW if is_asked else GREY), tile])
