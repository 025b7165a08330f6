"""A quick search of a whole image for pieces of chessboard, of any size."""

from __future__ import annotations

from collections.abc import Iterator

import cv2
import numpy as np
from scipy.spatial import cKDTree

from hybrid_calib_ros.arrays import Floats, Image, Ints
from hybrid_calib_ros.targets.lattices.lattice import Lattice, assemble, nearest_in_each_direction
from hybrid_calib_ros.targets.lattices.search import IsFree

_MAX_PEAKS = 8_000
_MAX_CANDIDATES = 1_500
_NEIGHBOURS = 14  # enough to reach across squares that are four times as long as they are wide
_RESPONSE_PER_GREY_LEVEL = 9.0  # the root of the response of a sharp, square corner
_SURE_CONTRAST = 40  # grey levels that no amount of grain rules out
_RING_ANGLES = np.arange(12) * np.pi / 6
_RING = 2.6 * np.column_stack([np.cos(_RING_ANGLES), np.sin(_RING_ANGLES)])


def saddle_lattices(level: Image, scale: float, is_free: IsFree) -> Iterator[Lattice]:
    """Lattices of corners in the image's pixels, good to about a pixel of this level of it."""
    smooth = cv2.GaussianBlur(level, (3, 3), 0)
    # Shrinking averages the noise away, so fainter corners can be told from it.
    candidates = _candidates(smooth, min_contrast=3.0 if scale > 1 else 7.0)
    free = is_free(candidates[0])
    points, light_angles, contrasts = (each[free] for each in candidates)
    if len(points) >= 4:
        for lattice, _ in assemble(points, _links(smooth, points, light_angles, contrasts), most=3):
            yield Lattice(lattice.nodes, (lattice.pixels + 0.5) * scale - 0.5)


def _quick_greys(image: Image, pixels: Floats) -> Floats:
    """`grey_at` for (N, K, 2) pixels, several times as fast. Its rounding only bears on where the refinement starts."""
    if not pixels.size:
        return np.zeros(pixels.shape[:2])
    places = np.ascontiguousarray(pixels, np.float32)
    return cv2.remap(image, places, None, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE).astype(np.float32)


def _candidates(smooth: Image, min_contrast: float) -> tuple[Floats, Floats, Floats]:
    """Saddles of the brightness: positions (N, 2), the direction of their light areas, and their contrast."""
    xx, xy, yy = (cv2.Sobel(smooth, cv2.CV_16S, dx, 2 - dx, ksize=5) for dx in (2, 1, 0))
    # Sixteen bits halve the memory traffic. The response is only used to find peaks, and saturates past any image's.
    response = cv2.subtract(cv2.multiply(xy, xy, scale=1 / 256), cv2.multiply(xx, yy, scale=1 / 256))
    # Noise and fine texture have saddles everywhere. The quietest part of the image shows how strong those get.
    grain = 15 * float(np.percentile(np.abs(xy[::7, ::7]), 25)) / _RESPONSE_PER_GREY_LEVEL
    floor = (_RESPONSE_PER_GREY_LEVEL * np.clip(grain, min_contrast, _SURE_CONTRAST)) ** 2 / 256
    strong = cv2.threshold(response, floor, 0, cv2.THRESH_TOZERO)[1]
    peaks = np.flatnonzero((strong == cv2.dilate(strong, np.ones((5, 5), np.uint8))) & (strong > 0))
    if len(peaks) > _MAX_PEAKS:
        strengths = response.ravel()[peaks]
        peaks = peaks[strengths > np.partition(strengths, -_MAX_PEAKS)[-_MAX_PEAKS]]
    height, width = smooth.shape
    rows, columns = np.divmod(peaks, width)
    peaks = peaks[(rows > 1) & (rows < height - 2) & (columns > 1) & (columns < width - 2)]

    # One Newton step leads to where the brightness is level. At an L-shaped corner there is no such place nearby.
    a, b, c = (plane.ravel()[peaks] / 64 for plane in (xx, xy, yy))
    grey = smooth.ravel()
    slope_x, slope_y = (
        sum(share * (grey[peaks + side + step].astype(float) - grey[peaks + side - step]) for side, share in rows_of)
        for step, rows_of in (
            (1, ((-width, 0.125), (0, 0.25), (width, 0.125))),
            (width, ((-1, 0.125), (0, 0.25), (1, 0.125))),
        )
    )
    steps = np.column_stack([c * slope_x - b * slope_y, a * slope_y - b * slope_x]) / (b * b - a * c)[:, None]
    near = np.abs(steps).max(axis=1, initial=0) < 2
    points = np.column_stack(np.divmod(peaks[near], width)[::-1]) + 0.85 * steps[near]

    ring = _quick_greys(smooth, points[:, None] + _RING)
    ring -= ring.mean(axis=1, keepdims=True)
    wave = ring @ np.exp(2j * _RING_ANGLES) / len(_RING)
    share = 2 * np.abs(wave) ** 2 / ((ring**2).mean(axis=1) + 1e-6)
    best = np.flatnonzero(share > 0.6)
    best = best[np.argsort(-np.abs(wave[best]), kind="stable")[:_MAX_CANDIDATES]]
    if len(best):  # a flat-topped peak is found more than once
        best = np.delete(best, cKDTree(points[best]).query_pairs(2.0, output_type="ndarray")[:, 1])
    return points[best], np.angle(wave[best]) / 2, 4 * np.abs(wave[best])


def _links(smooth: Image, points: Floats, light_angles: Floats, contrasts: Floats) -> Ints:
    """Join each corner to the nearest one along each of its four edges.

    However skewed the squares, the middles of a corner's light and dark areas are at right angles. They cut its
    surroundings into four sectors with one edge each, and the sector tells which side of that edge is the light one.
    """
    count = len(points)
    ends = cKDTree(points).query(points, k=min(count, _NEIGHBOURS + 1))[1][:, 1:]
    starts, ends = np.repeat(np.arange(count), ends.shape[1]), ends.ravel()
    spans = points[ends] - points[starts]
    angles = np.arctan2(spans[:, 1], spans[:, 0])
    sectors, far_sectors = (np.floor((angles - light_angles[at]) / (np.pi / 2)).astype(int) for at in (starts, ends))
    weaker, stronger = np.minimum(contrasts[starts], contrasts[ends]), np.maximum(contrasts[starts], contrasts[ends])
    pairs = np.flatnonzero(((sectors + far_sectors) % 2 == 1) & (stronger < 4 * weaker))

    for along in (0.5, 0.25, 0.75, 0.37, 0.63):
        span = spans[pairs]
        length = np.hypot(span[:, 0], span[:, 1])
        # Far enough from the chord to clear a curved edge, and near enough to stay within a flattened square.
        to_dark = span[:, ::-1] * [-1, 1] * ((0.07 + 1.0 / length) * (1 - 2 * (sectors[pairs] % 2)))[:, None]
        middle = points[starts[pairs]] + along * span
        light, dark = _quick_greys(smooth, np.stack([middle - to_dark, middle + to_dark], axis=1)).T
        pairs = pairs[light - dark > 0.4 * weaker[pairs]]
    return nearest_in_each_direction(count, starts[pairs], ends[pairs], sectors[pairs] % 4)
