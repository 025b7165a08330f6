"""Measuring the image of a printed disc, and finding the image of its centre, which is not the same point."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hybrid_calib_ros.basics.arrays import Bools, Floats, Image
from hybrid_calib_ros.targets.quantiles import median
from hybrid_calib_ros.targets.subpixel.sampling import grey_at, grey_at_xy, in_frame

MAX_RADIUS = 0.49  # of the step to the next disc; at a half they touch
_BORDER_PX = 1.5  # an outline nearer to the image's border has no paper beyond it
_ACROSS_EDGE = np.linspace(-1, 1, 13)
_FIRST_RAYS, _RAYS = 16, 96
_TRACES = ((_FIRST_RAYS, np.inf), (24, 12.0), (_RAYS, 5.0))  # rays, and the band in pixels to each side of the edge
_NARROW_BAND_PX = 3.0  # still spans a sharp edge, and takes in less of a mottled disc's inside
_MIN_BAND, _MAX_BAND = 0.15, 0.6  # in radii
# The next are in radii too, each with pixels that add to it for a small disc. A square's roughness is 0.1.
_MAX_ROUGHNESS, _MAX_ROUGHNESS_PX = 0.015, 0.08
_CLEAN_RIPPLE, _CLEAN_RIPPLE_PX = 0.004, 0.03
_MOTTLED_ROUGHNESS = 0.03  # what etched discs add at the most, in an endoscope's photographs
_MAX_SQUARENESS = 0.8  # a square has nearly 1, and a random ripple about 0.5
_MAX_EGG = 0.04
_MAX_LOG_AREA_RATIO = 0.5
_TIMES_TYPICAL = 3  # how much rougher than the median of its board a disc may be
_MIN_CONTRAST, _MIN_CONTRAST_SHARE = 2, 0.5  # grey levels, and of the median round the disc or over the board
_MIN_MOTTLED_CONTRAST_SHARE = 0.3


def circle(count: int) -> Floats:
    """(count, 2) points on the unit circle, clockwise in the image."""
    angles = (np.arange(count) + 0.25) * 2 * np.pi / count
    return np.column_stack([np.cos(angles), np.sin(angles)])


def _round_average(count: int, reach: int) -> Floats:
    """(count, count) averages values on a ring with their neighbours, `reach` of them to either side."""
    apart = np.abs(np.arange(count)[:, None] - np.arange(count))
    return (np.minimum(apart, count - apart) <= reach) / (2 * reach + 1)


def ellipses_of(polygons: Floats) -> tuple[Floats, Floats, Floats]:
    """The ellipses with the moments of clockwise polygons (N, K, 2): centres (N, 2), shapes (N, 2, 2), areas (N,).

    A shape is the symmetric matrix that maps the unit circle onto the ellipse.
    """
    origin = polygons.mean(axis=1)
    here = polygons - origin[:, None]
    ahead = np.roll(here, -1, axis=1)
    slices = (here[..., 0] * ahead[..., 1] - here[..., 1] * ahead[..., 0]) / 2
    areas = slices.sum(axis=1)
    shares = (slices / np.where(np.abs(areas) > 1e-9, areas, 1)[:, None])[..., None]
    centres = (shares * (here + ahead)).sum(axis=1) / 3
    moments = sum((shares * part).transpose(0, 2, 1) @ part for part in (here, ahead, here + ahead)) / 12
    values, vectors = np.linalg.eigh(moments - centres[:, :, None] * centres[:, None])
    shapes = (vectors * 2 * np.sqrt(np.maximum(values, 1e-4))[:, None]) @ vectors.transpose(0, 2, 1)
    return origin + centres, shapes, areas


@dataclass(frozen=True, eq=False)
class Discs:
    """The `centroids` (N, 2) and `areas` (N,) of dark blobs in pixels, and which are `valid` (N,) images of a disc."""

    centroids: Floats
    areas: Floats
    valid: Bools


def measure_discs(image: Image, starts: Floats, axes: Floats, radius: float, *, compare: bool = False) -> Discs:
    """Trace the discs near `starts` (N, 2).

    `axes` (N, 2, 2) are the steps to a disc's nearest neighbours in pixels, and `radius` is a share of that step. With
    `compare`, the discs are a whole board's, and each must also be like the rest.
    """
    centres, shapes = starts, axes * radius
    expected_areas = np.pi * np.abs(np.linalg.det(shapes))
    room = min(_MAX_BAND, 0.5 / radius - 1 + _MIN_BAND)  # in radii: a little past halfway to the next disc
    for rays, band_px in _TRACES:
        trace = _Trace(image, centres, shapes, rays, band_px, room)
        centres, shapes = trace.centres, trace.shapes
    valid = trace.are_blobs(expected_areas, _MIN_CONTRAST_SHARE)
    if valid.any() and median((trace.ripple - trace.clean_ripple)[valid]) > 0:
        narrow = _Trace(image, centres, shapes, _RAYS, _NARROW_BAND_PX, room)
        if median(narrow.ripple[valid]) < median(trace.ripple[valid]):
            trace, valid = narrow, narrow.are_blobs(expected_areas, _MIN_MOTTLED_CONTRAST_SHARE)

    excess = trace.roughness - _MAX_ROUGHNESS - _MAX_ROUGHNESS_PX / trace.radii_px
    valid &= excess < _MOTTLED_ROUGHNESS
    if compare and valid.any() and median(excess[valid]) > 0:
        valid &= median(trace.squareness[valid]) < _MAX_SQUARENESS
    if compare and valid.any():  # a finger or a speck leaves a disc rougher or paler than the board's others
        valid &= trace.ripple < trace.clean_ripple + _TIMES_TYPICAL * median(trace.ripple[valid])
        depth = trace.contrast.mean(axis=1) / (trace.paper.mean(axis=1) + 1)
        valid &= depth > _MIN_CONTRAST_SHARE * median(depth[valid])
    return Discs(trace.centres, trace.areas, valid)


class _Trace:
    """The outlines of the dark blobs that lie about on given ellipses, and the ellipses that fit them.

    Each ray from a centre takes its own levels of ink and paper, so uneven light does not move the outline.
    """

    def __init__(self, image: Image, centres: Floats, shapes: Floats, rays: int, band_px: float, room: float) -> None:
        spokes = circle(rays) @ shapes.transpose(0, 2, 1)
        shortest_px = np.hypot(spokes[..., 0], spokes[..., 1]).min(axis=1)
        band = band_px * max(1, max(image.shape) / 2000) / (shortest_px[:, None] + 1e-9)  # large images blur more
        band = np.minimum(np.maximum(band, _MIN_BAND), room)
        along = 1 + _ACROSS_EDGE[:, None, None] * band
        greys = grey_at_xy(image, *(centres[:, axis, None] + spokes[..., axis] * along for axis in (0, 1)))
        if rays == _FIRST_RAYS:  # the start may be so far off that a ray begins on paper or ends on ink
            ink, self.paper = np.percentile(greys, (15, 85), axis=(0, 2))[..., None]
        else:
            ends = np.array([greys[0] + greys[1], greys[-2] + greys[-1]]) / 2
            ink, self.paper = ends @ _round_average(rays, rays // 24)
        self.contrast = np.maximum(self.paper - ink, 1e-3)
        inked = np.clip((self.paper - greys.mean(axis=0)) / self.contrast, 0, 1)
        edge = 1 + band * (2 * inked - 1) * len(_ACROSS_EDGE) / (len(_ACROSS_EDGE) - 1)
        self._image, self._outlines = image, centres[:, None] + spokes * edge[..., None]
        self.centres, self.shapes, self.areas = ellipses_of(self._outlines)
        self.radii_px = np.maximum(shortest_px, 1)
        self.clean_ripple = _CLEAN_RIPPLE + _CLEAN_RIPPLE_PX / self.radii_px

    @cached_property
    def _waves(self) -> Floats:
        """(N, H) the harmonics of the radius. A lens makes an egg, which is the third; higher ones are no disc's."""
        radii = np.linalg.norm((self._outlines - self.centres[:, None]) @ np.linalg.inv(self.shapes), axis=2)
        return np.abs(np.fft.rfft(radii, axis=1)) / radii.shape[1]

    @cached_property
    def ripple(self) -> Floats:
        return np.linalg.norm(self._waves[:, 4:10], axis=1)

    @property
    def roughness(self) -> Floats:
        """The RMS of the ripple, less all that noise could have made of it, which the yet higher harmonics show."""
        noise = np.median(self._waves[:, 10:20] ** 2, axis=1)
        return np.sqrt(2 * np.maximum(self.ripple**2 - 25 * noise, 0))

    @property
    def squareness(self) -> Floats:
        """The share of the ripple that goes round four times."""
        return self._waves[:, 4] / (self.ripple + 1e-9)

    def are_blobs(self, expected_areas: Floats, min_contrast_share: float) -> Bools:
        """Which are whole, of the expected size, and edged all round."""
        valid = np.abs(np.log(np.maximum(self.areas, 1e-9) / (expected_areas + 1e-9))) < _MAX_LOG_AREA_RATIO
        faintest = np.maximum(_MIN_CONTRAST, min_contrast_share * np.median(self.contrast, axis=1))
        valid &= (self.contrast.min(axis=1) > faintest) & (self._waves[:, 3] < _MAX_EGG)
        return valid & in_frame(self._image, self._outlines, _BORDER_PX).all(axis=1)


def centre_and_outline(radius: float) -> Floats:
    """(K, 2) steps from a disc's centre: none, and then round its outline."""
    return np.r_[np.zeros((1, 2)), radius * circle(48)]


def centroid_offsets(projected: Floats) -> Floats:
    """(N, 2) pixels from each disc's centre to its centroid, given the images (N, K, 2) of `centre_and_outline`.

    Perspective gives the nearer half of a disc more of the area, and a lens bends it. Rows with a NaN give NaN.
    """
    whole = np.isfinite(projected).all(axis=(1, 2))
    offsets = np.full((len(projected), 2), np.nan)
    offsets[whole] = ellipses_of(projected[whole, 1:])[0] - projected[whole, 0]
    return offsets


def are_light(image: Image, centres: Floats, axes: Floats) -> bool:
    """Whether the discs at `centres` (N, 2) are lighter than the middles of the cells that `axes` (N, 2, 2) span."""
    between = centres[:, None] + np.array([[1, 1], [-1, -1], [1, -1], [-1, 1]]) / 2 @ axes.transpose(0, 2, 1)
    return bool(2 * np.count_nonzero(grey_at(image, centres)[:, None] > grey_at(image, between)) > 4 * len(centres))


def printed_radius(image: Image, centres: Floats, axes: Floats) -> float | None:
    """The rough radius of the discs at `centres` (N, 2), as a share of the steps `axes` (N, 2, 2) between them."""
    if not len(centres):
        return None
    radii = np.linspace(0, 0.5, 51)
    spokes = circle(8) @ axes.transpose(0, 2, 1)
    profile = np.median(grey_at(image, centres[:, None, None] + spokes[:, :, None] * radii[:, None]), axis=(0, 1))
    radius = radii[np.argmax(profile > (profile[0] + profile.max()) / 2)]
    return min(float(radius), MAX_RADIUS) if radius > 0 else None
