"""How often the check flags a change of focal length from 5 views, and how often it raises a false alarm.

Simulated: each lens is calibrated from 30 views of 14x10 corners with 0.2 px of noise, anew for every 10 trials. A
trial checks it against 5 random views of the same lens, and 5 of the lens with a 0.5% longer or shorter focal length.
Real: each set is calibrated on every other view, both ways round, and checked against random draws of 5 of the others,
as they are and with their pixels scaled by 0.5% about the principal point.
"""

import json
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.common import main, print_table, shared_folder
from hybrid_calib_ros.calibration import calibrate
from hybrid_calib_ros.formats.corners import read_corners
from hybrid_calib_ros.recalibration.check import CheckResult, check
from hybrid_calib_ros.simulation.lenses import LENSES, SimulatedLens
from hybrid_calib_ros.simulation.scenes import simulate

VIEWS = 5
CHANGES = (1.005, 0.995)
HEADER = ("trials", "changed: off", "cannot tell", "right (missed)", "same: off (false alarm)", "cannot tell", "right")
Trial = tuple[CheckResult, CheckResult]  # of the changed lens, and of the same one


def simulated_trials(lens: SimulatedLens, count: int) -> Iterator[Trial]:
    for trial in range(count):
        if trial % 10 == 0:
            current = calibrate(simulate(lens, trial).observations)
        changed = simulate(lens.zoomed(CHANGES[trial % 2]), 1000 + trial, VIEWS).observations
        yield check(current, changed), check(current, simulate(lens, 2000 + trial, VIEWS).observations)


def real_trials(folder: Path, count: int) -> Iterator[Trial]:
    observations = read_corners(folder / "corners.csv", json.loads((folder / "set.json").read_text())["image_size"])
    views, rng = observations.views[:: 1 + len(observations.views) // 200], np.random.default_rng(0)
    for fold in range(2 if len(views) >= 2 * VIEWS else 0):
        current, others = calibrate(observations.with_views(views[fold::2])), views[1 - fold :: 2]
        centre = current.parametric.parameters[2:4]
        for trial in range(count // 2):
            drawn = [others[index] for index in rng.choice(len(others), VIEWS, replace=False)]
            scaled = (replace(view, pixels=centre + (view.pixels - centre) * CHANGES[trial % 2]) for view in drawn)
            yield check(current, observations.with_views(scaled)), check(current, observations.with_views(drawn))


def _rows(trials: dict[str, Iterator[Trial]]) -> Iterator[list[object]]:
    everything: list[Trial] = []
    for name, stream in trials.items():
        if results := list(stream):
            everything += results
            yield _row(name, results)
    yield _row("all", everything)


def _row(name: str, trials: list[Trial]) -> list[object]:
    counts = [Counter(result.status for result in side) for side in zip(*trials, strict=True)]
    shares = [f"{count[status] / len(trials):.0%}" for count in counts for status in ("off", "unknown", "right")]
    return [name, len(trials), *shares]


def run(full: bool) -> None:
    names = ("narrow", "pinhole", "linear", "wide", "fisheye", "ultra220", "windscreen")
    trials = {name: simulated_trials(LENSES[name], 60 if full else 10) for name in names}
    print_table("The check on simulated lenses: 0.5% of focal length, 5 views", ("lens", *HEADER), _rows(trials))
    if shared := shared_folder():
        sets = sorted(path.parent for path in shared.glob("datasets/*/corners.csv"))
        trials = {folder.name: real_trials(folder, 20 if full else 4) for folder in sets}
        print_table("The check on real corners: 0.5% of focal length, 5 views", ("set", *HEADER), _rows(trials))


if __name__ == "__main__":
    main(run)
