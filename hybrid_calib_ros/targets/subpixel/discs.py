"""Measuring the image of a printed disc, and finding the image of its centre, which is not the same point."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hybrid_calib_ros.arrays import Bools, Floats, Image
from hybrid_calib_ros.targets.subpixel.sampling import grey_at, in_frame

_ACROSS_EDGE = np.linspace(-1, 1, 13)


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

    `axes` (N, 2, 2) are the steps to a disc's nearest neighbours in pixels, and `radius` is a share of that step. Each
    ray from the centre takes its own levels of ink and paper, so uneven light does not move the outline. With
    `compare`, the discs are a whole board's, and each must also be like the rest.
    """
    centres, shapes = starts, axes * radius
    expected_areas = np.pi * np.abs(np.linalg.det(shapes))
    room = min(0.6, 0.5 / radius - 1 + 0.15)  # in radii: a little past halfway to the next disc
    for rays, band_px in ((16, np.inf), (24, 12.0), (96, 5.0)):
        spokes = circle(rays) @ shapes.transpose(0, 2, 1)
        lengths = np.linalg.norm(spokes, axis=2)
        band = band_px * max(1, max(image.shape) / 2000) / (lengths.min(axis=1, keepdims=True) + 1e-9)
        band = np.minimum(np.maximum(band, 0.15), room)
        along = 1 + band[..., None] * _ACROSS_EDGE
        greys = grey_at(image, centres[:, None, None] + spokes[:, :, None] * along[..., None])
        if rays == 16:  # the start may be so far off that a ray begins on paper or ends on ink
            ink, paper = np.percentile(greys, (15, 85), axis=(1, 2))[..., None]
        else:
            ends = np.stack([greys[..., :2], greys[..., -2:]]).mean(axis=3)
            ink, paper = ends @ _round_average(rays, rays // 24)
        contrast = np.maximum(paper - ink, 1e-3)
        inked = np.clip((paper - greys.mean(axis=2)) / contrast, 0, 1)
        edge = 1 + band * (2 * inked - 1) * len(_ACROSS_EDGE) / (len(_ACROSS_EDGE) - 1)
        outlines = centres[:, None] + spokes * edge[..., None]
        centres, shapes, areas = ellipses_of(outlines)

    # A lens bends a large disc into an egg, which is the third harmonic of its radius. Higher ones are no disc's.
    radii = np.linalg.norm((outlines - centres[:, None]) @ np.linalg.inv(shapes), axis=2)
    waves = np.abs(np.fft.rfft(radii, axis=1)) / radii.shape[1]
    noise = np.median(waves[:, 10:20] ** 2, axis=1)
    roughness = np.sqrt(2 * np.maximum((waves[:, 4:10] ** 2).sum(axis=1) - 25 * noise, 0))
    valid = (roughness < 0.015 + 0.08 / np.maximum(lengths.min(axis=1), 1)) & (waves[:, 3] < 0.04)
    valid &= np.abs(np.log(np.maximum(areas, 1e-9) / (expected_areas + 1e-9))) < 0.5
    valid &= contrast.min(axis=1) > np.maximum(2, 0.5 * np.median(contrast, axis=1))
    valid &= in_frame(image, outlines, 1.5).all(axis=1)
    if compare and valid.any():  # a finger or a speck leaves a disc rougher or paler than the board's others
        ripple, depth = np.linalg.norm(waves[:, 4:10], axis=1), contrast.mean(axis=1) / (paper.mean(axis=1) + 1)
        valid &= ripple < 0.004 + 3 * np.median(ripple[valid]) + 0.03 / np.maximum(lengths.min(axis=1), 1)
        valid &= depth > 0.5 * np.median(depth[valid])
    return Discs(centres, areas, valid)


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
    return min(float(radius), 0.49) if radius > 0 else None
