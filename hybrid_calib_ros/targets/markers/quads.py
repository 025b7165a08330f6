"""Dark four-sided shapes, which may be markers. A quad is (4, 2) pixels, clockwise on the screen."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import cv2
import numpy as np

from hybrid_calib_ros.basics.arrays import Bools, Floats, Image, Ints
from hybrid_calib_ros.targets.lattices.lattice import grid_nodes
from hybrid_calib_ros.targets.subpixel.sampling import grey_at, search_levels

_MIN_SIDE_PX, _TINY_SIDE_PX = 12, 8  # at the scale of the search
_MAX_SLENDERNESS = 40  # the outline squared, over the area; a square has 16
_THRESHOLD_WINDOW_PX = 25
_MIN_FILL = 0.8  # the share of a shape that its quad covers; that of an ellipse is 0.64
_ROUNDING_PX2 = 15  # what blur takes from the corners of a tiny one
_MARGIN_GREYS, _MARGIN_OF_RANGE, _MARGIN_OF_NOISE = 2.0, 0.03, 2.5  # ink is darker than the mean nearby by each
_TIGHT_FIT, _LOOSE_FIT = 0.03, 0.055  # of the outline's length; the second lets a lens bend the sides
_MIN_MARK_SHARE = 0.4  # of the contrast, that a marker's lightest bit has even when blurred
_SMALL_LEVEL_PIXELS = 1_400_000
_MAX_QUADS, _MAX_QUADS_TO_PAIR = 4000, 300  # these bound the time that clutter can take
_MAX_HULL_RATIO = 1.6  # in area; a white bit may eat through a thin border
_MAX_FELLOW_RATIO = 2  # between the sizes of neighbouring markers, as at a fisheye's rim
_MAX_TWIN_RATIO = 1.3  # some pair of them is always this alike
_MAX_FELLOW_RADII = 9  # to the next marker, where they are a quarter as wide as their squares


def quad_homographies(quads: Floats) -> Floats:
    """(Q, 3, 3) from the square with corners at ±0.5 to each quad."""
    top_left, top_right, bottom_right, bottom_left = quads.transpose(1, 0, 2)
    skew = top_left - top_right + bottom_right - bottom_left
    right, bottom = top_right - bottom_right, bottom_left - bottom_right
    area = _cross(right, bottom)
    area = np.where(np.abs(area) < 1e-9, 1e-9, area)
    g, h = (_cross(skew, bottom) / area)[:, None], (_cross(right, skew) / area)[:, None]
    along_u = np.hstack([top_right * (1 + g) - top_left, g])
    along_v = np.hstack([bottom_left * (1 + h) - top_left, h])
    centre = np.hstack([top_left, np.ones_like(g)]) + (along_u + along_v) / 2
    return np.stack([along_u, along_v, centre], axis=2)


def transform(homographies: Floats, points: Floats) -> Floats:
    """(Q, P, 2): `points` (P, 2) or (Q, P, 2) through each of `homographies` (Q, 3, 3)."""
    mapped = points @ homographies[:, :, :2].transpose(0, 2, 1) + homographies[:, None, :, 2]
    with np.errstate(divide="ignore", invalid="ignore"):
        return mapped[..., :2] / mapped[..., 2:]


class QuadFinder:
    """`touching` says that other ink touches the markers' corners, which thinning the ink parts from them."""

    def __init__(self, image: Image, touching: bool) -> None:
        self._image, self._touching = image, touching
        self._last_level: tuple[Image, list[Ints]] = image, []

    @property
    def may_be_negative(self) -> bool:
        """Whether the last level could hold light markers. Unless they touch, they show as islands of one size."""
        if self._touching:
            return True
        level, islands = self._last_level
        quads = _four_sided(islands, tiny_too=True)
        quads = quads[_hold_light_marks(~level, quads)] if len(quads) > 1 else quads
        return len(quads) > _MAX_QUADS_TO_PAIR or bool(_have_fellows(quads, _MAX_TWIN_RATIO).any())

    @cached_property
    def _grey_range(self) -> float:
        height, width = self._image.shape
        return float(np.ptp(np.percentile(self._image[:: height // 64 + 1, :: width // 64 + 1], [1, 99])))

    def rough_quads(self, level: Image, scale: float) -> Iterator[tuple[Floats, float]]:
        """Those that one of the image's `search_levels` shows, in batches, so that the caller can stop early.

        Each batch (Q, 4, 2) comes with how many pixels its sides may be off.
        """
        noise = float(np.median(cv2.absdiff(level[::16, 1:], level[::16, :-1])))
        margin = max(_MARGIN_GREYS, _MARGIN_OF_RANGE * self._grey_range, _MARGIN_OF_NOISE * noise)
        paper = cv2.adaptiveThreshold(
            level, 255, cv2.ADAPTIVE_THRESH_MEAN_C, cv2.THRESH_BINARY, _THRESHOLD_WINDOW_PX, margin
        )
        # Only in a small image are the tiniest markers worth the time, and thinning would break their borders.
        small = level.size < _SMALL_LEVEL_PIXELS or scale < 1
        tiny_too = small and scale <= 1
        for thinning_px in (0,) if not self._touching else (1, 0) if small else (1,):
            mask = cv2.dilate(paper, np.ones((3, 3), np.uint8)) if thinning_px else paper
            holes, islands = _outlines(mask, _TINY_SIDE_PX if tiny_too else _MIN_SIDE_PX)
            self._last_level = level, islands
            quads = _four_sided(holes, tiny_too=tiny_too)
            yield quads * scale + (scale - 1) / 2, (1.5 + thinning_px) * scale

    def fitted(self, quads: Floats, error_px: float, *, blank_too: bool = False, lone_too: bool = True) -> Floats:
        """(Q, 4, 2). Quads with nothing light inside are no markers, and are left out unless `blank_too`.

        Unless `lone_too`, so are those with no other of their size nearby, from which no board could grow.
        """
        if len(quads) and not blank_too:
            quads = quads[_hold_light_marks(self._image, quads)]
        if not lone_too and 0 < len(quads) <= _MAX_QUADS_TO_PAIR:
            quads = quads[_have_fellows(quads, _MAX_FELLOW_RATIO)]
        return fit_edges(self._image, fit_edges(self._image, quads, error_px), 1.0)


def search_quads(image: Image, *, blank_too: bool = False) -> Iterator[Floats]:
    """Every batch (Q, 4, 2) of quads that the image gives, whatever the board."""
    finder = QuadFinder(image, touching=True)
    for level, scale in search_levels(image):
        for rough, error_px in finder.rough_quads(level, scale):
            if len(quads := finder.fitted(rough, error_px, blank_too=blank_too)):
                yield quads


def _outlines(paper: Image, side_px: int) -> tuple[list[Ints], list[Ints]]:
    """The holes in the paper, and its islands, that are large and compact enough.

    As holes, two dark shapes that meet only at a pixel's corner stay apart.
    """
    holes: list[Ints] = []
    islands: list[Ints] = []
    for contour in cv2.findContours(paper, cv2.RETR_LIST, cv2.CHAIN_APPROX_NONE)[0]:
        if len(contour) >= 3 * side_px:
            area = cv2.contourArea(contour, True)
            if abs(area) >= max(_MIN_FILL * side_px**2, len(contour) ** 2 / _MAX_SLENDERNESS):
                (holes if area > 0 else islands).append(contour)
    return holes, islands


def _four_sided(contours: list[Ints], *, tiny_too: bool) -> Floats:
    quads, rounding_px2 = [], _ROUNDING_PX2 if tiny_too else 0
    for contour in contours:
        hull = cv2.convexHull(contour)
        perimeter, hull_area = cv2.arcLength(hull, True), cv2.contourArea(hull)
        if hull_area > _MAX_HULL_RATIO * cv2.contourArea(contour):
            continue
        polygon = cv2.approxPolyDP(hull, _TIGHT_FIT * perimeter, True)
        if len(polygon) > 4:
            polygon = cv2.approxPolyDP(hull, _LOOSE_FIT * perimeter, True)
        if len(polygon) == 4 and cv2.contourArea(polygon) + rounding_px2 > _MIN_FILL * hull_area:
            quads.append(polygon[:, 0])
    return np.array(quads[:_MAX_QUADS], dtype=float).reshape(-1, 4, 2)


def _have_fellows(quads: Floats, max_ratio: float) -> Bools:
    centres = quads.mean(axis=1)
    radii = np.linalg.norm(quads - centres[:, None], axis=2).max(axis=1)
    apart, smaller = np.linalg.norm(centres[:, None] - centres, axis=2), np.minimum(radii[:, None], radii)
    alike = np.maximum(radii[:, None], radii) < max_ratio * smaller
    return (alike & (apart > 0) & (apart < _MAX_FELLOW_RADII * smaller)).any(axis=1)


def _hold_light_marks(image: Image, quads: Floats) -> Bools:
    """A cheap test that spares most clutter the fitting of its edges."""
    inner = (grid_nodes(5, 5) - 2) / 8
    rim = np.array([[1, 0], [0, 1], [-1, 0], [0, -1]])
    greys = grey_at(
        image, np.nan_to_num(transform(quad_homographies(quads), np.vstack([inner, 0.43 * rim, 0.58 * rim])))
    )
    darkest, border, paper = greys.min(axis=1), greys[:, -8:-4].mean(axis=1), greys[:, -4:].mean(axis=1)
    brightest = greys[:, : len(inner)].max(axis=1)
    return (brightest - darkest > _MIN_MARK_SHARE * (paper - darkest)) & (brightest > border)


def fit_edges(image: Image, quads: Floats, reach_px: float, share: float = 0.09) -> Floats:
    """Move each side onto a step from dark to light within `reach_px`, or within that `share` of the quad."""
    if not len(quads):
        return quads
    along, across = np.linspace(-0.35, 0.35, 6), np.linspace(-1, 1, 9)
    sides = np.roll(quads, -1, axis=1) - quads
    middles = quads + sides / 2
    normals = sides[..., ::-1] * (1, -1) / np.maximum(np.linalg.norm(sides, axis=2, keepdims=True), 1e-9)
    depths = np.einsum("qsi,qsi->qs", middles - np.roll(middles, 2, axis=1), normals)
    reaches = normals * (np.sign(depths) * np.maximum(share * np.abs(depths), reach_px))[..., None]
    feet = middles[:, :, None] + along[:, None] * sides[:, :, None]
    profiles = grey_at(image, feet[:, :, :, None] + across[:, None] * reaches[:, :, None, None])
    weights = np.maximum(np.diff(profiles, axis=3), 0) ** 2
    offsets = weights @ ((across[1:] + across[:-1]) / 2) / (weights.sum(axis=3) + 1e-6)

    middles = middles + offsets.mean(axis=2)[..., None] * reaches
    sides = sides + (offsets @ along / (along @ along))[..., None] * reaches
    before, middles_before = np.roll(sides, 1, axis=1), np.roll(middles, 1, axis=1)
    with np.errstate(divide="ignore", invalid="ignore"):
        fitted = middles + (_cross(middles_before - middles, before) / _cross(sides, before))[..., None] * sides
    return np.where(np.isfinite(fitted), fitted, quads)


def _cross(a: Floats, b: Floats) -> Floats:
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]
