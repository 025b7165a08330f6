"""The demo: every node as installed, from images to both outputs."""

import re
import sys

import cv2
import numpy as np
import pytest

from hybrid_calib_ros.calibration import load
from hybrid_calib_ros.simulation.lenses import LENSES
from hybrid_calib_ros.simulation.render import Renderer
from hybrid_calib_ros.simulation.scenes import random_poses
from hybrid_calib_ros.targets import make_target


def demo(graph, *arguments):
    process = graph.run(
        [sys.executable, "-m", "hybrid_calib_ros.nodes.demo", "--output", graph.folder / "out", *arguments]
    )
    return process.popen.wait(400), process.log


def test_the_simulated_fisheye_is_calibrated_unasked(graph):
    status, log = demo(graph)
    assert status == 0 and "capture is ready" in log and "verdict good" in log
    table_px, camera_info_px = map(float, re.search(r"true lens: +([\d.]+) px \(table\), ([\d.]+) px", log).groups())
    assert max(table_px, camera_info_px) < 0.5
    assert load(graph.folder / "out").id in log and not graph.home.exists()
    assert {path.name for path in (graph.folder / "out").iterdir()} >= {
        "camera_info.yaml",
        "corners.csv",
        "report.html",
    }


@pytest.mark.slow
def test_no_photograph_is_lost(graph):
    lens, board, rng = LENSES["linear"].scaled(1 / 3), make_target(size="7x5"), np.random.default_rng(0)
    folder, renderer, names = graph.folder / "my photographs", Renderer(lens), []
    folder.mkdir()
    for index, pose in enumerate(random_poses(lens, board.board_points(), 10, rng, span=(0.5, 0.8))):
        image = renderer.render(board, pose, rng)
        cv2.imwrite(str(folder / f"{index}.png"), image)
        names += [f"{index}.png"] * (board.detect(image) is not None)
    status, log = demo(graph, "--images", folder, "--size", "7x5")
    result = load(graph.folder / "out")
    assert status == 0 and result.id in log
    assert [view.name for view in result.observations.views] == names and len(names) >= 8
    assert abs(result.parametric.parameters[0] / lens.focal_px[0] - 1) < 0.01
