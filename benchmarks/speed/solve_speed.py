"""Wall time of the whole `calibrate` beside the peers in one run, and its time and peak memory on long captures.

Views have 140 corners unless stated. The flawed fisheye has a misprinted board and a moving pupil. mrcal's time is that
of its whole command. Memory is the peak of a process of its own.
"""

import resource
import time
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from multiprocessing import get_context
from pathlib import Path

import numpy as np

import hybrid_calib_ros as hc
from benchmarks.common import main, print_table, shared_folder
from benchmarks.real_captures.peers import Calibrator, calibrators
from benchmarks.real_captures.real_sets import read_set
from hybrid_calib_ros.basics.arrays import Floats
from hybrid_calib_ros.simulation.lenses import LENSES
from hybrid_calib_ros.simulation.misprint import random_misprint
from hybrid_calib_ros.simulation.scenes import Scene, grid_points, simulate

FLAWED, BOARD = "flawed fisheye", grid_points()
Source = Path | tuple[int, int, int]  # a real set, or the views, columns and rows of a flawed capture


def capture(name: str, seed: int, views: int = 30, points: Floats = BOARD) -> Scene:
    """A lens of `LENSES`, or FLAWED."""
    if name != FLAWED:
        return simulate(LENSES[name], seed, views, board_points=points)
    misprint = random_misprint(points, np.random.default_rng(seed))
    return simulate(replace(LENSES["fisheye"], pupil_m=0.008), seed, views, board_points=points, misprint=misprint)


def measure(source: Source) -> tuple[int, int, float, float]:
    hc.calibrate(capture("wide", 0, 5).observations)  # loads the libraries
    if isinstance(source, Path):
        observations = read_set(source)[0]
    else:
        observations = capture(FLAWED, 0, source[0], grid_points(*source[1:], 0.4 / source[1])).observations
    start = time.process_time()
    hc.calibrate(observations)
    seconds, megabytes = time.process_time() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return len(observations.views), observations.corner_count, seconds, megabytes


def in_own_process(source: Source) -> tuple[object, ...]:
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        views, corners, seconds, megabytes = pool.submit(measure, source).result()
    name = source.name if isinstance(source, Path) else f"{FLAWED}, {source[1]}x{source[2]}"
    return name, views, corners, seconds, 1e6 * seconds / corners, megabytes


def seconds_by_tool(name: str, seeds: int, tools: dict[str, Calibrator]) -> list[object]:
    scenes, times = [capture(name, seed) for seed in range(seeds)], []
    for calibrator in tools.values():
        try:
            times.append(np.median([calibrator(s.observations, s.lens.focal_px[0]).seconds for s in scenes]))
        except Exception:
            times.append("fails")
    return [name, *times]


def print_against_the_peers(names: Sequence[str], seeds: int, tools: dict[str, Calibrator]) -> None:
    hc.calibrate(capture("wide", 0, 5).observations)
    print_table("Seconds for 30 views", ("lens", *tools), (seconds_by_tool(name, seeds, tools) for name in names))


def run(full: bool) -> None:
    sources: list[Source] = [(30, 14, 10), (300, 14, 10)]
    if full:
        sources += [(1200, 14, 10), (30, 60, 50)]
    if full and (shared := shared_folder()):
        sources += [shared / "datasets" / name for name in ("euroc-aprilgrid", "euroc-video-cam0")]
    header = ("capture", "views", "corners", "CPU seconds", "µs a corner", "peak MB")
    print_table("Growth", header, map(in_own_process, sources))
    names = ("pinhole", "wide", "fisheye", "windscreen", FLAWED) if full else ("wide", FLAWED)
    print_against_the_peers(names, 3 if full else 1, calibrators())


if __name__ == "__main__":
    main(run)
