"""The lookup table: its round trip, its size, and the speed of both readers.

Each table comes from calibrating a simulated lens on 30 views. Round trips use random pixels of the lit image. The
size is that of the message's fields in CDR. Speeds are the best CPU time of three, on one thread and a million points,
beside OpenCV's rational model fitted to the same lens; the C++ reader is built with -O2. Python's `projectPoints`
always computes its Jacobian too, which flatters our `project`.
"""

import ctypes
import os
import shutil
import subprocess
import tempfile
import time
import timeit
from collections.abc import Callable, Iterator
from functools import cache, partial
from pathlib import Path
from typing import cast

import cv2
import numpy as np

from benchmarks.common import main, print_table
from hybrid_calib_ros.basics.arrays import Floats
from hybrid_calib_ros.calibration import Calibration, calibrate
from hybrid_calib_ros.formats.camera_info import camera_info_of
from hybrid_calib_ros.models.base import ParametricModel
from hybrid_calib_ros.models.generic import GenericModel
from hybrid_calib_ros.simulation.lenses import LENSES
from hybrid_calib_ros.simulation.scenes import simulate

_HERE = Path(__file__).parent
_OTHER_FIELDS_BYTES = 200  # the header, the id, a name and the counts


@cache
def calibrated(lens: str) -> Calibration:
    return calibrate(simulate(LENSES[lens], 0).observations)


def lit_pixels(lens: str, count: int) -> Floats:
    pixels = np.random.default_rng(0).uniform(-0.5, np.array(LENSES[lens].image_size) - 0.5, (count, 2))
    return pixels[LENSES[lens].lit(pixels)]


def cpu_seconds(function: Callable[[], object], repeats: int = 3) -> float:
    return min(timeit.repeat(function, timer=time.process_time, number=1, repeat=repeats))


def _compile() -> ctypes.CDLL | None:
    compiler = shutil.which(os.environ.get("CXX", "c++"))
    if not compiler:
        print("\nThere is no C++ compiler, so the header is left out.")
        return None
    with tempfile.TemporaryDirectory() as folder:
        flags = ["-std=c++17", "-O2", "-shared", "-fPIC", f"-I{_HERE.parents[1] / 'include'}"]
        subprocess.run([compiler, *flags, _HERE / "table_timer.cpp", "-o", f"{folder}/table.so"], check=True)
        library = ctypes.CDLL(f"{folder}/table.so")
    library.table_new.restype = ctypes.c_void_p
    return library


class _CppTable:
    def __init__(self, library: ctypes.CDLL, table: GenericModel) -> None:
        self._library, points = library, table.control_points
        self._handle = ctypes.c_void_p(library.table_new(*table.image_size, *points.shape[:2], points.ctypes))

    def __del__(self) -> None:
        self._library.table_delete(self._handle)

    def _call(self, name: str, given: Floats, columns: int) -> Floats:
        given, result = np.ascontiguousarray(given), np.empty((len(given), columns))
        getattr(self._library, name)(self._handle, len(given), given.ctypes, result.ctypes)
        return result

    def unproject(self, pixels: Floats) -> Floats:
        return self._call("table_unproject", pixels, 3)

    def project(self, points: Floats) -> Floats:
        return self._call("table_project", points, 2)


def _accuracy_rows(library: ctypes.CDLL | None, count: int) -> Iterator[list[object]]:
    for lens in ("narrow", "wide", "windscreen", "fisheye", "ultra220", "ultra250"):
        table, pixels = calibrated(lens).generic, lit_pixels(lens, count)
        rays = table.unproject(pixels)
        back = table.project(rays)
        size_kb = (table.control_points.nbytes + table.coverage.size + _OTHER_FIELDS_BYTES) / 1e3
        row: list[object] = [
            lens,
            "{}x{}".format(*table.image_size),
            "{}x{}".format(*table.control_points.shape[1::-1]),
        ]
        row += [size_kb, np.abs(back - pixels).max()]
        if library:
            cpp = _CppTable(library, table)
            row += [np.abs(cpp.project(cpp.unproject(pixels)) - pixels).max()]
            row += [max(np.abs(cpp.unproject(pixels) - rays).max(), np.abs(cpp.project(rays) - back).max())]
        yield row


def _speed_rows(library: ctypes.CDLL | None, lens: str) -> Iterator[list[object]]:
    result, pixels = calibrated(lens), lit_pixels(lens, 1_000_000)
    rays, zero = result.generic.unproject(pixels), np.zeros(3)
    info = camera_info_of(cast(ParametricModel, result.models["rational_polynomial"]))

    def project_points() -> None:  # in parts, or its Jacobian would take 300 MB
        for part in np.array_split(rays, 200):
            cv2.projectPoints(part, zero, zero, info.k, info.d)

    undistort_s = cpu_seconds(lambda: cv2.undistortPoints(pixels[:, None], info.k, info.d))
    project_s = cpu_seconds(project_points)
    readers: dict[str, GenericModel | _CppTable] = {"Python": result.generic}
    if library:
        readers["C++"] = _CppTable(library, result.generic)
    for name, reader in readers.items():
        seconds = cpu_seconds(partial(reader.unproject, pixels))
        yield [lens, f"{name} unproject", 1e9 * seconds / len(pixels), "undistortPoints", seconds / undistort_s]
        seconds = cpu_seconds(partial(reader.project, rays))
        yield [lens, f"{name} project", 1e9 * seconds / len(pixels), "projectPoints", seconds / project_s]


def run(full: bool) -> None:
    cv2.setNumThreads(1)
    library = _compile()
    header = ["lens", "image", "grid", "message (kB)", "Python round trip (px)"]
    header += ["C++ round trip (px)", "C++ from Python"] if library else []
    print_table("Lookup table: size and largest errors", header, _accuracy_rows(library, 10**6 if full else 50_000))
    print_table(
        f"Lookup table: speed beside OpenCV {cv2.__version__}",
        ["lens", "call", "ns a point", "OpenCV's call", "time over OpenCV's"],
        _speed_rows(library, "windscreen"),
    )


if __name__ == "__main__":
    main(run)
