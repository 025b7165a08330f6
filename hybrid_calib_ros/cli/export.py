"""hybrid-calib export: a calibration or a rig in another tool's format."""

from __future__ import annotations

import argparse
import logging
import sys
from pathlib import Path

from hybrid_calib_ros.errors import InputError
from hybrid_calib_ros.formats.atomic import write_together
from hybrid_calib_ros.formats.exports import export
from hybrid_calib_ros.formats.result_folder import CALIBRATION, CORNERS, RIG, read_result_folder
from hybrid_calib_ros.formats.rig_folder import is_rig, read_rig_folder

_log = logging.getLogger(__name__)


def run(args: argparse.Namespace) -> int:
    record = read_rig_folder(args.result) if is_rig(args.result) else read_result_folder(args.result)
    cameras = None if args.cameras is None else [name.strip() for name in args.cameras.split(",")]
    result = export(record, args.format, args.model, cameras)
    to_stdout = args.output in ("-", "/dev/stdout")
    if to_stdout and len(result.files) == 1:
        sys.stdout.write(*result.files.values())
        written = args.output
    else:
        files = _in_folder(result.files, args.output) if len(result.files) > 1 else _as_file(result.files, args.output)
        _spare_the_result(list(files), args.result)
        write_together(files)
        written = ", ".join(map(str, files)) if len(files) > 1 else args.output
    lines = f"Wrote {written}: {result.title}.", *result.notes
    print(*lines, sep="\n", file=sys.stderr if to_stdout else sys.stdout, flush=True)
    for warning in result.warnings:
        _log.warning("%s", warning)
    return 0


def _as_file(files: dict[str, str], output: str) -> dict[Path, str]:
    if Path(output).is_dir() or output.endswith("/"):
        raise InputError(f"--output must name a file, and {output!r} is a folder")
    return {Path(output): text for text in files.values()}


def _in_folder(files: dict[str, str], output: str) -> dict[Path, str]:
    folder = Path(output)
    named_as_file = folder.exists() or output == "-" or folder.suffix.lower() in (".yaml", ".yml", ".urdf")
    if named_as_file and not folder.is_dir():
        raise InputError(f"this export has several files ({', '.join(files)}), so --output must name a folder")
    return {folder / name: text for name, text in files.items()}


def _spare_the_result(outputs: list[Path], result: Path) -> None:
    names = (RIG, CALIBRATION, CORNERS, f"*/{CALIBRATION}", f"*/{CORNERS}")
    sources = [path for name in names for path in result.glob(name)] if result.is_dir() else [result]
    for output in outputs:
        if output.resolve() in [source.resolve() for source in sources]:
            raise InputError(f"{output} is part of the calibration; choose another --output")
