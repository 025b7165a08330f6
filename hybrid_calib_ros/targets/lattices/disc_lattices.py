"""A quick search of a whole image for lattices of dark or of light ellipses, of any size."""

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
from hybrid_calib_ros.targets.subpixel.discs import ellipses_of

_SURE_CONTRAST = 40  # grey levels that no amount of grain rules out
_MIN_CONTRAST, _MIN_SHRUNK_CONTRAST = 10, 6  # grey levels; shrinking averages the noise away
_GRAIN_PER_DECILE = 1.8  # from the range of the flattest tenth of the image to one that noise seldom reaches
_MIN_OUTLINE_PX, _MAX_OUTLINE_PX = 8, 600  # a longer one is found at a coarser level
_MAX_WOBBLE, _MAX_WOBBLE_PX = 0.05, 0.3  # of an ellipse's radius, and for whole pixels; a square has 0.1
_MAX_ELONGATION = 6  # a disc tilted by 80 degrees
_MAX_LOG_AREA_RATIO = 1.3  # between neighbours, which differ most at a fisheye's rim
_MAX_OFF_SQUARE = 0.3  # in quarter turns; a diagonal neighbour is off by 0.5
_MAX_STEP_RATIO, _MAX_STEP_RADII = 1.6, 25  # the next disc but one is twice as far as the nearest
_OUTLINE_POINTS = 24
_MAX_OUTLINES = 5_000
_MIN_AREA_PX, _MIN_HOLE_AREA_PX = 3, 10  # within the outlines of a disc three pixels wide
_NEIGHBOURS = 12


def disc_lattices(level: Image, scale: float, is_free: IsFree) -> Iterator[tuple[Lattice, Floats, bool]]:
    """Lattices of rough centres, with their ellipses' areas (N,) in the image's pixels, and whether they are light."""
    outlines = _outlines(cv2.GaussianBlur(level, (3, 3), 0), _MIN_SHRUNK_CONTRAST if scale > 1 else _MIN_CONTRAST)
    # OpenCV runs anticlockwise round a dark blob, and clockwise round a hole in one, which is a light blob.
    ahead = np.roll(outlines, -1, axis=1)
    areas = (outlines[..., 0] * ahead[..., 1] - outlines[..., 1] * ahead[..., 0]).sum(axis=1) / 2
    for light in (False, True):
        polygons = outlines[areas > _MIN_HOLE_AREA_PX] if light else outlines[areas < -_MIN_AREA_PX, ::-1]
        polygons = polygons[is_free(polygons.mean(axis=1))]
        if len(polygons) < 4:
            continue
        centres, shapes = _ellipses(polygons)
        # An outline runs through the centres of the dark pixels: half a pixel inside a blob, or outside a hole.
        shapes += (-0.45 if light else 0.45) * np.eye(2)
        if len(centres) >= 4:
            for lattice, members in assemble(centres, _links(centres, shapes)):
                disc_areas = np.pi * np.linalg.det(shapes[members]) * scale**2
                yield Lattice(lattice.nodes, (lattice.pixels + 0.5) * scale - 0.5), disc_areas, light


def _outlines(smooth: Image, min_contrast: int) -> Floats:
    """(N, K, 2) polygons along which the image is halfway between the ink and the paper nearby."""
    height, width = smooth.shape
    small = cv2.resize(smooth, (max(1, width // 2), max(1, height // 2)), interpolation=cv2.INTER_AREA)
    around = np.ones((13, 13), np.uint8)
    paper, ink = cv2.dilate(small, around), cv2.erode(small, around)
    middle = cv2.addWeighted(paper, 0.5, ink, 0.5, 0)
    contrast = cv2.subtract(paper, ink)
    # The flattest part of the image shows what noise alone does, which would else give blobs by the thousand.
    grain = min(_GRAIN_PER_DECILE * quantile(contrast[::5, ::5], 0.1), _SURE_CONTRAST)
    middle[contrast < max(min_contrast, grain)] = 0
    dark = cv2.compare(smooth, cv2.resize(middle, (width, height), interpolation=cv2.INTER_NEAREST), cv2.CMP_LT)
    contours = cv2.findContours(dark, cv2.RETR_LIST, cv2.CHAIN_APPROX_NONE)[0]
    outlines = [one for one in contours if _MIN_OUTLINE_PX <= len(one) < _MAX_OUTLINE_PX]
    if not outlines:
        return np.zeros((0, _OUTLINE_POINTS, 2))
    outlines = sorted(outlines, key=len, reverse=True)[:_MAX_OUTLINES]
    lengths = np.array([len(one) for one in outlines])
    picks = (lengths.cumsum() - lengths)[:, None] + lengths[:, None] * np.arange(_OUTLINE_POINTS) // _OUTLINE_POINTS
    return np.concatenate(outlines)[picks, 0].astype(float)


def _ellipses(polygons: Floats) -> tuple[Floats, Floats]:
    """Centres (N, 2) and shapes (N, 2, 2) of those clockwise polygons that are ellipses."""
    centres, shapes, _ = ellipses_of(polygons)
    offsets = polygons - centres[:, None]
    radii = np.linalg.norm(offsets @ np.linalg.inv(shapes), axis=2)
    short, long = np.linalg.eigvalsh(shapes).T
    elliptical = (radii.std(axis=1) < _MAX_WOBBLE + _MAX_WOBBLE_PX / short) & (long < _MAX_ELONGATION * short + 2)
    elliptical &= short > 0.5
    return centres[elliptical], shapes[elliptical]


def _links(centres: Floats, shapes: Floats) -> Ints:
    """Join each disc to its four neighbours.

    A disc's ellipse shows how the board is foreshortened there. With that undone, the neighbours are the nearest
    discs, at right angles to each other.
    """
    count = len(centres)
    ends = cKDTree(centres).query(centres, k=min(count, _NEIGHBOURS + 1))[1][:, 1:]
    spans = np.linalg.solve((shapes[:, None] + shapes[ends]) / 2, (centres[ends] - centres[:, None])[..., None])
    spans = spans[..., 0, 0] + 1j * spans[..., 1, 0]  # in disc radii
    sizes = np.log(np.linalg.det(shapes))
    distances = np.where(np.abs(sizes[ends] - sizes[:, None]) < _MAX_LOG_AREA_RATIO, np.abs(spans), np.inf)
    order = np.argsort(distances, axis=1, kind="stable")
    ends, spans, distances = (np.take_along_axis(array, order, axis=1) for array in (ends, spans, distances))
    quarters = np.angle(spans * spans[:, :1].conj()) / (np.pi / 2)
    fits = np.abs(quarters - np.rint(quarters)) < _MAX_OFF_SQUARE
    fits &= distances < np.minimum(_MAX_STEP_RATIO * distances[:, :1], _MAX_STEP_RADII)
    return nearest_in_each_direction(count, np.nonzero(fits)[0], ends[fits], np.rint(quarters[fits]).astype(int) % 4)
