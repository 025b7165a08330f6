"""hybrid-calib export: a calibration in another tool's format."""

from __future__ import annotations

import argparse
import logging
import sys
from pathlib import Path

from hybrid_calib_ros.errors import CalibrationError, InputError
from hybrid_calib_ros.formats.atomic import write_atomically
from hybrid_calib_ros.formats.exports import FORMATS
from hybrid_calib_ros.formats.exports.choice import Choice, choose
from hybrid_calib_ros.formats.result_folder import CALIBRATION, CORNERS, read_result_folder
from hybrid_calib_ros.quality.inverses import ROUND_TRIP_PX
from hybrid_calib_ros.quality.model_choice import FITTING_PX

_log = logging.getLogger(__name__)


def run(args: argparse.Namespace) -> int:
    record, target = read_result_folder(args.result), FORMATS[args.format]
    to_stdout = args.output in ("-", "/dev/stdout")
    if not to_stdout:
        _check_output(args.output, args.result)
    findings = " ".join(f"{each.message} {each.advice}" for each in record.verdict.reasons if each.level != "good")
    if record.verdict.level == "failed":
        raise CalibrationError(f"{args.result} has the verdict failed, so it is not exported. {findings}")
    choice = choose(record, target, args.model)
    text = target.write(choice.model, choice.form, record)
    if to_stdout:
        sys.stdout.write(text)
    else:
        write_atomically(args.output, text)
    lines = [f"Wrote {args.output}: {target.name}, {_title(choice)}.", *_costs(choice), target.still_needed]
    print(*filter(None, lines), sep="\n", file=sys.stderr if to_stdout else sys.stdout, flush=True)
    if record.verdict.level == "weak":
        _log.warning("the calibration's verdict is weak. %s", findings)
    _warn(choice)
    for objection in target.objections(choice.model, record):
        _log.warning("%s", objection)
    return 0


def _check_output(output: str, result: Path) -> None:
    if Path(output).is_dir() or output.endswith("/"):
        raise InputError(f"--output must name a file, and {output!r} is a folder")
    sources = (result / CALIBRATION, result / CORNERS) if result.is_dir() else (result,)
    if Path(output).resolve() in [source.resolve() for source in sources]:
        raise InputError(f"{output} is part of the calibration; choose another --output")


def _title(choice: Choice) -> str:
    label, name = choice.form.label, choice.form.model
    return f"model {name}" if label == name else f"model {label} ({name})"


def _costs(choice: Choice) -> list[str]:
    lines = [
        f"Against the generic model, where the board was seen: {choice.rms_px:.3f} px RMS, "
        f"{choice.max_px:.3f} px at most."
    ]
    if choice.unabridged_rms_px is not None:
        form, terms = choice.form, ", ".join(choice.form.missing)
        if choice.is_bounded:
            limits = f"takes no distortion term above {form.largest_term:g}" + f" and has no {terms}" * bool(terms)
            refit = f"{limits}, so the terms were refitted. With no such limit"
        else:
            refit = f"has no {terms}, so the other terms were refitted. With {terms}"
        lines.append(f"{form.label} {refit} it is {choice.unabridged_rms_px:.3f} px RMS.")
    return lines


def _percent(share: float) -> str:
    return f"{max(share, 0.001):.1%}"


def _warn(choice: Choice) -> None:
    if choice.rms_px > FITTING_PX:
        _log.warning(
            "%s fits this lens poorly. The lookup table and `hybrid-calib rectify` keep the full accuracy.",
            choice.form.label,
        )
    if choice.round_trip_px > ROUND_TRIP_PX:
        _log.warning(
            "this format's reader does not converge when it undistorts with %s, and is up to %.1f px off where the "
            "board was seen: mask the rim, or use `hybrid-calib rectify`.",
            choice.form.label,
            choice.round_trip_px,
        )
    if choice.lost_share:
        _log.warning(
            "%s of the covered image lies past the angle that %s reaches in this format: mask the rim.",
            _percent(choice.lost_share),
            choice.form.label,
        )
    if choice.rayless_share:
        _log.warning(
            "%s has no ray for %s of the image, outside the area where the board was seen: mask the corners.",
            choice.form.label,
            _percent(choice.rayless_share),
        )
