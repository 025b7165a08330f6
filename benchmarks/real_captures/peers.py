"""Other calibrators behind our model contract: OpenCV always, mrcal and lensboy where they are installed.

Each is given the focal length where it can use one, which `calibrate` never gets.
"""

import contextlib
import importlib.util
import io
import shutil
import subprocess
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import cv2
import numpy as np

import hybrid_calib_ros as hc
from hybrid_calib_ros.basics.arrays import Floats
from hybrid_calib_ros.models import PARAMETRIC_MODELS
from hybrid_calib_ros.solver.adjustment.planar_pose import unit

SPLINE_KNOTS = 16
# Debian's mrcal belongs to the system's Python, so its models are evaluated there.
_MRCAL_SERVER = """
import sys, numpy, mrcal
lens = mrcal.cameramodel(sys.argv[1]).intrinsics()
while count := sys.stdin.buffer.readline():
    points = numpy.frombuffer(sys.stdin.buffer.read(24 * int(count))).reshape(-1, 3).copy()
    sys.stdout.buffer.write(mrcal.project(points, *lens).tobytes())
    sys.stdout.buffer.flush()
"""


@dataclass(frozen=True)
class Solved:
    model: hc.CameraModel
    seconds: float


@dataclass(frozen=True)
class ProjectionOnly(hc.CameraModel):
    """A peer's projection, inverted by Newton's method from an equidistant lens."""

    image_size: tuple[int, int]
    focal_px: float
    formula: Callable[[Floats], Floats]

    def project(self, points: Floats) -> Floats:
        pixels, usable = np.full((len(points), 2), np.nan), np.isfinite(points).all(axis=1)
        if usable.any():
            pixels[usable] = self.formula(np.ascontiguousarray(points[usable]))
        return pixels

    def project_with_jacobian(self, points: Floats) -> tuple[Floats, Floats]:
        step = 1e-7 * np.linalg.norm(points, axis=1, keepdims=True)
        here, *moved = np.split(self.project(np.vstack([points, *(points + step * axis for axis in np.eye(3))])), 4)
        return here, np.stack([(there - here) / step for there in moved], axis=2)

    def unproject(self, pixels: Floats) -> Floats:
        rays = unit(np.column_stack([pixels - np.divide(self.image_size, 2), np.full(len(pixels), self.focal_px)]))
        for _ in range(15):
            found, slopes = self.project_with_jacobian(rays)
            slopes, misses = np.nan_to_num(slopes), np.nan_to_num(pixels - found)[:, :, None]
            across = slopes.swapaxes(1, 2)
            steps = (across @ np.linalg.solve(slopes @ across + 1e-6 * np.eye(2), misses))[:, :, 0]
            rays = unit(rays + steps / np.maximum(np.linalg.norm(steps, axis=1, keepdims=True) / 0.15, 1))
        return np.where(np.linalg.norm(self.project(rays) - pixels, axis=1, keepdims=True) < 1e-2, rays, np.nan)


def ours(observations: hc.Observations, focal_px: float) -> Solved:
    start = time.perf_counter()
    return Solved(hc.calibrate(observations).generic, time.perf_counter() - start)


def opencv(observations: hc.Observations, focal_px: float, name: str) -> Solved:
    """Bundle adjustment of `radial2`, `radial3`, `plumb_bob`, `rational_polynomial` or `equidistant`."""
    kind, size, dtype = PARAMETRIC_MODELS[name], observations.image_size, float if name == "equidistant" else np.float32
    boards = [np.pad(view.board_points, ((0, 0), (0, 1)))[None].astype(dtype) for view in observations.views]
    pixels, start = [view.pixels[None].astype(dtype) for view in observations.views], time.perf_counter()
    if name == "equidistant":
        names = cv2.fisheye if hasattr(cv2.fisheye, "CALIB_FIX_SKEW") else cv2
        flags = names.CALIB_USE_INTRINSIC_GUESS | names.CALIB_RECOMPUTE_EXTRINSIC | names.CALIB_FIX_SKEW
        guess = np.array([[focal_px, 0, size[0] / 2], [0, focal_px, size[1] / 2], [0, 0, 1]])
        matrix, terms = cv2.fisheye.calibrate(boards, pixels, size, guess, np.zeros(4), flags=flags)[1:3]
        order = ("k1", "k2", "k3", "k4")
    else:
        flags = {
            "radial2": cv2.CALIB_ZERO_TANGENT_DIST | cv2.CALIB_FIX_K3,
            "radial3": cv2.CALIB_ZERO_TANGENT_DIST,
            "rational_polynomial": cv2.CALIB_RATIONAL_MODEL,
        }.get(name, 0)
        matrix, terms = cv2.calibrateCamera(boards, pixels, size, None, None, flags=flags)[1:3]
        order = PARAMETRIC_MODELS["rational_polynomial"].parameter_names[4:]
    seconds, found = time.perf_counter() - start, dict(zip(order, terms.ravel(), strict=False))
    model = kind(size, np.r_[matrix.diagonal()[:2], matrix[:2, 2], [found[key] for key in kind.parameter_names[4:]]])
    # OpenCV's own projection goes on past a fold in the formula, so this one does too.
    return Solved(model if name.startswith("radial") else ProjectionOnly(size, focal_px, model.bare_project), seconds)


def mrcal_spline(observations: hc.Observations, focal_px: float) -> Solved:
    (width, height), points = observations.image_size, np.vstack([view.board_points for view in observations.views])
    origin, pitch = points.min(axis=0), np.diff(np.unique(points[:, 0].round(6))).min()
    if not np.allclose((points - origin) / pitch, np.round((points - origin) / pitch), atol=0.01):
        raise NotImplementedError("mrcal takes evenly spaced grids only")
    columns, rows = np.round(np.ptp(points, axis=0) / pitch).astype(int) + 1
    lines = ["# filename x y level"]
    for index, view in enumerate(observations.views):
        places = np.round((view.board_points - origin) / pitch) @ (1, columns)
        seen = {int(place): f"{u} {v} 0" for place, (u, v) in zip(places, view.pixels, strict=True)}
        lines += [f"image{index:05}.png {seen.get(place, '- - -')}" for place in range(columns * rows)]
    field_deg = min(240, round(1.15 * np.degrees(4 * np.arctan(width / (4 * focal_px)))))
    knots = f"Nx={SPLINE_KNOTS}_Ny={round(SPLINE_KNOTS * height / width) + 1}"
    options = {
        "corners-cache": "corners.vnl",
        "lensmodel": f"LENSMODEL_SPLINED_STEREOGRAPHIC_order=3_{knots}_fov_x_deg={field_deg}",
        "focal": focal_px,
        "object-spacing": pitch,
        "object-width-n": columns,
        "object-height-n": rows,
    }
    command = ["mrcal-calibrate-cameras", *(f"--{key}={value}" for key, value in options.items())]
    command += ["--imagersize", str(width), str(height), "--", "image*.png"]
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "corners.vnl").write_text("\n".join(lines) + "\n")
        start = time.perf_counter()
        subprocess.run(command, cwd=folder, check=True, capture_output=True)
        seconds = time.perf_counter() - start
        python = Path(str(shutil.which(command[0]))).read_text().splitlines()[0].removeprefix("#!").split()
        server = subprocess.Popen(
            [*python, "-c", _MRCAL_SERVER, "camera-0.cameramodel"],
            cwd=folder,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
        )

        def formula(points: Floats) -> Floats:
            server.stdin.write(b"%d\n" % len(points) + points.tobytes())
            server.stdin.flush()
            return np.frombuffer(server.stdout.read(16 * len(points))).reshape(-1, 2)

        formula(np.array([[0.0, 0.0, 1.0]]))  # the file must be read before its folder goes
    return Solved(ProjectionOnly((width, height), focal_px, formula), seconds)


def lensboy_spline(observations: hc.Observations, focal_px: float) -> Solved:
    import lensboy

    width, height = observations.image_size
    known = {int(i): point for view in observations.views for i, point in zip(view.ids, view.board_points, strict=True)}
    ids = np.array(sorted(known))
    frames = [lensboy.Frame(np.searchsorted(ids, view.ids), view.pixels) for view in observations.views]
    settings = lensboy.PinholeSplinedConfig(height, width, SPLINE_KNOTS, round(SPLINE_KNOTS * height / width) + 1)
    start = time.perf_counter()
    with contextlib.redirect_stdout(io.StringIO()):
        lens = lensboy.calibrate_camera(np.array([[*known[i], 0.0] for i in ids]), frames, settings).camera_model
    seconds = time.perf_counter() - start

    def formula(points: Floats) -> Floats:
        ahead = points[:, 2:] > 1e-3
        return np.where(ahead, lens.project_points(np.where(ahead, points, (0.0, 0.0, 1.0))), np.nan)

    return Solved(ProjectionOnly((width, height), focal_px, formula), seconds)


Calibrator = Callable[[hc.Observations, float], Solved]


def calibrators(splines: bool = True) -> dict[str, Calibrator]:
    """Ours first. The spline tools are slow."""
    found: dict[str, Calibrator] = {"ours": ours}
    found |= {f"OpenCV {name}": partial(opencv, name=name) for name in ("rational_polynomial", "equidistant")}
    if splines and shutil.which("mrcal-calibrate-cameras"):
        found["mrcal spline"] = mrcal_spline
    if splines and importlib.util.find_spec("lensboy"):
        found["lensboy spline"] = lensboy_spline
    return found
