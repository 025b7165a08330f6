"""Wall time of the whole `calibrate` beside the peers in one run, and its time and peak memory on long captures.

Views have 140 corners. mrcal's time is that of its whole command. Memory is the peak of a process of its own.
"""

import resource
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np

import hybrid_calib_ros as hc
from benchmarks.common import main, print_table, shared_folder
from benchmarks.peers import calibrators
from benchmarks.real_sets import read_set
from hybrid_calib_ros.simulation.lenses import LENSES
from hybrid_calib_ros.simulation.scenes import simulate


def measure(source: int | Path) -> tuple[int, float, float, float]:
    hc.calibrate(simulate(LENSES["wide"], 0, 5).observations)  # loads the libraries
    observations = read_set(source)[0] if isinstance(source, Path) else simulate(LENSES["wide"], 0, source).observations
    start = time.perf_counter()
    result = hc.calibrate(observations)
    seconds, megabytes = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return len(observations.views), seconds, megabytes, result.parametric.parameters[0]


def in_own_process(source: int | Path) -> tuple[object, ...]:
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        views, seconds, megabytes, focal = pool.submit(measure, source).result()
    return source.name if isinstance(source, Path) else "simulated", views, seconds, megabytes, f"{focal:.1f}"


def seconds_by_tool(name: str, seeds: int) -> list[object]:
    scenes, times = [simulate(LENSES[name], seed) for seed in range(seeds)], []
    for calibrator in calibrators().values():
        try:
            times.append(np.median([calibrator(s.observations, s.lens.focal_px[0]).seconds for s in scenes]))
        except Exception:
            times.append("fails")
    return [name, *times]


def run(full: bool) -> None:
    sources: list[int | Path] = [30, 300]
    if full and (shared := shared_folder()):
        sources += [shared / "datasets" / name for name in ("euroc-aprilgrid", "euroc-video-cam0")]
    print_table("Growth", ("capture", "views", "seconds", "peak MB", "fx (px)"), map(in_own_process, sources))
    hc.calibrate(simulate(LENSES["wide"], 0, 5).observations)
    names = ("pinhole", "wide", "fisheye", "windscreen") if full else ("wide",)
    print_table("Seconds for 30 views", ("lens", *calibrators()), (seconds_by_tool(n, 3 if full else 1) for n in names))


if __name__ == "__main__":
    main(run)
