"""hybrid-calib calibrate: from images or corners to a result folder."""

from __future__ import annotations

import argparse
import logging
from collections.abc import Iterator
from contextlib import closing
from functools import cache
from pathlib import Path

from hybrid_calib_ros.calibration import calibrate, check_options
from hybrid_calib_ros.cli.inputs import read_views
from hybrid_calib_ros.cli.progress import shown_progress
from hybrid_calib_ros.errors import CalibrationError
from hybrid_calib_ros.formats import result_folder
from hybrid_calib_ros.offline.names import summarise
from hybrid_calib_ros.offline.standby import Standby
from hybrid_calib_ros.offline.two_passes import calibrate_found
from hybrid_calib_ros.quality.report.facts import Facts
from hybrid_calib_ros.quality.report.page import render_report, template
from hybrid_calib_ros.records.camera import CalibrationRecord
from hybrid_calib_ros.records.observations import Observations

_OPTIONS = ("camera_name", "model", "method", "resamples", "working_distance_m", "threads")
_log = logging.getLogger(__name__)


def run(args: argparse.Namespace) -> int:
    options = {name: getattr(args, name) for name in _OPTIONS}
    check_options(**options)
    result_folder.check_writable(args.output)
    if (args.output / result_folder.CALIBRATION).exists():
        _log.warning("%s holds a result already, which a usable new one will replace", args.output)
    observations, found = read_views(args)
    again = _keep_corners(observations, args.output) if found else ""
    try:
        with closing(_reporter(args.threads)) as reporter:
            with shown_progress() as progress:
                options["progress"] = progress
                result = calibrate_found(found, **options) if found else calibrate(observations, **options)
            try:
                print(*_summary(result), sep="\n", flush=True)
            finally:  # a reader that has seen enough, such as `head`, must not cost the result
                folder = result_folder.write_result_folder(result, args.output, reporter.begin(result))
    except (CalibrationError, OSError, KeyboardInterrupt):
        if again:
            _log.warning("%s", again)
        raise
    saved = (name for name in result_folder.FILES if (folder / name).exists())
    print(f"Saved        {folder}: {', '.join(saved)}", flush=True)
    if result.verdict.level == "failed":  # which views its lens fits says nothing
        causes = (f"{each.message} {each.advice}" for each in result.verdict.reasons if each.level != "good")
        kept = f" The earlier result in {args.output} is untouched." if folder != args.output else ""
        raise CalibrationError(f"these views give no usable calibration. {' '.join(causes)}{kept}")
    told = set(found.skipped if found else ())
    for line in summarise(each for each in result.dropped if not each.corner_ids and each not in told):
        _log.warning("%s", line)
    for reason in result.verdict.reasons:
        if reason.level == "weak":
            _log.warning("%s %s", reason.message, reason.advice)
    return 0


def _reporter(threads: int | None) -> Standby[CalibrationRecord, str]:
    """The solve uses one core, so another loads the report's template meanwhile."""
    loaded = cache(template)
    return Standby(loaded, lambda result: render_report(result, loaded()), threads)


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


def _summary(result: CalibrationRecord) -> Iterator[str]:
    """A failed result gets no line that rests on its lens."""
    facts = Facts(result)
    outliers = sum(len(each.corner_ids) for each in result.dropped)
    yield f"Verdict      {result.verdict.level}"
    yield (
        f"Views        {len(result.poses)} of {len(result.observations.views)} used, with {len(facts.pixels)} corners"
        + f" ({outliers} more left out as outliers)" * bool(outliers)
    )
    yield "Image        {}x{}, {:.0%} of {} covered".format(
        *result.image_size, facts.covered_share, "it" if facts.lit.all() else "its lit part"
    )
    yield f"Residual     {result.rms_px:.3f} px RMS"
    if facts.has_lens:
        yield from _lens_summary(result)
    for reason in result.verdict.reasons:
        if reason.level == "good":
            yield f"Note         {reason.message} {reason.advice}".rstrip()


def _lens_summary(result: CalibrationRecord) -> Iterator[str]:
    score = result.scores[result.parametric_name]
    yield f"Uncertainty  {result.expected_error_px:.2f} px RMS over the covered part"
    yield f"CameraInfo   {result.parametric_name}, {score.rms_to_generic_px:.2f} px RMS from the lookup table"
    yield "             fx {:.2f}  fy {:.2f}  cx {:.2f}  cy {:.2f}".format(*result.parametric.parameters[:4])
    if result.pupil_shift_m or result.working_distance_m:
        shift = f"shifts by {1000 * result.pupil_shift_m:.1f} mm" if result.pupil_shift_m else "shows no shift"
        distance = f"at {result.working_distance_m:g} m" if result.working_distance_m else "far away"
        yield f"Pupil        {shift}; the result is for things {distance}"
