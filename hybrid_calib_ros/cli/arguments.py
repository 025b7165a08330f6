"""Every verb's flags. Nothing here loads NumPy, so help and a mistyped flag are answered at once."""

from __future__ import annotations

import argparse
import re
from contextlib import suppress
from pathlib import Path
from typing import Any

from hybrid_calib_ros.cli.target_flags import add_target_flags

# The library's own lists would load it. A test holds these equal to them.
CAMERA_INFO_MODELS = ("plumb_bob", "rational_polynomial", "equidistant")
FORMATS = ("ros", "opencv", "kalibr", "openvins", "orbslam3", "vins", "basalt", "colmap", "ocamcalib", "schoeps")
METHODS = ("joint", "fixed_poses")
PAPERS = ("a4", "a3", "a2", "a1", "a0", "letter", "tabloid")
PROJECTIONS = ("pinhole", "equidistant")

_INPUT_HELP = (
    "a folder of images, a video, a ROS 1 or ROS 2 bag, calibrationdata.tar.gz, a corners.csv, or a result folder"
)
_CALIBRATION_HELP = (
    "a result folder or its calibration.json, a rig's folder, or the calibration file of ROS, Kalibr, OpenCV or EuRoC"
)


def make_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="hybrid-calib",
        description="Calibrate a camera with any lens, and use the result.",
        epilog="Exit status: 0 for success, 1 when the data cannot give a usable result, 2 for bad input.",
    )
    parser.add_argument("--version", action=_PrintVersion, nargs=0, help="show the version and exit")
    subparsers = parser.add_subparsers(dest="verb", metavar="VERB", required=True)
    for add_verb in (_add_calibrate, _add_rig, _add_check, _add_compare, _add_export, _add_rectify, _add_target):
        add_verb(subparsers)
    return parser


class _PrintVersion(argparse.Action):
    """argparse's own action would need the version looked up on every run."""

    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> None:
        from hybrid_calib_ros.cli.version import installed_version

        print(parser.prog, installed_version())
        parser.exit()


def _add_calibrate(subparsers: Any) -> None:
    summary = "Calibrate a camera from images of a board, or from their corners."
    parser = subparsers.add_parser("calibrate", help=summary, description=summary)
    parser.add_argument("-o", "--output", metavar="DIR", type=Path, required=True, help="the result folder")
    parser.add_argument(
        "-c", "--camera-name", "--camera_name", metavar="NAME", default="camera", help="for camera_info.yaml"
    )
    _add_lens_options(parser)
    parser.add_argument(
        "--method",
        type=lambda text: text.lower().replace("-", "_"),
        choices=METHODS,
        default="joint",
        help="fixed_poses is the paper's pipeline, without the last joint refinement (default: joint)",
    )
    parser.add_argument(
        "--resamples",
        metavar="N",
        type=int,
        default=0,
        help="estimate the uncertainty from N more solves on resampled views",
    )
    parser.add_argument("input", metavar="INPUT", type=Path, help=_INPUT_HELP)
    parser.add_argument("--image-size", metavar="WxH", help="in pixels, for a corners.csv, which does not hold it")
    parser.add_argument("--topic", help="the bag's image topic if it has several; left or right for stereo photographs")
    _add_threads(parser)
    add_target_flags(parser)


def _add_rig(subparsers: Any) -> None:
    summary = "Calibrate a stereo pair or a larger rig: each camera's lens, and where the cameras sit."
    parser = subparsers.add_parser("rig", help=summary, description=summary)
    parser.add_argument("-o", "--output", metavar="DIR", type=Path, required=True, help="the rig's folder")
    _add_cameras(parser, "choose, order or name the cameras, such as left,right; the first gives the rig its frame")
    parser.add_argument(
        "--intrinsics",
        metavar="[CAMERA=]PATH",
        action="append",
        help="keep the lenses in a result folder, a rig's folder or another tool's file; may be repeated",
    )
    _add_lens_options(parser)
    _add_rig_inputs(parser, f"one for each camera, or one that holds them all: {_INPUT_HELP}")


def _add_check(subparsers: Any) -> None:
    summary = "Tell from a few views of the board whether a calibration is still right, and how far it is off."
    parser = subparsers.add_parser(
        "check",
        help=summary,
        description=summary,
        epilog="Exit status: 0 if it is right, 1 if it is off or the views cannot tell, 2 for bad input.",
    )
    parser.add_argument("calibration", metavar="CALIBRATION", type=Path, help=_CALIBRATION_HELP)
    _add_camera(parser)
    parser.add_argument("--no-board", action="store_true", help="check a rig's mounts against any ordinary scenes")
    parser.add_argument("-o", "--output", metavar="DIR", type=Path, help="with --no-board: a folder for the mended rig")
    parser.add_argument(
        "--max-skew",
        metavar="SECONDS",
        type=_positive_number,
        help="with --no-board: how far the stamps of frames taken together may differ (default: 0.002)",
    )
    _add_rig_inputs(parser, f"{_INPUT_HELP}; for a rig, as for the verb rig")


def _add_compare(subparsers: Any) -> None:
    summary = "Show how far two calibrations lie apart, in pixels, and the rotation between their frames."
    parser = subparsers.add_parser("compare", help=summary, description=summary)
    parser.add_argument("first", metavar="FIRST", type=Path, help=_CALIBRATION_HELP)
    parser.add_argument("second", metavar="SECOND", type=Path, help="likewise")
    _add_camera(parser)


def _add_export(subparsers: Any) -> None:
    summary = "Write a calibration or a rig in another tool's format, and say what that costs in pixels."
    parser = subparsers.add_parser("export", help=summary, description=summary)
    parser.add_argument("result", metavar="DIR", type=Path, help="a result folder or a rig's, or its JSON file")
    parser.add_argument(
        "-f", "--format", metavar="NAME", type=str.lower, choices=FORMATS, required=True, help=", ".join(FORMATS)
    )
    parser.add_argument(
        "-o",
        "--output",
        metavar="FILE",
        required=True,
        help="the file to write, or - to print it; a folder for a rig in ros or vins",
    )
    parser.add_argument("--model", metavar="NAME", help="by our name or the format's (default: the best that it holds)")
    parser.add_argument("--cameras", metavar="A,B", help="of a rig, in this order (default: all)")


def _add_rectify(subparsers: Any) -> None:
    summary = "Remap images to an ideal pinhole or equidistant camera, or a rig's to row-aligned pairs."
    parser = subparsers.add_parser("rectify", help=summary, description=summary)
    parser.add_argument("calibration", metavar="CALIBRATION", type=Path, help=_CALIBRATION_HELP)
    parser.add_argument(
        "inputs",
        metavar="INPUT",
        type=Path,
        nargs="+",
        help="image files, or a folder of them; for a rig, as for the verb rig",
    )
    parser.add_argument("-o", "--output", metavar="DIR", type=Path, required=True, help="the folder to write")
    parser.add_argument(
        "--projection",
        type=str.lower,
        choices=(*PROJECTIONS, "latlon"),
        default="pinhole",
        help="pinhole makes lines straight; equidistant keeps a fisheye's whole view, and latlon a fisheye pair's "
        "(default: pinhole)",
    )
    parser.add_argument(
        "--field-of-view",
        metavar="DEGREES",
        type=float,
        help="across the output's width (default: for a pinhole the widest with no empty pixel, up to 120)",
    )
    parser.add_argument("--output-size", metavar="WxH", help="in pixels (default: the input's)")
    _add_camera(parser)
    _add_topics(parser)
    _add_threads(parser)


def _add_target(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "target", help="write a board to print", description="Write a calibration board as a true-to-scale PDF."
    )
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        default=Path("target.pdf"),
        metavar="FILE",
        help="the PDF, or with the ending .yaml a file for --target (default: %(default)s)",
    )
    parser.add_argument(
        "--paper",
        type=str.lower,
        choices=("auto", "fit", *PAPERS),
        default="auto",
        help="auto (the default) is the smallest of A4 to A0 that holds the board; fit cuts the page to the board",
    )
    add_target_flags(parser)


def _add_lens_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--model",
        type=str.lower,
        metavar="NAME",
        help=f"of camera_info.yaml: {', '.join(CAMERA_INFO_MODELS)} (default: the best one)",
    )
    parser.add_argument(
        "--working-distance",
        "--working-distance-m",
        "--working_distance",
        "--working_distance_m",
        dest="working_distance_m",
        metavar="METRES",
        type=_positive_number,
        help="make the result right for things at this distance, as for an arm or an endoscope (default: far away)",
    )


def _add_rig_inputs(parser: argparse.ArgumentParser, inputs_help: str) -> None:
    parser.add_argument("inputs", metavar="INPUT", type=Path, nargs="+", help=inputs_help)
    parser.add_argument("--image-size", metavar="WxH", help="in pixels, for corner files; with commas, one for each")
    _add_topics(parser)
    _add_threads(parser)
    add_target_flags(parser)


def _add_topics(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--topic",
        "--topics",
        dest="topics",
        metavar="TOPIC",
        action="append",
        help="a bag's image topic; for a rig, one for each camera with commas between them (default: all cameras')",
    )


def _add_camera(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--camera", metavar="NAME", help="one camera of a rig or of a file with several, such as cam1")
    _add_cameras(parser, "these cameras of a rig, or of a Kalibr camchain, such as cam0,cam1 (default: all of a rig)")


def _add_cameras(parser: argparse.ArgumentParser, summary: str) -> None:
    parser.add_argument("--cameras", metavar="NAMES", type=_names, help=summary)


def _add_threads(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--threads", metavar="N", type=_positive_integer, help="use at most N cores (default: all)")


def _names(text: str) -> list[str]:
    names = [name.strip() for name in text.split(",") if name.strip()]
    if len(names) < 2 or len(set(names)) < len(names):
        raise argparse.ArgumentTypeError(f"must be two or more different names, such as left,right, not {text!r}")
    return names


def _positive_number(text: str) -> float:
    with suppress(ValueError):
        if 0 < (number := float(re.sub(r"^(0?),", r"\1.", text.strip()))) < float("inf"):  # 1,000 is ambiguous
            return number
    raise argparse.ArgumentTypeError(f"must be a number above zero, such as 0.3, not {text!r}")


def _positive_integer(text: str) -> int:
    if not text.strip().isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"must be a whole number from 1 up, not {text!r}")
    return int(text)
