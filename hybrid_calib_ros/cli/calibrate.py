"""hybrid-calib calibrate: from images or corners to a result folder."""

from __future__ import annotations

import argparse
import logging
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from hybrid_calib_ros.calibration import calibrate, check_options
from hybrid_calib_ros.cli.inputs import read_views
from hybrid_calib_ros.cli.progress import shown_progress
from hybrid_calib_ros.errors import CalibrationError
from hybrid_calib_ros.formats import result_folder
from hybrid_calib_ros.image_grid import cell_centres
from hybrid_calib_ros.observations import Observations
from hybrid_calib_ros.offline.search import summarise
from hybrid_calib_ros.offline.two_passes import calibrate_found
from hybrid_calib_ros.quality.comparison import vouches_for
from hybrid_calib_ros.record import CalibrationRecord

_log = logging.getLogger(__name__)


def run(args: argparse.Namespace) -> int:
    options = {name: getattr(args, name) for name in ("camera_name", "model", "method", "resamples", "threads")}
    check_options(**options)
    result_folder.check_writable(args.output)
    if (args.output / result_folder.CALIBRATION).exists():
        _log.warning("%s holds a result already, which a usable new one will replace", args.output)
    observations, found = read_views(args)
    again = _keep_corners(observations, args.output) if found else ""
    try:
        with shown_progress() as progress:
            options["progress"] = progress
            result = calibrate_found(found, **options) if found else calibrate(observations, **options)
            progress("saving", 1.0)
            folder = result_folder.write_result_folder(result, args.output)
    except (CalibrationError, OSError, KeyboardInterrupt):
        if again:
            _log.warning("%s", again)
        raise
    for line in summarise(each for each in result.dropped[len(found.skipped) if found else 0 :] if not each.corner_ids):
        _log.warning("%s", line)
    print(*_summary(result, folder), sep="\n", flush=True)
    for reason in result.verdict.reasons:
        if reason.level == "weak":
            _log.warning("%s %s", reason.message, reason.advice)
    if result.verdict.level == "failed":
        causes = (f"{each.message} {each.advice}" for each in result.verdict.reasons if each.level == "failed")
        kept = f" The earlier result in {args.output} is untouched." if folder != args.output else ""
        raise CalibrationError(f"these views give no usable calibration. {' '.join(causes)}{kept}")
    return 0


def _keep_corners(observations: Observations, folder: Path) -> str:
    """Returns the sentence that tells where they are."""
    try:
        path = result_folder.keep_corners(observations, folder)
    except OSError as error:
        _log.warning("cannot save the corners to %s: %s", error.filename, error.strerror)
        return ""
    return "the corners are kept in {}; give that file as INPUT, with --image-size {}x{}".format(
        path, *observations.image_size
    )


def _summary(result: CalibrationRecord, folder: Path) -> Iterator[str]:
    pixels = cell_centres(result.image_size, result.lit.shape)
    covered = pixels[vouches_for(result, pixels)]
    corners = sum(int(np.isfinite(residuals[:, 0]).sum()) for residuals in result.residuals_px.values())
    outliers = sum(len(each.corner_ids) for each in result.dropped)
    fx, fy, cx, cy = result.parametric.parameters[:4]
    score = result.scores[result.parametric_name]

    yield f"Verdict      {result.verdict.level}"
    yield (
        f"Views        {len(result.poses)} of {len(result.observations.views)} used, with {corners} corners"
        + f" ({outliers} more left out as outliers)" * bool(outliers)
    )
    yield "Image        {}x{}, {:.0%} of its lit part covered".format(
        *result.image_size, len(covered) / result.lit.sum()
    )
    yield f"Residual     {result.rms_px:.3f} px RMS"
    yield f"Uncertainty  {result.expected_error_px:.2f} px RMS over the covered part"
    if result.verdict.level != "failed":
        yield f"CameraInfo   {result.parametric_name}, {score.rms_to_generic_px:.2f} px RMS from the lookup table"
        yield f"             fx {fx:.2f}  fy {fy:.2f}  cx {cx:.2f}  cy {cy:.2f}"
    for reason in result.verdict.reasons:
        if reason.level == "good":
            yield f"Note         {reason.message} {reason.advice}".rstrip()
    names = (result_folder.CALIBRATION, result_folder.CAMERA_INFO, result_folder.CORNERS, result_folder.REPORT)
    yield f"Saved        {folder}: {', '.join(name for name in names if (folder / name).exists())}"
