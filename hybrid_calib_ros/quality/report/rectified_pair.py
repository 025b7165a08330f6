"""One instant of a pair, rectified, side by side and with lines across both images."""

from __future__ import annotations

import logging
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass

import cv2
import numpy as np
from scipy.spatial import KDTree

from hybrid_calib_ros.basics.arrays import Floats, Image, Photograph
from hybrid_calib_ros.basics.poses import transformed
from hybrid_calib_ros.errors import InputError
from hybrid_calib_ros.models.stereo import StereoPair, quarter_turns
from hybrid_calib_ros.quality.report.facts import Facts
from hybrid_calib_ros.quality.report.svg import Chart
from hybrid_calib_ros.records.rig import Overlap, RigRecord

_LONGER_SIDE_PX, _GAP_PX, _PAGE_WIDTH, _TALLEST = 640, 10, 960, 460
_WIDEST_FOR_A_PINHOLE_DEG = 130
_MOST_INSTANTS_TRIED = 40
_SAME_PLACE_PITCHES = 0.005  # a quarter of a pixel, where the corners are 50 px apart
_EVEN_LINES, _CORNER_LINES = 14, 5

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class RectifiedPair:
    names: tuple[str, str]  # from the left
    instant: str
    projection: str
    is_turned: bool
    has_photographs: bool
    svg: str


def draw_rectified(
    rig: RigRecord, overlap: Overlap, facts: Mapping[str, Facts], photograph: Photograph | None
) -> RectifiedPair | None:
    """None if the cameras cannot be rectified together, or no corner of both falls into the rectified view."""
    names = overlap.first, overlap.second
    if quarter_turns(rig.second_from_first(*names)) == (2, 2):
        names = overlap.second, overlap.first
    wide = min(max(facts[name].field_of_view_deg) for name in names) > _WIDEST_FOR_A_PINHOLE_DEG
    for projection in ("latlon",) if wide else ("pinhole", "latlon"):
        with suppress(InputError):
            pair = _pair(rig, names, projection)
            if best := _best_instant(rig, names, pair):
                images = _photographs(pair, names, best[0], photograph) if photograph else []
                svg = _chart(pair, best[1], images).svg()
                return RectifiedPair(names, best[0], projection, any(pair.turns), bool(images), svg)
    return None


def _pair(rig: RigRecord, names: tuple[str, str], projection: str) -> StereoPair:
    first, second = (rig.cameras[name] for name in names)
    given = first.generic, second.generic, rig.second_from_first(*names), projection
    size = np.array(StereoPair.of(*given).models[0].image_size)
    width, height = np.maximum(size * _LONGER_SIDE_PX // size.max(), _LONGER_SIDE_PX // 8).tolist()
    return StereoPair.of(*given, image_size=(width, height), lit=(first.lit, second.lit))


def _best_instant(rig: RigRecord, names: tuple[str, str], pair: StereoPair) -> tuple[str, Floats] | None:
    """The one whose corners spread widest, and those corners (2, N, 2) as both rectified images show them."""
    cameras, last = [rig.cameras[name] for name in names], np.array(pair.models[0].image_size) - 1
    views = [{view.name: view for view in camera.observations.views} for camera in cameras]
    instants = [instant for instant in cameras[0].poses if instant in cameras[1].poses]
    rig_from_cameras, found = [np.linalg.inv(rig.camera_from_rig[name]) for name in names], {}
    gaps = {}  # between the two cameras' boards, in the board's pitch
    for instant in instants[:: 1 + len(instants) // _MOST_INSTANTS_TRIED]:
        places, pixels = [], []
        for side, camera in enumerate(cameras):
            view, pose = views[side][instant], rig_from_cameras[side] @ camera.poses[instant]
            rectified = pair.rectify_pixels(side, view.pixels)
            kept = ((rectified >= 0) & (rectified <= last) & np.isfinite(camera.residuals_px[instant])).all(axis=1)
            places.append(transformed(pose, view.board_points[kept]))
            pixels.append(rectified[kept])
        if min(map(len, places)) > 1:
            # By their places, since the two cameras may have counted the board from different ends.
            tree = KDTree(places[1])
            distances, nearest = tree.query(places[0])
            pitch = tree.query(places[1], 2)[0][:, 1].min()
            same = distances < pitch / 2
            if same.any():
                found[instant] = np.array([pixels[0][same], pixels[1][nearest[same]]])
                gaps[instant] = distances[same].mean() / pitch
    # An instant from before a slip, or with a board that moved, would show rows that the rig does not have.
    found = {name: each for name, each in found.items() if gaps[name] < min(gaps.values()) + _SAME_PLACE_PITCHES}
    return max(found.items(), key=lambda item: item[1].shape[1] * item[1][0].std(axis=0).sum(), default=None)


def _photographs(pair: StereoPair, names: tuple[str, str], instant: str, photograph: Photograph) -> list[Image]:
    """Both, rectified and in 8 bits, or none: the report is worth having without them."""
    images = []
    try:
        for side, name in enumerate(names):
            if (image := photograph(name, instant)) is None:
                return []
            if (shrinking := max(image.shape) / _LONGER_SIDE_PX) > 1:
                image = cv2.GaussianBlur(image, (0, 0), shrinking / 3)
            image = pair.rectifier(side).rectify(image)
            stretched = cv2.normalize(
                np.nan_to_num(image[..., :3] if image.ndim == 3 else image), None, 0, 255, cv2.NORM_MINMAX
            )
            images.append(stretched.astype(np.uint8))
    except (InputError, OSError, cv2.error) as error:
        _log.warning("the report shows no photograph of %s: %s", instant, error)
        return []
    return images


def _chart(pair: StereoPair, corners: Floats, images: list[Image]) -> Chart:
    width, height = pair.models[0].image_size
    across = 2 * width + _GAP_PX
    scale = min(_PAGE_WIDTH / across, _TALLEST / height)
    box = (_PAGE_WIDTH - scale * across) / 2, 0, scale * across, scale * height
    chart = Chart(box, (-0.5, across - 0.5), (-0.5, height - 0.5), box[3], _PAGE_WIDTH)
    for side, left in enumerate((0, width + _GAP_PX)):
        chart.photograph(images[side] if images else None, (left - 0.5, -0.5), (left + width - 0.5, height - 0.5))
    corners = corners + np.array([[[0, 0]], [[width + _GAP_PX, 0]]])
    rows = corners[0, :, 1]
    ringed = np.unique([np.abs(rows - row).argmin() for row in np.linspace(rows.min(), rows.max(), _CORNER_LINES)])
    for lines, style in (((np.arange(_EVEN_LINES) + 0.5) * height / _EVEN_LINES, "row"), (rows[ringed], "strong row")):
        chart.lines(np.array([[(0, row), (across, row)] for row in lines]), style)
    if not images:
        chart.dots(corners.reshape(-1, 2), "nominal")
    chart.rings(corners[:, ringed].reshape(-1, 2), "strong row")
    return chart
