"""A board that moves under a rolling shutter: is it undone or named, and is anything else mistaken for it?

The readout takes 30 ms. Videos run at 20 Hz for 17 s, in which a trembling hand carries the board through 12 places
without a rest, and every tenth frame is a view. Photographs are 30 unrelated views with no times. Errors are the RMS
over all trials, in pixels against the true lens. The real video has a global shutter; its rows are also skewed as a
rolling one would.
"""

import json
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.common import main, print_table, shared_folder
from hybrid_calib_ros.basics.arrays import rms
from hybrid_calib_ros.calibration import Calibration, calibrate
from hybrid_calib_ros.formats.corners import read_corners
from hybrid_calib_ros.offline.neighbours import Neighbours
from hybrid_calib_ros.quality.comparison import compare
from hybrid_calib_ros.records.board_bend import BoardBend
from hybrid_calib_ros.records.observations import Observations
from hybrid_calib_ros.simulation.lenses import LENSES, SimulatedLens
from hybrid_calib_ros.simulation.rolling_shutter import WEBCAM_READOUT_S, simulate_recording, simulate_snapshots
from hybrid_calib_ros.simulation.scenes import grid_points, observe, random_poses
from hybrid_calib_ros.simulation.truth import probe_pixels, ray_error_px

LENS_NAMES = ("pinhole", "wide", "fisheye")
UNDONE, NAMED = "rolling_shutter_undone", "rolling_shutter"


def thinned(frames: Observations, stride: int = 10) -> Observations:
    """Every `stride`th of frames that are named by stamps in nanoseconds, with its neighbours."""
    neighbours = Neighbours()
    for index, view in enumerate(frames.views):
        neighbours.add(view, (int(view.name) - int(frames.views[0].name)) / 1e9, kept=index % stride == 0)
    return frames.with_views(neighbours.given_to(frames.views[::stride]))


def untimed(observations: Observations) -> Observations:
    views = observations.views
    return observations.with_views(replace(view, name="x" * (1 + k), neighbours=()) for k, view in enumerate(views))


def unsteady(
    lens: SimulatedLens, seed: int, views: int = 30, *, focus: float = 0.0, flex_m: float = 0.0
) -> Observations:
    """Still boards under a focal length and a bow that are each view's own, with these standard deviations."""
    rng, board, found = np.random.default_rng(seed), grid_points(), []
    for index, pose in enumerate(random_poses(lens, board, views, rng)):
        bend = BoardBend((0, 0, *board.max(axis=0)), ((2, 0), (1, 1), (0, 2)), tuple(rng.normal(0, flex_m, 3)))
        one = observe(lens.zoomed(1 + rng.normal(0, focus)), board, [pose], rng, bend=bend)
        found.append(replace(one.views[0], name=f"view{index}"))
    return one.with_views(found)


CAPTURES: dict[str, Callable[[SimulatedLens, int], Observations]] = {
    "video, global shutter": lambda lens, seed: thinned(simulate_recording(lens, seed, readout_s=0.0)),
    "video": lambda lens, seed: thinned(simulate_recording(lens, seed)),
    "the same views without times": lambda lens, seed: untimed(thinned(simulate_recording(lens, seed))),
    "photographs, 0.025 diagonals/s": partial(simulate_snapshots, speed=0.025),
    "photographs, 0.1 diagonals/s": partial(simulate_snapshots, speed=0.1),
    "still, focus varies by 0.5%": partial(unsteady, focus=0.005),
    "still, board flexes by 1 mm": partial(unsteady, flex_m=0.001),
}


def codes(result: Calibration) -> set[str]:
    return {reason.code for reason in result.verdict.reasons}


def _simulated_row(capture: str, trials: int) -> list[object]:
    results, errors = [], []
    for trial in range(trials):
        lens = LENSES[LENS_NAMES[trial % len(LENS_NAMES)]]
        results.append(result := calibrate(CAPTURES[capture](lens, 100 + trial)))
        pixels = probe_pixels(lens)
        errors.append(ray_error_px(result.generic, lens, pixels[result.generic.covers(pixels)]))
    stated = np.array([result.expected_error_px for result in results])
    counts = [sum(code in codes(result) for result in results) for code in (UNDONE, NAMED)]
    return [capture, trials, *counts, rms(np.array(errors)), rms(stated), float(np.max(errors / stated))]


def real_corners(folder: Path) -> Observations:
    return read_corners(folder / "corners.csv", json.loads((folder / "set.json").read_text())["image_size"])


def rolled(frames: Observations, readout_s: float = WEBCAM_READOUT_S) -> Observations:
    """Frames of a global shutter, with each corner moved along its own track to the time of its row."""
    views = []
    for before, view, after in zip(frames.views, frames.views[1:], frames.views[2:], strict=False):
        ids = np.intersect1d(np.intersect1d(before.ids, view.ids), after.ids)
        first, middle, last = (
            each.select(np.intersect1d(each.ids, ids, return_indices=True)[1]) for each in (before, view, after)
        )
        velocity = (last.pixels - first.pixels) / ((int(after.name) - int(before.name)) / 1e9)
        pixels = middle.pixels + velocity * readout_s * (middle.pixels[:, 1:] / frames.image_size[1] - 0.5)
        views.append(replace(middle, pixels=pixels))
    return frames.with_views(views)


def _real_rows(shared: Path, full: bool) -> Iterator[list[object]]:
    def row(name: str, result: Calibration, reference: Calibration | None = None) -> list[object]:
        found = ", ".join(sorted(codes(result) & {UNDONE, NAMED})) or "none"
        return [name, found, result.expected_error_px, compare(reference, result).rms_px if reference else ""]

    frames = real_corners(shared / "datasets/euroc-video-cam0")
    reference, skewed = calibrate(thinned(rolled(frames, 0.0), 25)), thinned(rolled(frames), 25)
    yield row("euroc-video-cam0", reference)
    yield row("the same, skewed", calibrate(skewed), reference)
    yield row("the same, skewed, without times", calibrate(untimed(skewed)), reference)
    for folder in sorted(path.parent for path in shared.glob("datasets/*/corners.csv")):
        if full and folder.name != "euroc-video-cam0":
            yield row(folder.name, calibrate(real_corners(folder)))


def run(full: bool) -> None:
    print_table(
        "A rolling shutter, simulated",
        ("capture", "trials", "undone", "named", "error", "stated", "worst error / stated"),
        (_simulated_row(capture, 9 if full else 2) for capture in CAPTURES),
    )
    if shared := shared_folder():
        header = ("set", "finding", "stated error", "from the unskewed result")
        print_table("A rolling shutter, on real corners", header, _real_rows(shared, full))


if __name__ == "__main__":
    main(run)
