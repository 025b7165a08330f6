"""Our detectors on real photographs, against the corners that come with each set (OpenCV's, but for the AprilGrid).

Views and corners are counted after the second pass, as `hybrid-calib calibrate` makes it. The held-out errors (see
`held_out.py`) compare like with like: both are taken on the views that both detectors found. The first takes all of our
corners in those views, and the second only those that the set has too, since the others are the harder ones.

Photographs of an odd size are skipped, as the command skips them, and a cut-off board has fewer corners than a whole
one. A set whose views cannot fix the lens, as circles-asym's cannot, measures the solve's luck more than the corners.
"""

import json
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy.spatial import cKDTree

import hybrid_calib_ros as hc
from benchmarks.common import main, print_table, shared_folder
from benchmarks.real_captures.held_out import held_out_error
from hybrid_calib_ros.offline.search import find_views
from hybrid_calib_ros.targets import make_target
from hybrid_calib_ros.targets.base import Target

_QUICK_SETS = ("boofcv-fisheye", "boofcv-sony", "circles-asym")
_SAME_CORNER_PX = 3.0


def _target_of(board: dict) -> Target:
    size = board.get("squares_x", board["cols"]), board.get("squares_y", board["rows"])
    charuco = (board["marker_size_m"], board["dictionary"]) if board["type"] == "charuco" else (None, None)
    return make_target(board["type"], size, board["spacing_m"] or 1.0, *charuco, board.get("tag_spacing_ratio"))


def _row(folder: Path) -> list[object]:
    facts = json.loads((folder / "set.json").read_text())
    theirs = hc.read_corners(folder / "corners.csv", image_size=facts["image_size"])
    found = find_views(folder / "images", _target_of(facts["target"]))
    ours = hc.calibrate_found(found).observations

    their_views = {view.name: view for view in theirs.views if len(view) >= 12}
    shared_views = [view for view in ours.views if view.name in their_views]
    shared_corners = [
        view.select(cKDTree(their_views[view.name].pixels).query(view.pixels)[0] < _SAME_CORNER_PX)
        for view in shared_views
    ]
    errors = [
        held_out_error(hc.Observations(theirs.image_size, views))
        for views in (shared_views, shared_corners, [their_views[view.name] for view in shared_views])
    ]
    return [
        folder.name,
        f"{found.images_with_board} / {facts['opencv_detected']}",
        f"{ours.corner_count} / {theirs.corner_count}",
        *(f"{error:.4f}" for error in errors),
        f"{np.divide(errors[0], errors[2]):.3f}",
    ]


def _rows(datasets: Path, full: bool) -> Iterator[list[object]]:
    for images in sorted(datasets.glob("*/images")):
        if full or images.parent.name in _QUICK_SETS:
            yield _row(images.parent)


def run(full: bool) -> None:
    shared = shared_folder()
    if shared:
        header = ["set", "views, ours / OpenCV", "corners, ours / the set's", "held out, ours (px)"]
        header += ["ours, same corners (px)", "the set's (px)", "ratio"]
        print_table("Detection on photographs", header, _rows(shared / "datasets", full))


if __name__ == "__main__":
    main(run)
