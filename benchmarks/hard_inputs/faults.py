"""Small inputs that are easy to get wrong, through the real command, against their right outcomes.

The last rows are the GoPro photographs with every third one turned. They must give the untouched set's lens.
"""

import json
import re
import subprocess
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import cv2
import numpy as np

import hybrid_calib_ros as hc
from benchmarks.common import main, print_table, shared_folder
from benchmarks.speed.wait import COMMAND

_FULL_HD, _CIRCLES = "--image-size 1920x1080", "-p acircles -s 3x11 -q 0.0015"


@dataclass
class Outcome:
    status: int
    printed: str
    folder: Path

    @property
    def result(self) -> hc.Calibration:
        return hc.load(self.folder)

    @property
    def codes(self) -> list[str]:
        return [reason.code for reason in self.result.verdict.reasons]

    @property
    def views(self) -> int:
        return int(re.search(r"in (\d+) of \d+ images", self.printed)[1])

    def has_focal(self, fx: float, tolerance: float, fy: float | None = None) -> bool:
        focal = self.result.parametric.parameters[:2]
        return self.status == 0 and np.allclose(focal, (fx, fy or fx), rtol=tolerance, atol=0)

    def says(self, pattern: str) -> bool:
        return bool(re.search(pattern, self.printed))

    def __str__(self) -> str:
        if not (self.folder / "calibration.json").exists():
            return f"exit {self.status}: {self.printed.splitlines()[-1].split(': ')[-2 if self.says('stereo') else -1]}"
        result = self.result
        lens = "" if self.status else ", fx {:.1f}, fy {:.1f}".format(*result.parametric.parameters[:2])
        seen = f"{len(result.poses)} views, {result.observations.corner_count} corners"
        return f"{result.verdict.level} ({', '.join(self.codes) or 'no remark'}); {seen}{lens}"


def _held_board(outcome: Outcome) -> bool:
    middles = np.array([view.pixels.mean(axis=0) for view in outcome.result.observations.views])
    return outcome.says("another board") and len(np.unique(middles.round(), axis=0)) == len(middles) == 16


def _weak_as_uncovered(outcome: Outcome) -> bool:
    return outcome.has_focal(330, 0.01) and outcome.result.verdict.level == "weak" and "uncovered" in outcome.codes


def _paper_and_tilt(outcome: Outcome) -> bool:
    return outcome.codes == ["focal_length_not_fixed", "structured_residuals"]


_RESTS_ON_THE_LENS = r"Uncertainty|CameraInfo|\bfx\b|table|rectif|\d{4,}\.\d px"
_FAULTS: tuple[tuple[str, str, str, Callable[[Outcome], bool]], ...] = (
    (
        "oblong-squares",
        _FULL_HD,
        "fx 1403, fy 1401 to 1%; the print is blamed",
        lambda it: it.has_focal(1403, 0.01, 1401) and "board_out_of_proportion" in it.codes,
    ),
    ("small-boards", _FULL_HD, "fx 1400 to 3%", lambda it: it.has_focal(1400, 0.03)),
    ("telecentric", "-s 9x6", "not good", lambda it: it.result.verdict.level != "good"),
    ("hopeless", _FULL_HD, "nothing rests on the lens", lambda it: it.status == 1 and not it.says(_RESTS_ON_THE_LENS)),
    ("dark-room", "-s 9x6", "weak, as uncovered; fx 330", _weak_as_uncovered),
    ("one-webcam", "--image-size 1280x720", "one camera; paper and tilt are blamed", _paper_and_tilt),
    ("upright-webcam", "-s 7x7", "failed; none is turned", lambda it: it.status == 1 and not it.says("turned")),
    ("tiny-shutter", "--image-size 640x480", "the shutter's cost is given", lambda it: it.says(r"lens [\d.]+ px off")),
    ("second-board", "-s 9x6", "the held board, and a word on the other", _held_board),
    ("side-by-side", "-s 9x6", "named as a stereo camera's", lambda it: it.status == 1 and it.says("stereo camera")),
    ("short-video", "-s 9x6", "15 views or more", lambda it: it.status == 0 and len(it.result.poses) >= 15),
    ("thermal", "-s 6x5", "found in all 5", lambda it: it.views == 5),
    ("thermal-hot-spot", "-s 6x5", "found in all 4", lambda it: it.views == 4),
    ("white-charuco", "-p charuco -s 8x6 -q 0.03 -m 0.0225 -d 4x4_50", "fx 500", lambda it: it.has_focal(500, 0.01)),
    ("white-circles", _CIRCLES, "calibrates from all 4", lambda it: it.status == 0 and len(it.result.poses) == 4),
    ("etched-circles", _CIRCLES, "all 363 circles", lambda it: it.result.observations.corner_count == 363),
)


def _calibrate(given: Path, flags: str, folder: Path) -> Outcome:
    words = [*COMMAND, "calibrate", str(given), *flags.split(), "--output", str(folder)]
    process = subprocess.run(words, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
    return Outcome(process.returncode, process.stdout, folder)


def _row(name: str, right: str, is_right: Callable[[Outcome], bool], outcome: Outcome) -> list[str]:
    try:
        met = is_right(outcome)
    except (hc.InputError, TypeError):  # there is no result, or no board
        met = False
    return [name, right, str(outcome), "yes" if met else "NO"]


def _fault_rows(faults: Path, scratch: Path) -> Iterator[list[str]]:
    for name, flags, right, is_right in _FAULTS:
        given = next(path for path in (faults / name).iterdir() if path.stem in ("images", "corners", "video"))
        yield _row(name, right, is_right, _calibrate(given, flags, scratch / name))


def _turned_rows(gopro: Path, scratch: Path) -> Iterator[list[str]]:
    flags = "-s {cols}x{rows}".format(**json.loads((gopro / "set.json").read_text())["target"])
    untouched = _calibrate(gopro / "images", flags, scratch / "untouched")
    yield _row("udacity-gopro", "none is turned", lambda it: not it.says("turned"), untouched)
    fx, fy = untouched.result.parametric.parameters[:2]
    for name, turns in (("a half", (0, 0, 2)), ("a quarter, either way", (0, 0, 1, 0, 0, 3))):
        (images := scratch / name).mkdir()
        for index, path in enumerate(sorted((gopro / "images").iterdir())):
            image = np.rot90(cv2.imread(str(path), cv2.IMREAD_GRAYSCALE), turns[index % len(turns)])
            cv2.imwrite(str(images / path.name), image, [cv2.IMWRITE_JPEG_QUALITY, 95])
        outcome = _calibrate(images, flags, images / "result")
        yield _row(f"turned by {name}", "the same fx to 0.1%", lambda it: it.has_focal(fx, 0.001, fy), outcome)


def run(full: bool) -> None:
    if shared := shared_folder():
        with tempfile.TemporaryDirectory() as folder:
            rows = [*_fault_rows(shared / "faults", Path(folder))]
            rows += _turned_rows(shared / "datasets" / "udacity-gopro", Path(folder))
        print_table("Inputs that are easy to get wrong", ["input", "right", "outcome", "met"], rows)


if __name__ == "__main__":
    main(run)
