"""The arguments that several verbs share: where the views come from, and which calibration is meant."""

from __future__ import annotations

import argparse
import logging
import sys
from pathlib import Path

from hybrid_calib_ros.arrays import ImageSize
from hybrid_calib_ros.cli.progress import shown_progress
from hybrid_calib_ros.cli.target_flags import add_target_flags, target_flags_given, target_from_flags
from hybrid_calib_ros.errors import InputError
from hybrid_calib_ros.formats.corners import read_corners
from hybrid_calib_ros.formats.result_folder import CALIBRATION, CORNERS, read_result_folder
from hybrid_calib_ros.observations import Observations
from hybrid_calib_ros.offline.search import FoundViews, find_views, summarise
from hybrid_calib_ros.text.sizes import parse_size

CALIBRATION_HELP = "a result folder or its calibration.json, a ROS camera_info YAML or ost.txt, or a Kalibr camchain"

_log = logging.getLogger(__name__)
_CORNER_SUFFIXES = (".csv", ".tsv", ".txt")


def add_view_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "input",
        metavar="INPUT",
        type=Path,
        help="a folder of images, a video, a ROS 1 or ROS 2 bag, calibrationdata.tar.gz, a corners.csv, "
        "or an earlier result folder",
    )
    parser.add_argument("--image-size", metavar="WxH", help="in pixels, for a corners.csv, which does not hold it")
    parser.add_argument("--topic", help="the bag's image topic if it has several; left or right for stereo photographs")
    parser.add_argument("--threads", metavar="N", type=positive_integer, help="use at most N cores (default: all)")
    add_target_flags(parser)


def positive_integer(text: str) -> int:
    if not text.strip().isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"must be a whole number from 1 up, not {text!r}")
    return int(text)


def read_views(
    args: argparse.Namespace, default_size: ImageSize | None = None
) -> tuple[Observations, FoundViews | None]:
    """The views, and the search that found them if the input was images."""
    path: Path = args.input
    size = parse_size(args.image_size, "--image-size") if args.image_size else None
    if not path.exists():
        raise InputError(f"cannot read {path}: there is no such file or folder")
    holds_corners = path.is_dir() and not target_flags_given(args)
    if path.suffix.lower() == ".json" or (holds_corners and (path / CALIBRATION).exists()):
        observations, found = read_result_folder(path).observations, None
    elif (holds_corners and (path / CORNERS).exists()) or _is_corner_file(path):
        path = path / CORNERS if holds_corners else path
        if not (size := size or default_size):
            raise InputError(
                f"{path} does not hold the image's size: add --image-size WIDTHxHEIGHT, or give the result folder "
                "that it came from"
            )
        observations, found = read_corners(path, size), None
    else:
        found = _search(args)
        observations = found.observations
    if size and size != observations.image_size:
        width, height = observations.image_size
        raise InputError(f"--image-size is {args.image_size}, but the images of {path} are {width}x{height}")
    return observations, found


def _is_corner_file(path: Path) -> bool:
    is_pipe = not path.is_file()
    return not path.is_dir() and (path.suffix.lower() in _CORNER_SUFFIXES or is_pipe)


def _search(args: argparse.Namespace) -> FoundViews:
    target = target_from_flags(args)
    with shown_progress() as progress:
        found = find_views(args.input, target, topic=args.topic, threads=args.threads, progress=progress)
    print(
        f"found {target.describe()} in {found.images_with_board} of {found.images} images of "
        f"{found.source.description}" + f"; kept {len(found.observations.views)} views" * found.source.is_recording,
        *found.notes,
        sep="\n",
        file=sys.stderr,
    )
    for warning in (*summarise(found.skipped), *found.warnings):
        _log.warning("%s", warning)
    return found
