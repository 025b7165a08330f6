"""The real captures in other tools: is each default export accepted, and does OpenCV's inverse come back?

Each set is calibrated from its corners, and every file is written and read back as its consumer reads it: COLMAP's by
pycolmap, whose own test for a bogus camera decides, and the others by the readers of the tests, which assert each
consumer's rules. The round trip hands camera_info.yaml and every used corner to OpenCV's `undistortPoints`, with its
default criteria, and the result to `projectPoints`.
"""

import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import cv2
import numpy as np
import yaml

import hybrid_calib_ros as hc
from benchmarks.common import print_table, shared_folder
from benchmarks.real_captures.real_sets import read_set
from hybrid_calib_ros.formats.exports import FORMATS
from hybrid_calib_ros.formats.exports.choice import choose
from hybrid_calib_ros.quality.model_choice import used_corners

_QUICK_VIEWS = 200


def _refusals(result: hc.Calibration, folder: Path) -> Iterator[str]:
    sys.path.append(str(Path(__file__).parents[2] / "test/support"))
    import pytest
    from export_consumers import READERS, schoeps_rays

    pixels = used_corners(result)[:20]
    for name, target in FORMATS.items():
        choice = choose(result, target)
        (path := folder / f"{name}.yaml").write_text(target.write(choice.model, choice.form, result))
        try:
            schoeps_rays(path, pixels) if name == "schoeps" else READERS[name](path, result.generic.unproject(pixels))
        except AssertionError:
            yield name
        except pytest.skip.Exception:
            yield f"({name} not tried)"


def _round_trips_px(camera_info: Path, pixels: np.ndarray) -> np.ndarray:
    fields = yaml.safe_load(camera_info.read_text())
    k, d = np.reshape(fields["camera_matrix"]["data"], (3, 3)), np.array(fields["distortion_coefficients"]["data"])
    module = cv2.fisheye if fields["distortion_model"] == "equidistant" else cv2
    rays = np.insert(module.undistortPoints(pixels[:, None], k, d), 2, 1, axis=2)
    return np.hypot(*(module.projectPoints(rays, np.zeros(3), np.zeros(3), k, d)[0].reshape(-1, 2) - pixels).T)


def row(name: str, field_deg: float, result: hc.Calibration) -> list[object]:
    if result.verdict.level == "failed":
        return [name, field_deg, "none: the verdict is failed", *["-"] * 4]
    with tempfile.TemporaryDirectory() as folder:
        refused = ", ".join(_refusals(result, Path(folder))) or "none"
        trips_px = _round_trips_px(result.save(folder) / "camera_info.yaml", used_corners(result))
    colmap = choose(result, FORMATS["colmap"])
    cost = f"{colmap.form.label} {colmap.rms_px:.3f}" + (
        f" ({colmap.unabridged_rms_px:.3f})" if colmap.is_bounded else ""
    )
    return [name, field_deg, result.parametric_name, trips_px.max(), f"{np.mean(trips_px > 0.5):.2%}", refused, cost]


def print_real_sets(full: bool) -> None:
    if shared := shared_folder():
        sets = ((path.parent.name, *read_set(path.parent)) for path in sorted(shared.glob("datasets/*/set.json")))
        print_table(
            f"The real captures in OpenCV {cv2.__version__} and the other consumers",
            ["set", "field (°)", "CameraInfo", "round trip (px)", "over 0.5 px", "refused", "COLMAP (px; unlimited)"],
            (
                row(name, about["fov_deg_approx"], hc.calibrate(observations))
                for name, observations, about in sets
                if full or about["views"] <= _QUICK_VIEWS
            ),
        )
