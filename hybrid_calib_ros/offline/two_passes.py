"""Solve, look again where the fitted lens expects the corners, and solve again."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import nullcontext, suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from hybrid_calib_ros.arrays import Floats, Progress
from hybrid_calib_ros.calibration import Calibration, calibrate
from hybrid_calib_ros.errors import CalibrationError, InputError
from hybrid_calib_ros.formats.image_sources.base import DamagedEnd, Frame
from hybrid_calib_ros.observations import Observations, View
from hybrid_calib_ros.offline.search import FoundViews
from hybrid_calib_ros.offline.workers import map_in_order
from hybrid_calib_ros.record import CalibrationRecord
from hybrid_calib_ros.targets.base import Detection


def calibrate_found(
    found: FoundViews,
    *,
    resamples: int = 0,
    threads: int | None = None,
    progress: Progress | None = None,
    **options: Any,
) -> Calibration:
    """`calibrate`, with its options, and with the second pass. The skipped photographs join `dropped`."""
    options |= {"threads": threads, "progress": progress}
    result = calibrate(found.observations, **options)
    observations = second_pass(found, result, threads=threads, progress=progress)
    if observations is not found.observations or resamples:
        # The second pass must not cost the first one's result, but resampling that was asked for must not vanish.
        with nullcontext() if resamples else suppress(CalibrationError):
            second = calibrate(observations, resamples=resamples, **options)
            if second.verdict.level != "failed" or result.verdict.level == "failed":
                result = second
    verdict = result.verdict
    if verdict.level != "failed":  # which gives its causes alone
        verdict = replace(verdict, reasons=verdict.reasons + found.remarks)
    return replace(result, dropped=found.skipped + result.dropped, verdict=verdict)


def second_pass(
    found: FoundViews, first: CalibrationRecord, *, threads: int | None = None, progress: Progress | None = None
) -> Observations:
    """The views with the corners that the first pass missed. `found.observations` itself if nothing changed."""
    views = {view.name: view for view in found.observations.views}

    def recover(frame: Frame) -> View:
        view = views[frame.name]
        try:
            image = frame.load()
        except InputError:  # the file has gone since the first pass
            return view
        project = partial(_project_board, first, view.name)
        detection = found.target.recover(image, Detection(view.ids, view.board_points, view.pixels), project)
        return replace(view, ids=detection.ids, board_points=detection.board_points, pixels=detection.pixels)

    changed = {}
    for done, view in enumerate(map_in_order(recover, _posed_frames(found, first), threads), start=1):
        if not np.array_equal(view.pixels, views[view.name].pixels):
            changed[view.name] = view
        if progress:
            progress("looking for missed corners", done / len(first.poses))
    return found.observations.with_views((views | changed).values()) if changed else found.observations


def _posed_frames(found: FoundViews, first: CalibrationRecord) -> Iterator[Frame]:
    with suppress(DamagedEnd):  # the first pass has said so
        yield from (frame for frame in found.source.frames() if frame.name in first.poses)


def _project_board(calibration: CalibrationRecord, view: str, board_points: Floats) -> Floats:
    pose = calibration.poses[view]
    return calibration.project_near(calibration.found_points(board_points, view) @ pose[:3, :3].T + pose[:3, 3])
