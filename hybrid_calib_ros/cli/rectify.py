"""hybrid-calib rectify: images as an ideal camera would have taken them."""

from __future__ import annotations

import argparse
import logging
from functools import partial
from pathlib import Path

import numpy as np

from hybrid_calib_ros.cli.progress import shown_progress
from hybrid_calib_ros.errors import CalibrationError, InputError
from hybrid_calib_ros.formats.any_calibration import read_calibration
from hybrid_calib_ros.formats.any_rig import holds_rig, read_rig
from hybrid_calib_ros.formats.atomic import write_atomically
from hybrid_calib_ros.formats.camera_info import camera_info_of, camera_info_yaml
from hybrid_calib_ros.formats.images.colour import encode_lossless, list_images, read_unchanged
from hybrid_calib_ros.formats.result_folder import CALIBRATION, CAMERA_INFO
from hybrid_calib_ros.models.base import ParametricModel
from hybrid_calib_ros.models.rectification import Rectifier
from hybrid_calib_ros.offline.workers import map_in_order
from hybrid_calib_ros.quality.comparison import model_of
from hybrid_calib_ros.records.camera import CalibrationRecord
from hybrid_calib_ros.text.sizes import parse_size

_log = logging.getLogger(__name__)
_MOST_WARNINGS = 10


def run(args: argparse.Namespace) -> int:
    if args.camera is None and (args.cameras or holds_rig(args.calibration)):
        from hybrid_calib_ros.cli import rectify_pairs  # it loads the readers of every kind of input

        return rectify_pairs.run(args, read_rig(args.calibration))
    camera = read_calibration(args.calibration, args.camera)
    record = camera if isinstance(camera, CalibrationRecord) else None
    if record and record.verdict.level == "failed":
        raise CalibrationError("a failed calibration cannot rectify images: calibrate again")
    paths = list(dict.fromkeys(path for given in args.inputs for path in list_images(given)))
    _check_output(args.output, args.calibration, paths)
    rectifier = Rectifier(
        model_of(camera),
        args.projection,
        image_size=parse_size(args.output_size, "--output-size") if args.output_size else None,
        field_of_view_deg=args.field_of_view,
        lit=record.lit if record else None,
    )
    problems = []
    with shown_progress() as progress:
        for done, problem in enumerate(map_in_order(partial(_rectify, rectifier, args.output), paths, args.threads)):
            progress("rectifying", (done + 1) / len(paths))
            problems += [problem] if problem else []
    if len(problems) == len(paths):
        raise InputError(f"no image could be rectified. {problems[0]}")
    info = camera_info_of(rectifier.model, record.camera_name if record else "camera")
    write_atomically(args.output / CAMERA_INFO, camera_info_yaml(info))
    for problem in problems[:_MOST_WARNINGS]:
        _log.warning("skipped %s", problem)
    print(f"Wrote {len(paths) - len(problems)} of {len(paths)} images and {CAMERA_INFO} to {args.output}.")
    print(_describe(rectifier.model, args.projection))
    return 0


def _check_output(folder: Path, calibration: Path, paths: list[Path]) -> None:
    if folder.exists() and not folder.is_dir():
        raise InputError(f"--output must be a folder, and {folder} is a file")
    if folder.resolve() in {parent.resolve() for parent in {path.parent for path in paths}}:
        raise InputError(f"{folder} holds the input images, which would be overwritten; choose another --output")
    if (folder / CALIBRATION).exists() or (folder / CAMERA_INFO).resolve() == calibration.resolve():
        raise InputError(f"{folder} holds a calibration, whose {CAMERA_INFO} would be lost; choose another --output")
    by_stem: dict[str, Path] = {}
    for path in paths:
        if (other := by_stem.setdefault(path.stem, path)) != path:
            raise InputError(f"{other} and {path} would get the same name in {folder}; rectify them separately")


def _rectify(rectifier: Rectifier, folder: Path, path: Path) -> str:
    """Returns why the image was skipped, if it was."""
    try:
        suffix, data = encode_lossless(rectifier.rectify(read_unchanged(path)))
    except InputError as error:
        return f"{path}: {error}"
    write_atomically(folder / (path.stem + suffix), data)
    return ""


def _describe(model: ParametricModel, projection: str) -> str:
    (width, height), (fx, fy, cx, cy) = model.image_size, model.parameters[:4]
    sides = np.array([[cx + 0.5, width - 0.5 - cx], [cy + 0.5, height - 0.5 - cy]]) / [[fx], [fy]]
    across, down = np.degrees(np.arctan(sides) if projection == "pinhole" else sides).sum(axis=1)
    return (
        f"Ideal {projection} camera, {width}x{height}, {across:.0f} x {down:.0f} degrees: "
        f"fx {fx:.3f}, fy {fy:.3f}, cx {cx:.3f}, cy {cy:.3f}."
    )
