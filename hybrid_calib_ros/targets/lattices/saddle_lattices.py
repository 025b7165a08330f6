"""A quick search of a whole image for pieces of chessboard, of any size."""

from __future__ import annotations

from collections.abc import Iterator

import cv2
import numpy as np
from scipy.spatial import cKDTree

from hybrid_calib_ros.basics.arrays import Floats, Image, Ints
from hybrid_calib_ros.targets.lattices.assembly import assemble, nearest_in_each_direction
from hybrid_calib_ros.targets.lattices.lattice import Lattice
from hybrid_calib_ros.targets.lattices.search import IsFree
from hybrid_calib_ros.targets.quantiles import quantile

_MAX_PEAKS, _MAX_CANDIDATES = 8_000, 1_500  # these bound the time that clutter can take
_NEIGHBOURS = 14  # enough to reach across squares that are four times as long as they are wide
_RESPONSE_PER_GREY_LEVEL = 9.0  # the root of the response of a sharp, square corner
_SURE_CONTRAST = 40  # grey levels that no amount of grain rules out
_MIN_CONTRAST, _MIN_SHRUNK_CONTRAST = 7.0, 3.0  # grey levels; shrinking averages the noise away
_GRAIN_PER_QUARTILE = 15  # a normal noise's lower quartile is a third of its deviation, so this is 5 deviations
_MIN_WAVE_SHARE = 0.6  # of the variance round a corner; two sharp edges at right angles give 0.81
_MAX_CONTRAST_RATIO = 4  # between neighbouring corners, as across a shadow's edge
_MIN_EDGE_SHARE = 0.4  # of its corners' contrast, that an edge keeps all along
_RING_ANGLES = np.arange(12) * np.pi / 6
_RING = (2.6 * np.exp(1j * _RING_ANGLES)).astype(np.complex64)[:, None]  # fits within the smallest squares
_WAVE = (np.array([np.cos(2 * _RING_ANGLES), np.sin(2 * _RING_ANGLES)]) / len(_RING)).astype(np.float32)
_SOBEL_X = np.array([-1, 0, 1, -2, 0, 2, -1, 0, 1], np.float32) / 8
_SOBEL = np.array([_SOBEL_X, _SOBEL_X.reshape(3, 3).T.ravel()])


def saddle_lattices(level: Image, scale: float, is_free: IsFree) -> Iterator[Lattice]:
    """Lattices of corners in the image's pixels, good to about a pixel of this level of it."""
    smooth = cv2.GaussianBlur(level, (3, 3), 0)
    points, waves = _candidates(smooth, _MIN_SHRUNK_CONTRAST if scale > 1 else _MIN_CONTRAST)
    pixels = np.column_stack([points.real, points.imag]).astype(float)
    free = is_free(pixels)
    if np.count_nonzero(free) >= 4:
        for lattice, _ in assemble(pixels[free], _links(smooth, points[free], waves[free])):
            yield Lattice(lattice.nodes, (lattice.pixels + 0.5) * scale - 0.5)


def _quick_greys(image: Image, points: Floats) -> Floats:
    """`grey_at` for a few long rows of complex points. Its rounding only bears on where the refinement starts."""
    if not points.size:
        return np.zeros(points.shape, np.float32)
    places = np.ascontiguousarray(points, np.complex64).view(np.float32).reshape(*points.shape, 2)
    return cv2.remap(image, places, None, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE).astype(np.float32)


def _candidates(smooth: Image, min_contrast: float) -> tuple[Floats, Floats]:
    """Saddles of the brightness, as points x + iy (N,), and the wave (N,) that goes twice round each.

    A wave's length is a quarter of the contrast, and its angle is twice the direction of the light areas.
    """
    xx, xy, yy = (cv2.Sobel(smooth, cv2.CV_16S, dx, 2 - dx, ksize=5) for dx in (2, 1, 0))
    # Sixteen bits halve the memory traffic. The response is only used to find peaks, and saturates past any image's.
    response = cv2.subtract(cv2.multiply(xy, xy, scale=1 / 256), cv2.multiply(xx, yy, scale=1 / 256))
    # Noise and fine texture have saddles everywhere. The quietest part of the image shows how strong those get.
    grain = _GRAIN_PER_QUARTILE * quantile(np.abs(xy[::7, ::7]), 0.25) / _RESPONSE_PER_GREY_LEVEL
    floor = (_RESPONSE_PER_GREY_LEVEL * min(max(grain, min_contrast), _SURE_CONTRAST)) ** 2 / 256
    highest = cv2.max(cv2.dilate(response, np.ones((5, 5), np.uint8)), int(floor) + 1)
    highest[:2] = highest[-2:] = highest[:, :2] = highest[:, -2:] = -(2**15)
    peaks = np.flatnonzero(response == highest)
    if len(peaks) > _MAX_PEAKS:
        strengths = response.ravel()[peaks]
        peaks = peaks[strengths > np.partition(strengths, -_MAX_PEAKS)[-_MAX_PEAKS]]

    # One Newton step leads to where the brightness is level. At an L-shaped corner there is no such place nearby.
    width = smooth.shape[1]
    a, b, c = (plane.ravel()[peaks] / np.float32(64) for plane in (xx, xy, yy))
    around = (np.array([[-width], [0], [width]]) + np.array([-1, 0, 1])).reshape(9, 1)
    slope_x, slope_y = _SOBEL @ smooth.ravel()[peaks + around].astype(np.float32)
    step_x, step_y = np.array([c * slope_x - b * slope_y, a * slope_y - b * slope_x]) / (b * b - a * c + 1e-9)
    near = np.flatnonzero(np.maximum(np.abs(step_x), np.abs(step_y)) < 2)
    rows, columns = np.divmod(peaks[near], width)
    points = (columns + 0.85 * step_x[near] + 1j * (rows + 0.85 * step_y[near])).astype(np.complex64)

    ring = _quick_greys(smooth, points + _RING)
    ring -= ring.mean(axis=0)
    cosine, sine = _WAVE @ ring
    power = cosine**2 + sine**2
    best = np.flatnonzero(2 * power > _MIN_WAVE_SHARE * ((ring**2).mean(axis=0) + 1e-6))
    best = best[np.argsort(-power[best], kind="stable")[:_MAX_CANDIDATES]]
    if len(best):  # a flat-topped peak is found more than once
        best = np.delete(best, _tree(points[best]).query_pairs(2.0, output_type="ndarray")[:, 1])
    return points[best], cosine[best] + 1j * sine[best]


def _tree(points: Floats) -> cKDTree:
    return cKDTree(points.view(np.float32).reshape(-1, 2), balanced_tree=False, compact_nodes=False)


def _links(smooth: Image, points: Floats, waves: Floats) -> Ints:
    """Join each corner to the nearest one along each of its four edges.

    However skewed the squares, the middles of a corner's light and dark areas are at right angles. They cut its
    surroundings into four sectors with one edge each, and the sector tells which side of that edge is the light one.
    """
    count, tree, contrasts = len(points), _tree(points), 4 * np.abs(waves)
    ends = tree.query(tree.data, k=min(count, _NEIGHBOURS + 1))[1][:, 1:]
    spans = points[ends] - points[:, None]
    # Doubling an angle, as the waves have, tells the even sectors from the odd ones.
    doubled, turned_back = spans * spans, waves.conj()
    odd, far_odd = (doubled * turned_back[:, None]).imag < 0, (doubled * turned_back[ends]).imag < 0
    weaker, stronger = np.minimum(contrasts[:, None], contrasts[ends]), np.maximum(contrasts[:, None], contrasts[ends])
    pairs = np.flatnonzero((odd != far_odd) & (stronger < _MAX_CONTRAST_RATIO * weaker))
    starts = pairs // ends.shape[1]
    ends, spans, odd, weaker = (each.ravel()[pairs] for each in (ends, spans, odd, weaker))

    # Far enough from the chord to clear a curved edge, and near enough to stay within a flattened square.
    to_dark = spans * (0.07 + 1 / np.abs(spans)) * np.where(odd, np.complex64(-1j), np.complex64(1j))
    kept = np.arange(len(pairs))
    for shares in ((0.5,), (0.25, 0.75), (0.37, 0.63)):
        middles = points[starts[kept]] + np.array(shares, np.float32)[:, None] * spans[kept]
        steps = _quick_greys(smooth, middles - to_dark[kept]) - _quick_greys(smooth, middles + to_dark[kept])
        kept = kept[steps.min(axis=0) > _MIN_EDGE_SHARE * weaker[kept]]
    sectors = np.floor((np.angle(spans[kept]) - np.angle(waves[starts[kept]]) / 2) / (np.pi / 2)).astype(int)
    return nearest_in_each_direction(count, starts[kept], ends[kept], sectors % 4)
