"""hybrid-calib check: is a calibration still right?"""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import Any

from hybrid_calib_ros.cli.inputs import CALIBRATION_HELP, add_view_arguments, read_views
from hybrid_calib_ros.formats.any_calibration import read_calibration
from hybrid_calib_ros.recalibration.check import check
from hybrid_calib_ros.threads import thread_limit


def add_parser(subparsers: Any) -> None:
    summary = "Tell from a few views of the board whether a calibration is still right, and how far it is off."
    parser = subparsers.add_parser(
        "check",
        help=summary,
        description=summary,
        epilog="Exit status: 0 if it is right, 1 if it is off or the views cannot tell, 2 for bad input.",
    )
    parser.add_argument("calibration", metavar="CALIBRATION", type=Path, help=CALIBRATION_HELP)
    parser.add_argument("--camera", metavar="NAME", help="the camera to take from a file with several, such as cam1")
    add_view_arguments(parser)


def run(args: argparse.Namespace) -> int:
    current = read_calibration(args.calibration, args.camera)
    observations, _ = read_views(args, current.image_size)
    with thread_limit(args.threads):
        result = check(current, observations)
    print(f"Status      {result.status}")
    if result.views:
        print(f"Error       {result.error_px:.2f} px RMS and {result.max_error_px:.2f} px at most, where the views lie")
        print(f"Focal       {result.focal_change:+.2%}")
        print(f"Detectable  {result.detectable_px:.2f} px")
        print(f"Residual    {result.rms_px:.3f} px RMS in {result.views} views")
    print(result.message)
    return 0 if result.status == "right" else 1
