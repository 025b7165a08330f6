"""Error on unseen views of real captures, beside the peers. `held_out.py` has the method."""

import json
from collections.abc import Iterator
from pathlib import Path

import hybrid_calib_ros as hc
from benchmarks.common import main, print_table, shared_folder
from benchmarks.held_out import held_out_error
from benchmarks.peers import calibrators

MOST_VIEWS = 200  # the peers take hours on more


def read_set(folder: Path) -> tuple[hc.Observations, dict]:
    about = json.loads((folder / "set.json").read_text())
    return hc.read_corners(folder / "corners.csv", image_size=about["image_size"]), about


def row(folder: Path, splines: bool) -> Iterator[object]:
    observations, about = read_set(folder)
    focal_px = about["focal_px_approx"]
    yield from (folder.name, about["fov_deg_approx"])
    for tool, calibrator in calibrators(splines).items():
        try:
            if tool.startswith("lensboy") and about["fov_deg_approx"] > 190:
                raise NotImplementedError
            yield held_out_error(observations, lambda half, solve=calibrator: solve(half, focal_px).model)
        except NotImplementedError:
            yield "-"
        except Exception:
            yield "fails"


def run(full: bool) -> None:
    if shared := shared_folder():
        sets = sorted(path.parent for path in shared.glob("datasets/*/set.json"))
        sets = [path for path in sets if 10 <= read_set(path)[1]["views"] <= (MOST_VIEWS if full else 40)]
        print_table("Held-out error (px)", ("set", "field (°)", *calibrators(full)), (row(path, full) for path in sets))


if __name__ == "__main__":
    main(run)
