"""Exports: OpenCV against camera_info.yaml, and what each format costs.

Each lens is simulated and calibrated on 30 views. The saved camera_info.yaml is read with PyYAML and handed to
`cv2.projectPoints` or `cv2.fisheye.projectPoints`, for the rays of random lit pixels. OpenCV divides by z, so only rays
within 90 degrees of the axis are compared. A format's cost is the figure that `hybrid-calib export` prints.
`consumers.py` adds the real captures.
"""

import tempfile
from collections.abc import Iterator

import cv2
import numpy as np
import yaml

from benchmarks.common import main, print_table
from benchmarks.outputs.consumers import print_real_sets
from benchmarks.outputs.table import calibrated, lit_pixels
from hybrid_calib_ros.formats.exports import FORMATS
from hybrid_calib_ros.formats.exports.choice import Choice, choose
from hybrid_calib_ros.simulation.lenses import LENSES

_FEW_LENSES = ("linear", "wide", "windscreen", "fisheye", "ultra220")


def _opencv_rows(lenses: tuple[str, ...]) -> Iterator[list[object]]:
    for lens in lenses:
        result = calibrated(lens)
        with tempfile.TemporaryDirectory() as folder:
            fields = yaml.safe_load((result.save(folder) / "camera_info.yaml").read_text())
        k, d = (np.array(fields[key]["data"]) for key in ("camera_matrix", "distortion_coefficients"))
        rays = result.parametric.unproject(lit_pixels(lens, 20_000))
        rays = rays[rays[:, 2] > 0]
        module = cv2.fisheye if fields["distortion_model"] == "equidistant" else cv2
        theirs = module.projectPoints(rays[None], np.zeros(3), np.zeros(3), k.reshape(3, 3), d)[0].reshape(-1, 2)
        yield [lens, fields["distortion_model"], np.abs(theirs - result.parametric.project(rays)).max()]


def _cost(choice: Choice) -> str:
    lost = f", {choice.lost_share:.0%} lost" if choice.lost_share >= 0.005 else ""
    return f"{choice.form.label} {choice.rms_px:.3f}{lost}"


def run(full: bool) -> None:
    lenses = tuple(LENSES) if full else _FEW_LENSES
    print_table("OpenCV with camera_info.yaml", ["lens", "model", "largest difference (px)"], _opencv_rows(lenses))
    print_table(
        "The model that each format gets, and its RMS distance from the generic one (px)",
        ["format", *_FEW_LENSES],
        (
            [name, *(_cost(choose(calibrated(lens), target)) for lens in _FEW_LENSES)]
            for name, target in FORMATS.items()
        ),
    )
    print_real_sets(full)


if __name__ == "__main__":
    main(run)
