"""hybrid-calib rectify: images as an ideal camera would have taken them, or pairs in which a point has the same row."""

from __future__ import annotations

import argparse
import logging
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from hybrid_calib_ros.basics.arrays import Bools
from hybrid_calib_ros.cli.progress import shown_progress
from hybrid_calib_ros.errors import CalibrationError, InputError
from hybrid_calib_ros.formats.any_calibration import read_calibration
from hybrid_calib_ros.formats.any_rig import AnyRig, aliases_of, holds_rig, read_rig
from hybrid_calib_ros.formats.atomic import write_atomically
from hybrid_calib_ros.formats.camera_info import CameraInfoData, camera_info_of, camera_info_yaml, camera_matrix
from hybrid_calib_ros.formats.image_sources.base import Frame
from hybrid_calib_ros.formats.images.colour import encode_lossless, list_images, read_unchanged
from hybrid_calib_ros.formats.result_folder import CALIBRATION, CAMERA_INFO
from hybrid_calib_ros.formats.rig_folder import camera_folders
from hybrid_calib_ros.models.base import ParametricModel
from hybrid_calib_ros.models.rectification import Rectifier
from hybrid_calib_ros.models.stereo import StereoPair
from hybrid_calib_ros.offline.workers import map_in_order
from hybrid_calib_ros.quality.comparison import Camera, model_of
from hybrid_calib_ros.records.camera import CalibrationRecord
from hybrid_calib_ros.records.rig import RigRecord
from hybrid_calib_ros.text.sizes import parse_size
from hybrid_calib_ros.text.yaml_numbers import plain_name

_log = logging.getLogger(__name__)
_MOST_WARNINGS = 10

_Instant = tuple[str, Mapping[str, Frame]]  # the stem of its files' names, and its frames by camera


@dataclass(frozen=True, eq=False)
class _Output:
    """One camera's. `info` describes the rectified images."""

    folder: Path
    rectifier: Rectifier
    info: CameraInfoData


def run(args: argparse.Namespace) -> int:
    if args.camera is None and (args.cameras or holds_rig(args.calibration)):
        _rectify_pairs(args, read_rig(args.calibration))
    else:
        _rectify_images(args, read_calibration(args.calibration, args.camera))
    return 0


def _rectify_images(args: argparse.Namespace, camera: Camera) -> None:
    if isinstance(camera, CalibrationRecord) and camera.verdict.level == "failed":
        raise CalibrationError("a failed calibration cannot rectify images: calibrate again")
    paths = list(dict.fromkeys(path for given in args.inputs for path in list_images(given)))
    _check_folder(args.output, args.calibration.resolve() == (args.output / CAMERA_INFO).resolve())
    if args.output.resolve() in {parent.resolve() for parent in {path.parent for path in paths}}:
        raise InputError(f"{args.output} holds the input images, which would be overwritten; choose another --output")
    by_stem: dict[str, Path] = {}
    for path in paths:
        if (other := by_stem.setdefault(path.stem, path)) != path:
            raise InputError(f"{other} and {path} would get the same name in {args.output}; rectify them separately")
    rectifier = Rectifier(model_of(camera), args.projection, lit=_lit(camera), **_view_options(args))
    name = camera.camera_name if isinstance(camera, CalibrationRecord) else "camera"
    output = _Output(args.output, rectifier, camera_info_of(rectifier.model, name))
    instants = [(path.stem, {name: Frame(str(path), partial(read_unchanged, path))}) for path in paths]
    written = _write_all({name: output}, instants, len(paths), args.threads)
    print(f"Wrote {written} of {len(paths)} images and {CAMERA_INFO} to {args.output}.")
    print(_describe_camera(rectifier.model, args.projection))


def _rectify_pairs(args: argparse.Namespace, rig: AnyRig) -> None:
    from hybrid_calib_ros.cli.rig_inputs import open_paired  # it loads the readers of every input

    if isinstance(rig, RigRecord) and rig.verdict.level == "failed":
        raise CalibrationError("a failed rig cannot rectify images: calibrate again")
    names = list(aliases_of(rig, args.cameras))
    if len(names) != 2:
        raise InputError(
            f"rows can be aligned for two cameras at a time; choose two of {', '.join(names)} with --cameras"
        )
    first, second = (rig.cameras[name] for name in names)
    second_from_first = rig.camera_from_rig[names[1]] @ np.linalg.inv(rig.camera_from_rig[names[0]])
    options = {"lit": (_lit(first), _lit(second)), **_view_options(args)}
    pair = StereoPair.of(model_of(first), model_of(second), second_from_first, args.projection, **options)
    images = open_paired(args, rig, colour=True)
    outputs = {}
    for side, (name, subfolder) in enumerate(camera_folders(names).items()):
        folder = args.output / subfolder
        _check_folder(folder, folder.is_dir() and args.calibration.resolve() == args.output.resolve())
        if folder.is_dir() and any(_are_nested(folder.resolve(), path.resolve()) for path in args.inputs):
            raise InputError(f"{folder} may hold input images, which would be overwritten; choose another --output")
        outputs[name] = _Output(folder, pair.rectifier(side), _ideal_info(pair, side, name))
    instants = images.pairing.shared
    written = _write_all(outputs, images.frames(instants), len(instants), args.threads)
    folders = " and ".join(str(output.folder) for output in outputs.values())
    print(f"Wrote {written} of {len(instants)} pairs to {folders}, each with its {CAMERA_INFO}.")
    print(_describe_pair(pair, names, args.projection))


def _lit(camera: Camera) -> Bools | None:
    return camera.lit if isinstance(camera, CalibrationRecord) else None


def _view_options(args: argparse.Namespace) -> dict[str, Any]:
    size = parse_size(args.output_size, "--output-size") if args.output_size else None
    return {"image_size": size, "field_of_view_deg": args.field_of_view}


def _check_folder(folder: Path, holds_the_calibration: bool) -> None:
    for path in (folder.parent, folder):
        if path.exists() and not path.is_dir():
            raise InputError(f"--output must be a folder, and {path} is a file")
    if holds_the_calibration or (folder / CALIBRATION).exists():
        raise InputError(f"{folder} holds a calibration, whose {CAMERA_INFO} would be lost; choose another --output")


def _are_nested(first: Path, second: Path) -> bool:
    return first.is_relative_to(second) or second.is_relative_to(first)


def _write_all(outputs: Mapping[str, _Output], instants: Iterable[_Instant], count: int, threads: int | None) -> int:
    """Returns how many of the `count` instants were written."""
    problems = []
    with shown_progress() as progress:
        for done, problem in enumerate(map_in_order(partial(_write, outputs), instants, threads), start=1):
            progress("rectifying", done / count)
            if problem:
                problems.append(problem)
    if len(problems) == count:
        raise InputError(f"no {'pair' if len(outputs) > 1 else 'image'} could be rectified. {problems[0]}")
    for output in outputs.values():
        write_atomically(output.folder / CAMERA_INFO, camera_info_yaml(output.info))
    for problem in problems[:_MOST_WARNINGS]:
        _log.warning("skipped %s", problem)
    return count - len(problems)


def _write(outputs: Mapping[str, _Output], instant: _Instant) -> str:
    """Writes all of its images or none, and returns why it was none."""
    stem, frames = instant
    files = {}
    for name, output in outputs.items():
        if name not in frames:
            return f"{stem} of {name}: the recording ends before it"
        try:
            suffix, data = encode_lossless(output.rectifier.rectify(frames[name].load()))
        except InputError as error:
            return f"{stem} of {name}: {error}" if len(outputs) > 1 else f"{frames[name].name}: {error}"
        files[output.folder / (stem + suffix)] = data
    for path, data in files.items():
        write_atomically(path, data)
    return ""


def _ideal_info(pair: StereoPair, side: int, name: str) -> CameraInfoData:
    """Of the rectified images, so with no distortion and no rotation left."""
    model = pair.models[side]
    k = camera_matrix(model)
    p = pair.projection_matrix(side)
    return CameraInfoData(plain_name(name), model.image_size, model.name, model.parameters[4:], k, np.eye(3), p)


def _describe_camera(model: ParametricModel, projection: str) -> str:
    width, height = model.image_size
    fx, fy, cx, cy = model.parameters[:4]
    sides = np.array([[cx + 0.5, width - 0.5 - cx], [cy + 0.5, height - 0.5 - cy]]) / [[fx], [fy]]
    across, down = np.degrees(np.arctan(sides) if projection == "pinhole" else sides).sum(axis=1)
    return (
        f"Ideal {projection} camera, {width}x{height}, {across:.0f} x {down:.0f} degrees: "
        f"fx {fx:.3f}, fy {fy:.3f}, cx {cx:.3f}, cy {cy:.3f}."
    )


def _describe_pair(pair: StereoPair, names: list[str], projection: str) -> str:
    width, height = pair.models[0].image_size
    focal, _, cx, cy = pair.models[0].parameters[:4]
    other_cx = pair.models[1].parameters[2]
    centre = f"cx {cx:.3f}" if other_cx == cx else f"cx {cx:.3f} and {other_cx:.3f}"
    turned = "".join(
        f" The images of {name} are turned by {90 * turns} degrees anticlockwise."
        for name, turns in zip(names, pair.turns, strict=True)
        if turns
    )
    return (
        f"Ideal {projection} pair, {width}x{height}: f {focal:.3f}, {centre}, cy {cy:.3f}, "
        f"baseline {1000 * pair.baseline_m:.2f} mm.{turned}"
    )
