"""hybrid-calib rectify, for a rig: pairs of images in which a point has the same row."""

from __future__ import annotations

import argparse
import logging
from collections.abc import Mapping
from functools import partial
from pathlib import Path

import numpy as np

from hybrid_calib_ros.cli.progress import shown_progress
from hybrid_calib_ros.cli.rig_inputs import chosen_cameras, open_paired
from hybrid_calib_ros.errors import CalibrationError, InputError
from hybrid_calib_ros.formats.any_rig import AnyRig
from hybrid_calib_ros.formats.atomic import write_atomically
from hybrid_calib_ros.formats.camera_info import CameraInfoData, camera_info_yaml, camera_matrix
from hybrid_calib_ros.formats.image_sources.base import Frame
from hybrid_calib_ros.formats.images.colour import encode_lossless
from hybrid_calib_ros.formats.result_folder import CALIBRATION, CAMERA_INFO
from hybrid_calib_ros.formats.rig_folder import camera_folders
from hybrid_calib_ros.models.rectification import Rectifier
from hybrid_calib_ros.models.stereo import StereoPair
from hybrid_calib_ros.offline.workers import map_in_order
from hybrid_calib_ros.quality.comparison import model_of
from hybrid_calib_ros.records.camera import CalibrationRecord
from hybrid_calib_ros.records.rig import RigRecord
from hybrid_calib_ros.text.sizes import parse_size
from hybrid_calib_ros.text.yaml_numbers import plain_name

_log = logging.getLogger(__name__)
_MOST_WARNINGS = 10


def run(args: argparse.Namespace, rig: AnyRig) -> int:
    if isinstance(rig, RigRecord) and rig.verdict.level == "failed":
        raise CalibrationError("a failed rig cannot rectify images: calibrate again")
    names = list(chosen_cameras(args, rig))
    if len(names) != 2:
        raise InputError(
            f"rows can be aligned for two cameras at a time; choose two of {', '.join(names)} with --cameras"
        )
    pair = _pair_of(rig, names, args)
    folders = {name: args.output / folder for name, folder in camera_folders(names).items()}
    images = open_paired(args, rig, colour=True)
    _check_output(args, folders)
    instants, problems = images.pairing.shared, []
    work = partial(_rectify, {name: pair.rectifier(side) for side, name in enumerate(names)}, folders)
    with shown_progress() as progress:
        for done, problem in enumerate(map_in_order(work, images.frames(instants), args.threads), start=1):
            progress("rectifying", done / len(instants))
            problems += [problem] if problem else []
    if len(problems) == len(instants):
        raise InputError(f"no pair could be rectified. {problems[0]}")
    for side, name in enumerate(names):
        write_atomically(folders[name] / CAMERA_INFO, camera_info_yaml(_ideal_info(pair, side, name)))
    for problem in problems[:_MOST_WARNINGS]:
        _log.warning("skipped %s", problem)
    written = " and ".join(map(str, folders.values()))
    print(f"Wrote {len(instants) - len(problems)} of {len(instants)} pairs to {written}, each with its {CAMERA_INFO}.")
    print(_describe(pair, names, args.projection))
    return 0


def _pair_of(rig: AnyRig, names: list[str], args: argparse.Namespace) -> StereoPair:
    first, second = (rig.cameras[name] for name in names)
    first_lit, second_lit = (each.lit if isinstance(each, CalibrationRecord) else None for each in (first, second))
    return StereoPair.of(
        model_of(first),
        model_of(second),
        rig.camera_from_rig[names[1]] @ np.linalg.inv(rig.camera_from_rig[names[0]]),
        args.projection,
        image_size=parse_size(args.output_size, "--output-size") if args.output_size else None,
        field_of_view_deg=args.field_of_view,
        lit=(first_lit, second_lit),
    )


def _check_output(args: argparse.Namespace, folders: Mapping[str, Path]) -> None:
    inputs = [path.resolve() for path in args.inputs]
    for folder in (args.output, *folders.values()):
        if folder.exists() and not folder.is_dir():
            raise InputError(f"--output needs {folder} as a folder, and it is a file")
    for folder in (each for each in folders.values() if each.is_dir()):
        if (folder / CALIBRATION).exists() or args.calibration.resolve() == args.output.resolve():
            raise InputError(
                f"{folder} holds a calibration, whose {CAMERA_INFO} would be lost; choose another --output"
            )
        if any(folder.resolve() in path.parents or folder.resolve().is_relative_to(path) for path in inputs):
            raise InputError(f"{folder} may hold input images, which would be overwritten; choose another --output")


def _rectify(
    rectifiers: Mapping[str, Rectifier], folders: Mapping[str, Path], item: tuple[str, dict[str, Frame]]
) -> str:
    """Writes both images or neither, and returns why it was neither."""
    (instant, frames), files = item, {}
    for name, rectifier in rectifiers.items():
        try:
            if name not in frames:
                raise InputError("the recording ends before it")
            suffix, data = encode_lossless(rectifier.rectify(frames[name].load()))
        except InputError as error:
            return f"{instant} of {name}: {error}"
        files[folders[name] / (instant + suffix)] = data
    for path, data in files.items():
        write_atomically(path, data)
    return ""


def _ideal_info(pair: StereoPair, side: int, name: str) -> CameraInfoData:
    """Of the rectified images, so with no distortion and no rotation left."""
    model = pair.models[side]
    k, p = camera_matrix(model), pair.projection_matrix(side)
    return CameraInfoData(plain_name(name), model.image_size, model.name, model.parameters[4:], k, np.eye(3), p)


def _describe(pair: StereoPair, names: list[str], projection: str) -> str:
    (width, height), (focal, _, cx, cy) = pair.models[0].image_size, pair.models[0].parameters[:4]
    other_cx = pair.models[1].parameters[2]
    centre = f"cx {cx:.3f}" + f" and {other_cx:.3f}" * bool(other_cx != cx)
    turned = "".join(
        f" The images of {name} are turned by {90 * turns} degrees anticlockwise."
        for name, turns in zip(names, pair.turns, strict=True)
        if turns
    )
    return (
        f"Ideal {projection} pair, {width}x{height}: f {focal:.3f}, {centre}, cy {cy:.3f}, "
        f"baseline {1000 * pair.baseline_m:.2f} mm.{turned}"
    )
