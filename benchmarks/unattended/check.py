"""How often the check flags a change of focal length from 5 views, and how often it raises a false alarm.

Simulated: each lens has a moving pupil, and is calibrated from 30 views of a misprinted board of 14x10 corners with
0.2 px of noise, anew for every 10 trials. A trial checks it against 5 random views of the same lens, and 5 of the lens
with a 0.5% longer or shorter focal length. By turns they show the same print, that print upside down, and another.
Real: each set is calibrated on every other view, both ways round, and checked against random draws of 5 of the others,
as they are and with their pixels scaled by 0.5% about the principal point. Its three CameraInfo files are checked too,
with the lens unchanged: they may be off, but not for their focal length.
"""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np

from benchmarks.common import main, print_table, shared_folder
from benchmarks.hard_inputs.rolling_shutter import real_corners
from hybrid_calib_ros.calibration import Calibration, calibrate
from hybrid_calib_ros.models import CAMERA_INFO_MODELS
from hybrid_calib_ros.recalibration.check.lens import CheckResult, check
from hybrid_calib_ros.records.observations import Observations, View
from hybrid_calib_ros.simulation.lenses import LENSES, SimulatedLens
from hybrid_calib_ros.simulation.misprint import Misprint, random_misprint
from hybrid_calib_ros.simulation.scenes import grid_points, simulate

VIEWS = 5
PUPIL_M = 0.005
CHANGES = (1.005, 0.995)
HEADER = ("trials", "changed: off", "cannot tell", "right (missed)", "same: off (false alarm)", "cannot tell", "right")
Trial = tuple[CheckResult, CheckResult]  # of the changed lens, and of the same one


def print_number(seed: int) -> Misprint:
    return random_misprint(grid_points(), np.random.default_rng(seed))


def upside_down(observations: Observations) -> Observations:
    """As a detector numbers a plain chessboard from its other end."""
    last = grid_points().max(axis=0)
    return observations.with_views(replace(view, board_points=last - view.board_points) for view in observations.views)


def simulated_trials(lens: SimulatedLens, count: int) -> Iterator[Trial]:
    lens = replace(lens, pupil_m=PUPIL_M)
    for trial in range(count):
        if trial % 10 == 0:
            own_print = print_number(trial)
            current = calibrate(simulate(lens, trial, misprint=own_print).observations)
        misprint = print_number(1000 + trial) if trial % 3 == 2 else own_print
        changed, same = (
            simulate(each, seed + trial, VIEWS, misprint=misprint).observations
            for each, seed in ((lens.zoomed(CHANGES[trial % 2]), 1000), (lens, 2000))
        )
        if trial % 3 == 1:
            changed, same = upside_down(changed), upside_down(same)
        yield check(current, changed), check(current, same)


@cache
def _halves(folder: Path) -> list[tuple[Calibration, tuple[View, ...]]]:
    """A calibration from every other view, and the other views; both ways round."""
    observations = real_corners(folder)
    views = observations.views[:: 1 + len(observations.views) // 200]
    folds = range(2 if len(views) >= 2 * VIEWS else 0)
    return [(calibrate(observations.with_views(views[fold::2])), views[1 - fold :: 2]) for fold in folds]


def _draws(folder: Path, count: int) -> Iterator[tuple[Calibration, Observations]]:
    rng = np.random.default_rng(0)
    for current, others in _halves(folder):
        for _ in range(count // 2):
            drawn = (others[index] for index in rng.choice(len(others), VIEWS, replace=False))
            yield current, current.observations.with_views(drawn)


def real_trials(folder: Path, count: int) -> Iterator[Trial]:
    for trial, (current, drawn) in enumerate(_draws(folder, count)):
        centre = current.parametric.parameters[2:4]
        scaled = (replace(view, pixels=centre + (view.pixels - centre) * CHANGES[trial % 2]) for view in drawn.views)
        yield check(current, drawn.with_views(scaled)), check(current, drawn)


def _export_rows(folders: list[Path], count: int) -> Iterator[list[object]]:
    groups: dict[str, list[CheckResult]] = {"within 0.5 px": [], "further": []}
    for folder in folders:
        for current, drawn in _draws(folder, count):
            for name in CAMERA_INFO_MODELS:
                group = "further" if current.scores[name].rms_to_generic_px > 0.5 else "within 0.5 px"
                groups[group].append(check(current.models[name], drawn))
    for group, results in groups.items():
        off = [result.message for result in results if result.status == "off"]
        named = [sum(words in message for message in off) for words in ("does not fit", "focal length has changed")]
        yield [group, len(results), len(off), *named]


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
        header = ("from the table", "checks", "off", "blames the model", "blames the focal length")
        print_table(
            "The check of CameraInfo models of unchanged real lenses", header, _export_rows(sets, 4 if full else 2)
        )


if __name__ == "__main__":
    main(run)
