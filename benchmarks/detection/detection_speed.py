"""The time to search one 1080p frame, against OpenCV's `findChessboardCornersSB` on the same frames.

Both run on one thread, timed by the processor's clock, and the best of two runs of each frame is averaged. OpenCV has
its default flags, which are its fastest, and always looks for the 9x6 chessboard: where another kind of board is in
view, it is timed on the same scene with the chessboard in its place. The clutter is 3,000 random outlines and strokes.
"""

import time
from collections.abc import Callable, Iterator
from functools import partial

import cv2
import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.common import main, print_table
from benchmarks.detection.detection_bias import BOARDS
from hybrid_calib_ros.basics.arrays import Image
from hybrid_calib_ros.simulation.lenses import LENSES
from hybrid_calib_ros.simulation.render import Renderer, clutter, face_camera
from hybrid_calib_ros.simulation.scenes import random_poses
from hybrid_calib_ros.targets.base import Target


def _timed(search: Callable[[Image], object], frames: list[Image]) -> tuple[float, int]:
    """Milliseconds a frame, and the frames in which something was found."""
    seconds, found = np.zeros((2, len(frames))), 0
    for repeat, index in np.ndindex(seconds.shape):
        start = time.process_time()
        found += bool(search(frames[index])) and not repeat
        seconds[repeat, index] = time.process_time() - start
    return 1e3 * float(seconds.min(axis=0).mean()), found


def _frames(renderer: Renderer, count: int, background: float | Image, shown: bool, target: Target) -> list[Image]:
    rng = np.random.default_rng(0)
    poses = [face_camera(target, pose) for pose in random_poses(renderer.lens, target.board_points(), count, rng)]
    return [renderer.render(target, pose if shown else None, rng, background=background, noise=3) for pose in poses]


def _rows(count: int) -> Iterator[list[object]]:
    renderer = Renderer(LENSES["wide"])
    scenes = {"plain": 120.0, "cluttered": clutter(renderer.lens.image_size, 3000, np.random.default_rng(0))}
    for scene, background in scenes.items():
        for shown in (True, False):
            frames_of = partial(_frames, renderer, count, background, shown)
            opencv_ms, _ = _timed(lambda frame: cv2.findChessboardCornersSB(frame, (9, 6))[0], frames_of(BOARDS[0]))
            for target in BOARDS:
                our_ms, found = _timed(target.detect, frames_of(target))
                label = f"{scene}, {'with' if shown else 'no'} board"
                yield [label, target.pattern, f"{found} / {count}", our_ms, opencv_ms, opencv_ms / our_ms]


def run(full: bool) -> None:
    header = ["scene", "board", "found", "ours (ms)", f"OpenCV {cv2.__version__} (ms)", "times as fast"]
    threads = cv2.getNumThreads()
    cv2.setNumThreads(1)
    try:
        with threadpool_limits(1):
            print_table("Detection time per 1080p frame", header, _rows(12 if full else 3))
    finally:
        cv2.setNumThreads(threads)


if __name__ == "__main__":
    main(run)
