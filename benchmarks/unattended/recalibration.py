"""Unattended recalibration: does a bad capture ever go live, and does a good one after the lens has changed?

Each trial calibrates a lens from 30 views, captures 30 more, and lets `judge_replacement` decide. The lens's pupil
moves, and each capture has a misprinted board of its own. Half of the captures are bad. Before four in five of the good
captures and half of the bad ones, the lens changes: its focal length by 0.5 to 2%, and its centre by about 3 px. Errors
are RMS pixels against the true lens, over the part of the image that the old calibration covered. A replacement does
harm if its error exceeds the old one's by more than its stated uncertainty.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from benchmarks.common import main, print_table
from benchmarks.unattended.check import PUPIL_M, print_number
from hybrid_calib_ros.calibration import calibrate
from hybrid_calib_ros.errors import CalibrationError
from hybrid_calib_ros.recalibration.replacement import judge_replacement
from hybrid_calib_ros.records.observations import Observations
from hybrid_calib_ros.simulation.lenses import LENSES, SimulatedLens
from hybrid_calib_ros.simulation.scenes import simulate
from hybrid_calib_ros.simulation.truth import probe_pixels, ray_error_px

BAD_CAPTURES = ("no tilt", "one corner", "wrong board", "focus change")
LENS_NAMES = ("pinhole", "linear", "wide", "fisheye", "ultra", "windscreen", "narrow")


@dataclass(frozen=True)
class Outcome:
    capture: str
    lens_changed: bool
    live: bool
    harmful: bool
    code: str


def capture(kind: str, lens: SimulatedLens, seed: int, views: int = 30) -> Observations:
    rng, scene = np.random.default_rng(seed), partial(simulate, views=views, misprint=print_number(seed))
    if kind == "no tilt":
        return scene(lens, seed, max_tilt_rad=0.02, face_axis=True).observations
    if kind == "one corner":
        return scene(lens, seed, region=(0.1, 0.1, 0.4, 0.4), span=(0.2, 0.35)).observations
    good = scene(lens, seed).observations
    if kind == "wrong board":  # printed out of proportion, or with gaps that differ from the description's
        error, gaps = rng.uniform(0.01, 0.05), rng.random() < 0.5
        return good.with_views(
            replace(
                view,
                board_points=view.board_points
                + error * (view.board_points % 0.0599 if gaps else view.board_points * (1, 0)),
            )
            for view in good.views
        )
    if kind == "focus change":  # for the first half of the capture only
        other = scene(lens.zoomed(1 + rng.choice([-1, 1]) * rng.uniform(0.01, 0.03)), seed + 1).observations
        return good.with_views(other.views[: views // 2] + good.views[views // 2 :])
    return good


def recalibrate(kind: str, lens: SimulatedLens, lens_changed: bool, seed: int, views: int = 30) -> Outcome:
    rng = np.random.default_rng(seed)
    current = calibrate(capture("good", lens, 10 * seed, views))
    if lens_changed:
        lens = lens.zoomed(1 + rng.choice([-1, 1]) * rng.uniform(0.005, 0.02))
        lens = replace(lens, centre_px=tuple(lens.centre_px + rng.normal(0, 2, 2)))
    try:
        candidate = calibrate(capture(kind, lens, 10 * seed + 1))
    except CalibrationError:
        return Outcome(kind, lens_changed, False, False, "no result")
    decision = judge_replacement(candidate, current)
    pixels = probe_pixels(lens)
    pixels = pixels[current.generic.covers(pixels)]
    worse_px = ray_error_px(candidate.generic, lens, pixels) - ray_error_px(current.generic, lens, pixels)
    harmful = decision.accept and worse_px > np.sqrt(np.mean(candidate.uncertainty(pixels) ** 2))
    return Outcome(kind, lens_changed, decision.accept, bool(harmful), decision.code)


def outcomes(count: int) -> Iterator[Outcome]:
    for trial in range(count):
        pair, bad = divmod(trial, 2)
        kind, changed = (BAD_CAPTURES[pair % 4], pair // 4 % 2 == 1) if bad else ("good", pair % 5 > 0)
        yield recalibrate(kind, replace(LENSES[LENS_NAMES[pair % len(LENS_NAMES)]], pupil_m=PUPIL_M), changed, trial)


def run(full: bool) -> None:
    groups: dict[tuple[str, bool], list[Outcome]] = {}
    for outcome in outcomes(100 if full else 16):
        groups.setdefault((outcome.capture, outcome.lens_changed), []).append(outcome)
    print_table(
        "Unattended recalibration",
        ("capture", "lens", "trials", "went live", "did harm", "reasons"),
        (
            (
                kind,
                "changed" if changed else "the same",
                len(group),
                sum(each.live for each in group),
                sum(each.harmful for each in group),
                ", ".join(sorted({each.code for each in group})),
            )
            for (kind, changed), group in sorted(groups.items())
        ),
    )


if __name__ == "__main__":
    main(run)
