"""`./run demo`: a camera and the three nodes, each its own process, and a subscriber that reports what they publish."""

from __future__ import annotations

import argparse
import os
import signal
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import rclpy
from ament_index_python.packages import get_package_prefix
from rclpy.signals import SignalHandlerOptions

from hybrid_calib_ros.cli.target_flags import add_target_flags, target_from_flags
from hybrid_calib_ros.errors import CalibrationError, InputError
from hybrid_calib_ros.formats.result_folder import check_writable
from hybrid_calib_ros.formats.target_file import target_yaml
from hybrid_calib_ros.launching.parameter_file import parameter_file_text
from hybrid_calib_ros.launching.plan import RIG_PROGRAMS
from hybrid_calib_ros.launching.rig_names import RigNames
from hybrid_calib_ros.nodes.common.isolation import private_graph
from hybrid_calib_ros.nodes.demo.report import report_lines
from hybrid_calib_ros.nodes.demo.watcher import Watcher
from hybrid_calib_ros.simulation.lenses import LENSES
from hybrid_calib_ros.simulation.rigs import row_of

_SCALE = 0.5  # of the simulated lens's resolution
_PUPIL_SHIFT_M = 0.005  # of the size that real wide lenses show
_PAIR = RigNames.of("/left/image_raw,/right/image_raw")


def main() -> int:
    parser = argparse.ArgumentParser(prog="./run demo", description="Calibrate a simulated camera over ROS 2.")
    parser.add_argument("--images", metavar="DIR", type=Path, help="play these photographs instead")
    parser.add_argument("--output", metavar="DIR", type=Path, default=Path("demo"), help="the result folder")
    parser.add_argument("--lens", choices=LENSES, default="fisheye", help="the simulated lens (default: fisheye)")
    parser.add_argument("--rig", action="store_true", help="calibrate a simulated stereo pair")
    parser.add_argument("--page", action="store_true", help="also serve the page for a browser, and run until Ctrl-C")
    add_target_flags(parser)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        _demonstrate(parser.parse_args())
    except (InputError, CalibrationError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    except KeyboardInterrupt:
        return 130
    return 0


def _demonstrate(args: argparse.Namespace) -> None:
    target = target_from_flags(args)
    check_writable(args.output)
    if args.images and not args.images.is_dir():
        raise InputError(f"--images needs a folder of photographs, and {args.images} is none")
    if args.images and args.rig:
        raise InputError("--rig simulates its pair; for photographs of a rig, use hybrid-calib rig")
    prefixes = {"camera": ""}
    if args.rig:
        prefixes = {name: f"{space}/" for name, space in zip(_PAIR.camera_names, _PAIR.camera_namespaces, strict=True)}
    with ExitStack() as stack:
        # A graph and a ROS_HOME of its own: the demo must never touch a real camera's calibration.
        home = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="hybrid_calib_demo_")))
        stack.enter_context(private_graph())
        os.environ.update(ROS_HOME=str(home), RCUTILS_CONSOLE_OUTPUT_FORMAT="{name}: {message}")
        (home / "target.yaml").write_text(target_yaml(target), encoding="utf-8")
        processes = stack.enter_context(_running(_parameters(args, home / "target.yaml"), home))
        rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
        stack.callback(rclpy.try_shutdown)
        watcher = Watcher(processes, prefixes)
        stack.callback(watcher.close)
        if args.images:
            watcher.calibrate_when_the_photographs_run_out()
        if args.page:  # its buttons may cancel or start again, so there is no one outcome to wait for
            watcher.wait_for_ever()
        published = watcher.wait_until_published(more_may_come=not args.images)
    truth = None if args.images else row_of(LENSES[args.lens].scaled(_SCALE), list(prefixes))
    print("", *report_lines(published, truth), sep="\n")


def _parameters(args: argparse.Namespace, target_file: Path) -> dict[str, dict[str, Any]]:
    """For each program to start."""
    board = {"target": str(target_file)}
    camera = {"lens": args.lens, "scale": _SCALE, "misprinted": True, "pupil_shift_m": _PUPIL_SHIFT_M}
    programs: dict[str, dict[str, Any]] = {
        "capture": {**board, "photographs": bool(args.images)},
        "calibration": {"auto_start": not args.images, "output": str(args.output.absolute())},
        "publisher": {},
        "simulated_camera": {**board, **camera, "images": str(args.images or "")},
    }
    if args.rig:
        programs = {RIG_PROGRAMS[name]: values | _PAIR.parameters() for name, values in programs.items()}
    return programs | ({"page": {}} if args.page else {})


@contextmanager
def _running(parameters: dict[str, dict[str, Any]], home: Path) -> Iterator[dict[str, subprocess.Popen[bytes]]]:
    programs = Path(get_package_prefix("hybrid_calib_ros"), "lib", "hybrid_calib_ros")
    processes = {}
    try:
        for name, values in parameters.items():
            overrides = home / f"{name}.yaml"
            overrides.write_text(parameter_file_text({"/**": values}), encoding="utf-8")
            command = [sys.executable, str(programs / name), "--ros-args", "--params-file", str(overrides)]
            processes[name] = subprocess.Popen(command)
        yield processes
    finally:
        for process in processes.values():
            process.terminate()
        for process in processes.values():
            try:
                process.wait(10)
            except subprocess.TimeoutExpired:
                process.kill()
