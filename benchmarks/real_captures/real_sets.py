"""Real captures: the error on unseen views over the best peer's, and whether near and far views give one lens.

The ruler calibrates on every other view. On the rest it fits only the poses and the board's own points, and takes the
mean error, each corner capped at 5 px. Both halves are averaged. The peers' figures are those that the ruler recorded.

The nearer and the farther half of the views are calibrated apart. Their far rays are compared where both halves cover
the image, after the best rotation.
"""

import json
from pathlib import Path

import numpy as np

import hybrid_calib_ros as hc
from benchmarks.common import main, print_table
from benchmarks.ruler import Ruler, shared_ruler
from hybrid_calib_ros.basics.image_grid import cell_centres
from hybrid_calib_ros.simulation.truth import ray_error_px

QUICK_VIEWS = 40  # larger sets run only in full
NEAR_AND_FAR = ("euroc-aprilgrid", "mrcal-fisheye")


def read_set(folder: Path) -> tuple[hc.Observations, dict]:
    about = json.loads((folder / "set.json").read_text())
    return hc.read_corners(folder / "corners.csv", image_size=about["image_size"]), about


def held_out_px(ruler: Ruler, folder: Path) -> float:
    corners = ruler.scenes.recorded(folder)
    halves = [corners.take(np.arange(fold, corners.views, 2)) for fold in (0, 1)]
    results = [ruler.calibrate(half) for half in halves]
    return float(np.mean([ruler.scores.held_out_error(results[k].project_near, halves[1 - k]) for k in (0, 1)]))


def near_against_far(folder: Path) -> tuple[object, ...]:
    observations = read_set(folder)[0]
    whole = hc.calibrate(observations)

    def distance_m(view: hc.View) -> float:
        return float(np.linalg.norm((whole.poses[view.name] @ (*view.board_points.mean(axis=0), 0, 1))[:3]))

    views = sorted((view for view in observations.views if view.name in whole.poses), key=distance_m)
    near, far = (
        hc.calibrate(observations.with_views(half)) for half in (views[: len(views) // 2], views[len(views) // 2 :])
    )
    both = near.generic.coverage & far.generic.coverage
    pixels = cell_centres(observations.image_size, both.shape)[both.ravel()]
    apart_px = ray_error_px(near.generic, far.generic, pixels, aligned=True)
    return folder.name, apart_px, 1e3 * near.pupil_shift_m, 1e3 * far.pupil_shift_m


def run(full: bool) -> None:
    if not (ruler := shared_ruler()):
        return
    sets, rows = ruler.folder.parent / "datasets", []
    for name, (peer_px, peer) in sorted(ruler.best_peers("held_out_px").items()):
        if full or read_set(sets / name)[1]["views"] <= QUICK_VIEWS:
            ours_px = held_out_px(ruler, sets / name)
            rows.append((name, ours_px, peer_px, peer, ours_px / peer_px))
    rows.append(("median", "", "", "", float(np.median([row[-1] for row in rows]))))
    print_table("Held-out error (px)", ("set", "ours", "best peer", "which", "ratio"), rows)
    header = ("set", "apart (px)", "pupil's shift, near (mm)", "far (mm)")
    print_table(
        "Near half against far half", header, (near_against_far(sets / name) for name in NEAR_AND_FAR[: 1 + full])
    )


if __name__ == "__main__":
    main(run)
