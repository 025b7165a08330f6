"""hybrid-calib calibrate: from images or corners to a result folder."""

from __future__ import annotations

import argparse
import logging
from collections.abc import Iterator
from contextlib import closing
from functools import cache

from hybrid_calib_ros.calibration import calibrate, check_options
from hybrid_calib_ros.cli.inputs import read_views
from hybrid_calib_ros.cli.progress import shown_progress
from hybrid_calib_ros.cli.solving import conclude, corners_kept
from hybrid_calib_ros.formats import result_folder
from hybrid_calib_ros.offline.standby import Standby
from hybrid_calib_ros.offline.two_passes import calibrate_found
from hybrid_calib_ros.quality.report.facts import Facts
from hybrid_calib_ros.quality.report.page import render_report, template
from hybrid_calib_ros.quality.stated_error import error_sentence, rough
from hybrid_calib_ros.records.camera import CalibrationRecord
from hybrid_calib_ros.records.rig import as_rig

_OPTIONS = ("camera_name", "model", "method", "resamples", "working_distance_m", "threads")
_log = logging.getLogger(__name__)


def run(args: argparse.Namespace) -> int:
    options = {name: getattr(args, name) for name in _OPTIONS}
    check_options(**options)
    result_folder.check_writable(args.output)
    if (args.output / result_folder.CALIBRATION).exists():
        _log.warning("%s holds a result already, which a usable new one will replace", args.output)
    observations, found = read_views(args)
    with corners_kept({args.output: observations} if found else {}), closing(_reporter(args.threads)) as reporter:
        with shown_progress() as progress:
            options["progress"] = progress
            result = calibrate_found(found, **options) if found else calibrate(observations, **options)
        try:
            print(*_summary(result), sep="\n", flush=True)
        finally:  # a reader that has seen enough, such as `head`, must not cost the result
            folder = result_folder.write_result_folder(result, args.output, reporter.begin(result))
    saved = (name for name in result_folder.FILES if (folder / name).exists())
    print(f"Saved        {folder}: {', '.join(saved)}", flush=True)
    conclude(as_rig(result), {result.camera_name: found} if found else {}, args.output, folder)
    return 0


def _reporter(threads: int | None) -> Standby[CalibrationRecord, str]:
    """The solve uses one core, so another loads the report's template meanwhile."""
    loaded = cache(template)
    return Standby(loaded, lambda result: render_report(result, loaded()), threads)


def _summary(result: CalibrationRecord) -> Iterator[str]:
    """A failed result gets no line that rests on its lens."""
    facts = Facts(result)
    outliers = sum(len(each.corner_ids) for each in result.dropped)
    yield f"Verdict      {result.verdict.level}"
    if facts.has_lens:
        yield f"Uncertainty  {error_sentence(result)}"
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
    yield f"CameraInfo   {result.parametric_name}, {rough(score.rms_to_generic_px)} px RMS from the lookup table"
    yield "             fx {:.2f}  fy {:.2f}  cx {:.2f}  cy {:.2f}".format(*result.parametric.parameters[:4])
    if result.pupil_shift_m or result.working_distance_m:
        shift = f"shifts by {1000 * result.pupil_shift_m:.1f} mm" if result.pupil_shift_m else "shows no shift"
        distance = f"at {result.working_distance_m:g} m" if result.working_distance_m else "far away"
        yield f"Pupil        {shift}; the result is for things {distance}"
