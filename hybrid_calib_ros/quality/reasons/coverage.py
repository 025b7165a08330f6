"""Reasons about where in the image the board was."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import product

import numpy as np

from hybrid_calib_ros.basics.arrays import rms
from hybrid_calib_ros.quality.reasons.finding import Finding
from hybrid_calib_ros.quality.reasons.measures import Measures, without
from hybrid_calib_ros.quality.stated_error import rough
from hybrid_calib_ros.solver.pipeline import Solution
from hybrid_calib_ros.solver.stages.intrinsics import distances_px
from hybrid_calib_ros.solver.standards import LEAST_COVERED_SHARE
from hybrid_calib_ros.text.words import listed

OFF_CENTRE_SHARE = 0.12  # of a side; a sensor is mounted far better, and a wrong image size is off by more
_MOST_JOINS = 3  # that one piece of advice names


def findings(measures: Measures) -> Iterator[Finding]:
    yield from _uncovered(measures)
    yield from _off_centre(measures)
    yield from _disconnected(measures.solution)


def _uncovered(measures: Measures) -> Iterator[Finding]:
    error, regions = measures.error, measures.solution.regions
    if error.rest_px is None:
        return
    is_low = error.covered_share < LEAST_COVERED_SHARE
    if not is_low and error.whole_px <= error.covered_px + measures.tolerance_px:
        return
    level = measures.level_at(without(error.whole_px, measures.lens_doubt_px))
    message = (
        f"The board covered only {error.covered_share:.0%} of the image; the rest is extrapolated, with an error of "
        f"{rough(error.rest_px)} px."
    )
    if apart_px := _camera_info_astray_px(measures):
        level = "weak"
        message += f" CameraInfo's model is {rough(apart_px)} px from the table there."
    yield Finding("uncovered", level, message, views=f"views at the {listed(regions.barest_places())} of the image")


def _camera_info_astray_px(measures: Measures) -> float | None:
    """The model's distance from the table where the board never was, if that costs the whole image a tolerance.

    The stated error is the table's. Most users get the model, and where the two part, one of them is wrong.
    """
    regions, result = measures.solution.regions, measures.result
    rest = regions.centres(regions.lit & ~regions.covered)
    apart_px = rms(distances_px(result.parametric, measures.solution.fit.rays(rest), rest))
    added_px = without(apart_px, result.scores[result.parametric_name].rms_to_generic_px)
    return apart_px if added_px * np.sqrt(1 - regions.covered_share) > measures.tolerance_px else None


def _off_centre(measures: Measures) -> Iterator[Finding]:
    centre, size = measures.solution.fit.estimate.lens.centre, measures.result.image_size
    surely_off_px = np.abs(centre - np.divide(size, 2)) - 2 * measures.uncertainty.centre_px
    if (surely_off_px / size > OFF_CENTRE_SHARE).any():
        message = "The lens's centre, at ({:.0f}, {:.0f}), is far from the middle of the {}x{} image."
        advice = "Unless the image is cropped, check the image size."
        yield Finding("off_centre", "good", message.format(*centre, *size), advice)


def _disconnected(solution: Solution) -> Iterator[Finding]:
    corners = solution.fit.bundle.corners
    middles = dict(zip(corners.names, corners.sums(corners.pixels) / corners.counts[:, None], strict=True))
    groups = [used for part in solution.components if (used := [name for name in part if name in middles])]
    if len(groups) < 2:
        return
    joins = []
    for group in groups[1 : 1 + _MOST_JOINS]:
        a, b = min(product(group, groups[0]), key=lambda pair: np.hypot(*middles[pair[0]] - middles[pair[1]]))
        (place,) = solution.regions.place((middles[a] + middles[b])[None] / 2)
        joins.append(f"between {a} and {b} ({place})")
    message = f"The views fall into {len(groups)} groups that do not overlap; only the lens model ties them."
    yield Finding("disconnected", "good", message, views=f"a view {listed(joins)}")
