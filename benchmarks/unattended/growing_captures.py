"""Unattended recalibration when a capture is solved as it grows: does a part of a bad one go live?

The trials are those of the topic recalibration, with the same measure of harm. Here each capture is solved and judged
at 6, 15 and 30 views, as if its user had paused there, and the calibration that is live at the end counts. The focus
changes after 4 views, so that each solve holds both settings.
"""

from dataclasses import replace

import numpy as np

from benchmarks.common import main, print_table
from benchmarks.unattended.recalibration import BAD_CAPTURES, LENS_NAMES, capture
from hybrid_calib_ros.calibration import calibrate
from hybrid_calib_ros.errors import CalibrationError
from hybrid_calib_ros.recalibration.gate.merit import judge_candidate
from hybrid_calib_ros.simulation.lenses import LENSES
from hybrid_calib_ros.simulation.truth import probe_pixels, ray_error_px

PAUSES, BEFORE_THE_FOCUS_CHANGES = (6, 15, 30), 4


def trial(kind, lens, lens_changed, seed):
    """Whether the capture went live, whether that did harm, and the decision at each pause."""
    rng = np.random.default_rng(seed)
    live = earlier = calibrate(capture("good", lens, 10 * seed))
    if lens_changed:
        lens = lens.zoomed(1 + rng.choice([-1, 1]) * rng.uniform(0.005, 0.02))
        lens = replace(lens, centre_px=tuple(lens.centre_px + rng.normal(0, 2, 2)))
    whole, codes = capture(kind, lens, 10 * seed + 1), []
    views = whole.views[len(whole.views) // 2 - BEFORE_THE_FOCUS_CHANGES :] if kind == "focus change" else whole.views
    for count in PAUSES:
        try:
            candidate = calibrate(whole.with_views(views[:count]))
        except CalibrationError:
            codes.append("no_result")
            continue
        decision = judge_candidate(candidate, live, unasked=True)
        live = candidate if decision.accept else live
        codes.append(decision.code)
    pixels = probe_pixels(lens)
    pixels = pixels[earlier.generic.covers(pixels)]
    worse_px = ray_error_px(live.generic, lens, pixels) - ray_error_px(earlier.generic, lens, pixels)
    return live is not earlier, bool(worse_px > np.sqrt(np.mean(live.uncertainty(pixels) ** 2))), codes


def rows(count):
    for index, kind in enumerate(("good", *BAD_CAPTURES)):
        seeds = range(index * count, (index + 1) * count)
        trials = [trial(kind, LENSES[LENS_NAMES[seed % len(LENS_NAMES)]], seed % 2 == 0, seed) for seed in seeds]
        live, harm, codes = zip(*trials, strict=True)
        yield kind, count, sum(live), sum(harm), ", ".join(sorted({code for each in codes for code in each}))


def run(full: bool) -> None:
    print_table(
        "Recalibration from a capture that is solved as it grows; the lens has changed in every other trial",
        ("capture", "trials", "went live", "did harm", "decisions"),
        rows(10 if full else 2),
    )


if __name__ == "__main__":
    main(run)
