"""Every kind of board rendered through one known camera: how far the detected points lie from the true ones.

The first pass alone is measured, as live capture uses it. The bias is the length of the mean error. A shift of half a
pixel shows in it, but a lens's bending of edges and circles cancels round the image, so the mean error away from the
principal point is given too. Frames have a blur of 0.7 px and noise of 1.5 grey levels.
"""

from collections.abc import Iterator

import numpy as np

from benchmarks.common import main, print_table
from hybrid_calib_ros.simulation.lenses import LENSES
from hybrid_calib_ros.simulation.render import Renderer, face_camera
from hybrid_calib_ros.simulation.scenes import random_poses
from hybrid_calib_ros.targets import make_target

BOARDS = (
    make_target("chessboard", "9x6", 0.03),
    make_target("charuco", "10x7", 0.03, 0.022, "4x4_1000"),
    make_target("aprilgrid", "6x5", 0.04),
    make_target("circles", "8x5", 0.03),
    make_target("acircles", "4x11", 0.02),
)


def _rows(lens_names: tuple[str, ...], views: int) -> Iterator[list[object]]:
    for name in lens_names:
        lens = LENSES[name]
        renderer = Renderer(lens)
        for target in BOARDS:
            rng, points = np.random.default_rng(0), target.board_points()
            errors, outwards = [np.zeros((0, 2))], [np.zeros((0, 2))]
            for pose in random_poses(lens, points, views, rng):
                pose = face_camera(target, pose)
                detection = target.detect(renderer.render(target, pose, rng))
                if detection is None:
                    continue
                # A board that looks the same upside down may be numbered from either end.
                numberings = (detection.board_points, points.min(axis=0) + points.max(axis=0) - detection.board_points)
                misses = [detection.pixels - lens.project(at @ pose[:3, :2].T + pose[:3, 3]) for at in numberings]
                errors.append(min(misses, key=lambda miss: np.nanmedian(np.abs(miss))))
                outwards.append(detection.pixels - lens.centre_px)
            error, outward = np.concatenate(errors), np.concatenate(outwards)
            radial = (error * outward).sum(axis=1) / np.linalg.norm(outward, axis=1)
            figures = np.linalg.norm(error.mean(axis=0)), radial.mean(), np.sqrt(2 * np.mean(error**2))
            found = f"{len(error)} / {views * len(points)}"
            yield [name, target.pattern, found, *(f"{figure:.4f}" for figure in figures)]


def run(full: bool) -> None:
    header = ["lens", "board", "points found", "bias (px)", "mean radial error (px)", "RMS error (px)"]
    rows = _rows(("pinhole", "wide", "ultra"), 30) if full else _rows(("wide",), 10)
    print_table("Detection against the truth", header, rows)


if __name__ == "__main__":
    main(run)
