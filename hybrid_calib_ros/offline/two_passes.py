"""Solve, look again where the fitted lens expects the corners, and go on with those."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import Any, TypeVar

import numpy as np

from hybrid_calib_ros.basics.arrays import Progress
from hybrid_calib_ros.calibration import Calibration, calibrate, calibrate_revising
from hybrid_calib_ros.errors import CalibrationError, InputError
from hybrid_calib_ros.formats.image_sources.base import DamagedEnd, Frame
from hybrid_calib_ros.offline.search import FoundViews
from hybrid_calib_ros.offline.workers import map_in_order
from hybrid_calib_ros.records.observations import Observations, View
from hybrid_calib_ros.records.rig import Result
from hybrid_calib_ros.solver.pipeline import Projections
from hybrid_calib_ros.targets.base import Detection

Solved = TypeVar("Solved", bound=Result)
SecondPass = Callable[[FoundViews, Projections], Observations]

_FRAMES_WORTH_WORKERS = 8  # starting processes costs about as much as looking at a few frames


def calibrate_found(
    found: FoundViews,
    *,
    resamples: int = 0,
    threads: int | None = None,
    progress: Progress | None = None,
    **options: Any,
) -> Calibration:
    """`calibrate`, with its options, and with the second pass. The skipped photographs join `dropped`."""
    options |= {"resamples": resamples, "threads": threads, "progress": progress}

    def solve(second_pass: SecondPass) -> Calibration:
        return calibrate_revising(found.observations, partial(second_pass, found), found._start, **options)

    result = in_two_passes(solve, partial(calibrate, found.observations, **options), threads, progress)
    verdict = result.verdict
    if verdict.level != "failed":  # which gives its causes alone
        verdict = replace(verdict, reasons=verdict.reasons + found.remarks)
    return replace(result, dropped=found.skipped + result.dropped, verdict=verdict)


def in_two_passes(
    solve: Callable[[SecondPass], Solved],
    solve_once: Callable[[], Solved],
    threads: int | None,
    progress: Progress | None,
) -> Solved:
    """`solve` with the second pass, which must not cost the result that `solve_once` would have given without it."""
    revised = False

    def second_pass(found: FoundViews, projections: Projections) -> Observations:
        nonlocal revised
        observations = _with_missed_corners(found, projections, threads, progress)
        revised |= observations is not found.observations
        return observations

    try:
        result = solve(second_pass)
    except CalibrationError:
        if not revised:
            raise
        return solve_once()
    if revised and result.verdict.level == "failed":
        with suppress(CalibrationError):
            if (plain := solve_once()).verdict.level != "failed":
                return plain
    return result


def _with_missed_corners(
    found: FoundViews, projections: Projections, threads: int | None, progress: Progress | None
) -> Observations:
    """The views with the corners that the first pass missed. `found.observations` itself if nothing changed."""
    views = {view.name: view for view in found.observations.views}
    detections = {
        name: Detection(views[name].ids, views[name].board_points, views[name].pixels) for name in projections
    }
    wanted = {name for name, detection in detections.items() if found.target.can_improve(detection)}
    if not wanted:
        return found.observations

    def recover(frame: Frame) -> View:
        view = views[frame.name]
        try:
            image = frame.load()
        except InputError:  # the file has gone since the first pass
            return view
        detection = found.target.recover(image, detections[view.name], projections[view.name])
        return replace(view, ids=detection.ids, board_points=detection.board_points, pixels=detection.pixels)

    changed, workers = {}, threads if len(wanted) >= _FRAMES_WORTH_WORKERS else 1
    for done, view in enumerate(map_in_order(recover, _frames_named(found, wanted), workers), start=1):
        if not np.array_equal(view.pixels, views[view.name].pixels):
            changed[view.name] = view
        if progress:
            progress("looking for missed corners", done / len(wanted))
    return found.observations.with_views((views | changed).values()) if changed else found.observations


def _frames_named(found: FoundViews, names: set[str]) -> Iterator[Frame]:
    with suppress(DamagedEnd), closing(found.source.frames()) as frames:  # the first pass has told of the damage
        yield from islice((frame for frame in frames if frame.name in names), len(names))
