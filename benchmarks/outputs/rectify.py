"""Rectification: the cost of a frame, and how straight lines come out.

The cost is the best CPU time of many calls on one thread, in turns with a bare `cv2.remap` of the same frame through
the usual float maps. For straightness, thin bright lines are drawn through the true lens, in planes through the
camera's centre, and rectified with a calibration from 30 simulated views. Each line's centre is found in every column
or row of the rectified image, and a straight line is fitted. Only the part where the board was seen counts as covered.
"""

import time
from collections.abc import Iterator
from functools import partial

import cv2
import numpy as np

from benchmarks.common import main, print_table
from benchmarks.outputs.table import cpu_seconds
from hybrid_calib_ros.basics.arrays import Floats
from hybrid_calib_ros.calibration import Calibration, calibrate
from hybrid_calib_ros.models.base import CameraModel
from hybrid_calib_ros.models.generic import GenericModel
from hybrid_calib_ros.models.rectification import Rectifier
from hybrid_calib_ros.simulation.lenses import LENSES
from hybrid_calib_ros.simulation.scenes import simulate

_LENS = LENSES["windscreen"]
_SPACING_PX, _WIDTH_PX = 60, 3.0  # of the lines, in the rectified image


def _all_pixels() -> Floats:
    return np.indices(_LENS.image_size[::-1])[::-1].reshape(2, -1).T.astype(float)


def _cost_rows(result: Calibration, repeats: int) -> Iterator[list[object]]:
    start = time.process_time()
    rectifier = Rectifier(result.generic)
    build_s = time.process_time() - start
    shape = _LENS.image_size[::-1]
    maps = result.generic.project(rectifier.model.unproject(_all_pixels())).T.astype(np.float32, order="C")
    for name, channels, kind in (("mono8", (), np.uint8), ("bgr8", (3,), np.uint8), ("mono16", (), np.uint16)):
        frame = np.random.default_rng(0).integers(0, 255, (*shape, *channels)).astype(kind)
        calls = partial(rectifier.rectify, frame), partial(cv2.remap, frame, *maps.reshape(2, *shape), cv2.INTER_LINEAR)
        ours, bare = np.min([[cpu_seconds(call, 1) for call in calls] for _ in range(repeats)], axis=0)
        yield [name, 1e3 * ours, 1e3 * bare, ours / bare, build_s]


def _bends_px(source: CameraModel, result: Calibration, rays: Floats) -> tuple[Floats, Floats]:
    """The distances of the lines' points from straight: over the covered part, and over the whole image."""
    rectifier, shape = Rectifier(source), _LENS.image_size[::-1]
    ideal = rectifier.model.project(rays)  # linear in x / z and y / z, so equal values lie in one plane
    covered_parts: list[Floats] = []
    whole_parts: list[Floats] = []
    for axis in range(2):
        off_line = (ideal[:, axis] % _SPACING_PX - _SPACING_PX / 2).reshape(shape)
        image = rectifier.rectify(np.exp(-0.5 * (off_line / _WIDTH_PX) ** 2).astype(np.float32))
        image = image if axis else image.T
        along = np.arange(image.shape[1])
        for start in range(0, len(image) - _SPACING_PX + 1, _SPACING_PX):
            band = image[start : start + _SPACING_PX].astype(float)
            centre = start + np.arange(_SPACING_PX) @ band / band.sum(axis=0)
            points = np.column_stack([along, centre] if axis else [centre, along])
            covered = result.generic.covers(result.generic.project(rectifier.model.unproject(points)))
            for parts, used in ((covered_parts, covered), (whole_parts, along >= 0)):
                if used.sum() > 100:
                    parts.append(centre[used] - np.polyval(np.polyfit(along[used], centre[used], 1), along[used]))
    return np.concatenate(covered_parts), np.concatenate(whole_parts)


def _straightness_rows(seeds: int) -> Iterator[list[object]]:
    rays = _LENS.unproject(_all_pixels())
    for seed in range(seeds):
        result = calibrate(simulate(_LENS, seed).observations)
        sources = {"generic": result.generic, f"parametric ({result.parametric.name})": result.parametric}
        if seed == 0:  # what rectification itself adds
            sources["table of the true lens"] = GenericModel.resample(
                _LENS.unproject, _LENS.image_size, np.ones((1, 1))
            )
        for name, source in sources.items():
            figures = [(np.sqrt(np.mean(bends**2)), np.abs(bends).max()) for bends in _bends_px(source, result, rays)]
            yield [seed, name, *figures[0], *figures[1]]


def run(full: bool) -> None:
    cv2.setNumThreads(1)
    print_table(
        f"Rectifying a 1080p frame with OpenCV {cv2.__version__}",
        ["frame", "ours (ms)", "bare remap (ms)", "ratio", "building the maps (s)"],
        _cost_rows(calibrate(simulate(_LENS, 0).observations), 100 if full else 20),
    )
    print_table(
        "Straight lines behind a windscreen, after rectification (px)",
        ["seed", "model", "covered, RMS", "covered, largest", "whole image, RMS", "whole image, largest"],
        _straightness_rows(4 if full else 1),
    )


if __name__ == "__main__":
    main(run)
