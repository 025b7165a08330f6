"""Whether two calibrations of one real camera agree as well as they say, and whether CameraInfo fits in our frame.

The ruler draws two disjoint sets of 12 views, and compares their tables where both saw the board. A video is cut into
halves in time instead, because its neighbouring frames are not independent. For the frame, the ruler refits the
CameraInfo model to the table, as delivered and with a free rotation.
"""

import csv
import gzip
import importlib
import json
import shutil
import tempfile
from pathlib import Path

import numpy as np

import hybrid_calib_ros as hc
from benchmarks.common import main, print_table
from benchmarks.ruler import Ruler, shared_ruler

VIEWS = 12
FIGURES = ("apart_px", "aligned_px", "stated_px", "over_stated")


def read_video(folder: Path, camera: str) -> hc.Observations:
    image_size = json.loads((folder / "set.json").read_text())["image_size"]
    with tempfile.TemporaryDirectory() as scratch:
        corners = Path(scratch, "corners.csv")
        with gzip.open(folder / f"{camera}.csv.gz") as packed, corners.open("wb") as plain:
            shutil.copyfileobj(packed, plain)
        return hc.read_corners(corners, image_size=image_size)


def apart_and_stated_px(first: hc.Calibration, second: hc.Calibration) -> tuple[float, float]:
    """The RMS distance of two tables at the corners that both cover, and what their stated errors predict."""
    pixels = np.vstack([view.pixels for view in first.observations.views])
    pixels = pixels[:: max(1, len(pixels) // 2000)]
    pixels = pixels[first.generic.covers(pixels) & second.generic.covers(pixels)]
    misses = second.generic.project(first.generic.unproject(pixels)) - pixels
    variances = first.uncertainty(pixels) ** 2 + second.uncertainty(pixels) ** 2
    return float(np.sqrt(np.nanmean(np.sum(misses**2, axis=1)))), float(np.sqrt(variances.mean()))


def halves_of_a_video(folder: Path, camera: str) -> tuple[object, ...]:
    video = read_video(folder, camera)
    middle = len(video.views) // 2
    first, second = (hc.calibrate(video.with_views(half)) for half in (video.views[:middle], video.views[middle:]))
    apart_px, stated_px = apart_and_stated_px(first, second)
    return f"{folder.name} {camera}", len(video.views), apart_px, stated_px, apart_px / stated_px


def print_draws(ruler: Ruler, trials: int) -> None:
    with open(ruler.folder / "repeat.tsv", newline="") as file:
        names = [row[0] for row in csv.reader(file, delimiter="\t")]
    repeat_ruler = importlib.import_module("repeat_ruler")
    rows = []
    for name in names:
        found = repeat_ruler.figures(ruler.scenes.recorded(ruler.folder.parent / "datasets" / name), VIEWS, trials)
        rows.append((name, *(float(found[figure]) for figure in FIGURES)))
    rows.append(("geometric mean", *np.exp(np.log([row[1:] for row in rows]).mean(axis=0))))
    header = ("set", "apart (px)", "aligned (px)", "stated (px)", "apart / stated")
    print_table(f"Two draws of {VIEWS} views, {trials} trials", header, rows)


def frame_of(ruler: Ruler, name: str) -> tuple[object, ...]:
    result = ruler.calibrate(ruler.scenes.recorded(ruler.folder.parent / "datasets" / name))
    found = importlib.import_module("frame_ruler").figures(result)
    return name, result.parametric_name, found["held_px"], found["turned_px"]


def run(full: bool) -> None:
    if not (ruler := shared_ruler()):
        return
    print_draws(ruler, 8 if full else 1)
    videos = sorted((ruler.folder.parent / "imu").glob("*/cam*.csv.gz"))[: None if full else 1]
    rows = (halves_of_a_video(path.parent, path.name.split(".")[0]) for path in videos)
    print_table("The halves of a video", ("camera", "frames", "apart (px)", "stated (px)", "apart / stated"), rows)
    header = ("set", "model", "as delivered (px)", "in its best frame (px)")
    print_table("CameraInfo against the table", header, [frame_of(ruler, "laparoscope")])


if __name__ == "__main__":
    main(run)
