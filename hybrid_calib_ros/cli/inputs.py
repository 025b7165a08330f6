"""The views that INPUT names, for the verbs that take it."""

from __future__ import annotations

import argparse
import logging
import sys
from pathlib import Path

from hybrid_calib_ros.basics.arrays import ImageSize
from hybrid_calib_ros.cli.progress import shown_progress
from hybrid_calib_ros.cli.target_flags import target_flags_given, target_from_flags
from hybrid_calib_ros.errors import InputError
from hybrid_calib_ros.formats.corners import is_corner_file, read_corners
from hybrid_calib_ros.formats.result_folder import CALIBRATION, CORNERS, read_result_folder
from hybrid_calib_ros.offline.names import summarise
from hybrid_calib_ros.offline.search import FoundViews, find_views
from hybrid_calib_ros.records.observations import Observations
from hybrid_calib_ros.text.sizes import parse_size

_log = logging.getLogger(__name__)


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
    elif (holds_corners and (path / CORNERS).exists()) or is_corner_file(path):
        path = path / CORNERS if holds_corners else path
        if not (size := size or default_size):
            raise InputError(
                f"{path} does not hold the image's size: add --image-size WIDTHxHEIGHT, or give the result folder "
                "that it came from"
            )
        observations, found = read_corners(path, size), None
    else:
        target = target_from_flags(args)
        with shown_progress() as progress:
            found = find_views(path, target, topic=args.topic, threads=args.threads, progress=progress)
        tell_of_search(found)
        observations = found.observations
    if size and size != observations.image_size:
        width, height = observations.image_size
        raise InputError(f"--image-size is {args.image_size}, but the images of {path} are {width}x{height}")
    return observations, found


def tell_of_search(found: FoundViews, prefix: str = "") -> None:
    print(
        f"{prefix}found {found.target.describe()} in {found.images_with_board} of {found.images} images of "
        f"{found.source.description}" + f"; kept {len(found.observations.views)} views" * found.source.is_recording,
        *found.notes,
        sep="\n",
        file=sys.stderr,
    )
    for warning in (*summarise(found.skipped), *found.warnings):
        _log.warning("%s%s", prefix, warning)
