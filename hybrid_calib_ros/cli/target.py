"""`hybrid-calib target`: write a board to print, or its target file."""

from __future__ import annotations

import argparse

from hybrid_calib_ros.cli.target_flags import target_from_flags
from hybrid_calib_ros.errors import InputError
from hybrid_calib_ros.formats.atomic import write_atomically
from hybrid_calib_ros.formats.target_file import target_yaml
from hybrid_calib_ros.formats.target_pdf import choose_paper, target_pdf
from hybrid_calib_ros.targets.circles import AsymmetricCircleGrid


def run(args: argparse.Namespace) -> int:
    target, ending = target_from_flags(args), args.output.suffix.lower()
    if isinstance(target, AsymmetricCircleGrid) and target.columns > target.rows:  # only Kalibr's files name these
        raise InputError("no flags name an asymmetric grid with more columns than rows: print one with more rows")
    if ending in (".yaml", ".yml"):
        write_atomically(args.output, target_yaml(target))
        print(f"Wrote {args.output}: {target.describe()}. Give it to --target.")
        return 0
    if ending != ".pdf":
        raise InputError(f"--output must end in .pdf, or in .yaml for a target file, not {str(args.output)!r}")
    paper, (width_mm, height_mm), _ = choose_paper(target, args.paper)
    write_atomically(args.output, target_pdf(target, args.paper))
    sheet = "a page" if paper == "fit" else paper.capitalize()
    print(f"Wrote {args.output}: {target.describe()}, on {sheet} ({width_mm:.0f} x {height_mm:.0f} mm).")
    print(f"Print it at 100%, mount it flat, and calibrate with: {target.flags()}")
    return 0
