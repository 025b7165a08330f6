"""The JPEGs that the browser shows."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache, lru_cache
from typing import Any

import cv2
import numpy as np

from hybrid_calib_ros.basics.arrays import Image
from hybrid_calib_ros.capture.display.panel import GREY, draw_label, draw_panel
from hybrid_calib_ros.capture.guide import Guidance
from hybrid_calib_ros.errors import InputError
from hybrid_calib_ros.models.generic import GenericModel
from hybrid_calib_ros.models.rectification import Rectifier
from hybrid_calib_ros.nodes.common.image_fit import fit_images
from hybrid_calib_ros.nodes.messages.images import grey_from_message
from hybrid_calib_ros.nodes.messages.raw_pixels import pixels_from_message
from hybrid_calib_ros.nodes.page.results import Result
from hybrid_calib_ros.records.camera import CalibrationRecord

_QUALITY = 80
_COMPARISON_HEIGHT_PX = 480


def overlay_picture(message: Any) -> bytes:
    """Without the panel of text: the page sets that in type of its own, and does not mirror it."""
    pixels, encoding = pixels_from_message(message)
    if encoding != "bgr8" or len(pixels) <= _panel_height_px():
        raise InputError("what arrives on capture/overlay is not capture's overlay")
    return _jpeg(pixels[: -_panel_height_px()])


def comparison_picture(result: Result, messages: Sequence[Any]) -> tuple[bytes, str]:
    """The cameras' raw images in a row, above the rectified ones. And a remark, if one is due."""
    if len(messages) != len(result.cameras):
        raise InputError(f"there are {len(messages)} image topics, but {len(result.cameras)} cameras were calibrated")
    columns, note = [], ""
    for camera, message in zip(result.cameras, messages, strict=True):
        raw = grey_from_message(message)
        size = (raw.shape[1], raw.shape[0])
        if size != camera.image_size:
            fit_images(camera.image_size, size, [], rescale=True)  # refuses another shape
            note = "the images are not of the calibrated size, and are taken to be the same view, binned or resized"
        rectifier = _rectifier(camera)
        small = cv2.resize(raw, rectifier.input_size, interpolation=cv2.INTER_AREA)
        columns.append(np.vstack([small, rectifier.rectify(small)]))
    return _jpeg(np.hstack(columns)), note


@lru_cache(maxsize=16)
def _rectifier(camera: CalibrationRecord) -> Rectifier:
    """For shrunken images. The table is laid over the image whatever its size."""
    (width, height), table = camera.image_size, camera.generic
    size = (max(round(width * _COMPARISON_HEIGHT_PX / height), 16), _COMPARISON_HEIGHT_PX)
    return Rectifier(GenericModel(size, table.control_points, table.coverage), lit=camera.lit)


@cache
def label_height_px() -> int:
    """Of the line above each camera's tile in a rig's overlay."""
    return len(draw_label("", 640, GREY))


@cache
def _panel_height_px() -> int:
    return len(draw_panel(640, "", Guidance(None, False, "")))


def _jpeg(pixels: Image) -> bytes:
    return cv2.imencode(".jpg", pixels, [cv2.IMWRITE_JPEG_QUALITY, _QUALITY])[1].tobytes()
