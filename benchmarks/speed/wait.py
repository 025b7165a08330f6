"""The wait from photographs to a result: the whole command, against the script in OpenCV's calibration tutorial.

Each is a fresh process, timed by the wall clock from start to exit, with all cores allowed. The two take turns, and
the best run of each counts. The command writes its whole result folder, the report included.
"""

import json
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path
from statistics import geometric_mean
from time import perf_counter

from benchmarks.common import main, print_table, shared_folder

COMMAND = (sys.executable, "-m", "hybrid_calib_ros.cli")
_TUTORIAL = """
import glob, sys
import cv2
import numpy as np

size = tuple(map(int, sys.argv[2].split("x")))
board = np.zeros((size[0] * size[1], 3), np.float32)
board[:, :2] = np.mgrid[: size[0], : size[1]].T.reshape(-1, 2)
until = (cv2.TERM_CRITERIA_EPS + cv2.TERM_CRITERIA_MAX_ITER, 30, 0.001)
views = []
for path in sorted(glob.glob(sys.argv[1] + "/*")):
    grey = cv2.cvtColor(cv2.imread(path), cv2.COLOR_BGR2GRAY)
    found, corners = cv2.findChessboardCorners(grey, size, None)
    if found:
        views.append(cv2.cornerSubPix(grey, corners, (11, 11), (-1, -1), until))
cv2.calibrateCamera([board] * len(views), views, grey.shape[::-1], None, None)
print(len(views))
"""


def _race(commands: Sequence[Sequence[object]], repeats: int) -> tuple[list[float], list[str]]:
    """Each command's best time in seconds, and what it printed."""
    seconds, printed = [float("inf")] * len(commands), [""] * len(commands)
    for _ in range(repeats):
        for index, words in enumerate(commands):
            start = perf_counter()
            printed[index] = subprocess.run(list(map(str, words)), capture_output=True, text=True, check=True).stdout
            seconds[index] = min(seconds[index], perf_counter() - start)
    return seconds, printed


def _row(images: Path, board: dict, repeats: int) -> list:
    size = f"{board['cols']}x{board['rows']}"
    with tempfile.TemporaryDirectory() as folder:
        ours = (*COMMAND, "calibrate", images, "--size", size, "--output", folder)
        (our_s, their_s), printed = _race([ours, (sys.executable, "-c", _TUTORIAL, images, size)], repeats)
        assert (Path(folder) / "report.html").exists()
    views = next(line.split()[1] for line in printed[0].splitlines() if line.startswith("Views"))
    return [images.parent.name, f"{views} / {printed[1].strip()}", our_s, their_s, our_s / their_s]


def run(full: bool) -> None:
    seconds, _ = _race([(*COMMAND, "--help"), (sys.executable, "-c", "import numpy")], 10)
    print_table("Start", ["`--help` (s)", "`import numpy` (s)", "ratio"], [[*seconds, seconds[0] / seconds[1]]])
    if shared := shared_folder():
        folders = sorted((shared / "datasets").glob("*/images"))
        boards = {each: json.loads((each.parent / "set.json").read_text())["target"] for each in folders}
        rows = [_row(each, board, 5 if full else 2) for each, board in boards.items() if board["type"] == "chessboard"]
        rows.append(["geometric mean", "", *(geometric_mean(row[column] for row in rows) for column in (2, 3, 4))])
        header = ["set", "views, ours / OpenCV", "the command (s)", "the tutorial (s)", "ratio"]
        print_table("From photographs to a result", header, rows)


if __name__ == "__main__":
    main(run)
