"""hybrid-calib check --no-board: a rig against frames of ordinary scenes."""

from __future__ import annotations

import argparse
import math
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import cv2

from hybrid_calib_ros.basics.arrays import Image
from hybrid_calib_ros.basics.stamps import SAME_STAMP_S
from hybrid_calib_ros.cli.compare import mount_lines
from hybrid_calib_ros.cli.progress import shown_progress
from hybrid_calib_ros.cli.rig_inputs import open_paired
from hybrid_calib_ros.cli.target_flags import target_flags_given
from hybrid_calib_ros.drift.check import Drift, check_rig, overall
from hybrid_calib_ros.errors import InputError
from hybrid_calib_ros.formats.any_rig import AnyRig, read_rig
from hybrid_calib_ros.formats.rig_folder import check_rig_writable, is_rig, read_rig_folder, write_rig_folder
from hybrid_calib_ros.formats.rig_inputs.rig_images import RigImages
from hybrid_calib_ros.quality.rig.comparison import compare_rigs
from hybrid_calib_ros.quality.stated_error import rough
from hybrid_calib_ros.records.rig import RigRecord

_MOST_INSTANTS = 200  # from all along a recording; many will repeat a scene


def run(args: argparse.Namespace) -> int:
    if args.camera or args.image_size or target_flags_given(args):
        raise InputError("--no-board checks a rig from images alone: give no --camera, no --image-size and no board")
    try:
        rig = read_rig(args.calibration)
    except InputError as error:
        raise InputError(f"{error}. --no-board needs a rig, since scenes cannot check one camera's lens") from None
    if args.output:
        _check_output(args.output, rig)
    if args.threads:
        cv2.setNumThreads(args.threads)
    images = open_paired(args, rig)
    drift = check_rig(rig, _instants(images), simultaneous=_stamps_agree(images))
    if args.cameras and drift.status == "unknown":
        drift = overall(drift.pairs, args.cameras)
    drift = _unless_skewed(drift, images, args.max_skew or SAME_STAMP_S)
    print(f"Status      {drift.status}" + f" ({drift.cause})" * bool(drift.cause))
    for pair in (pair for pair in drift.pairs if math.isfinite(pair.row_error_px)):
        rows = f"{pair.row_error_px:.2f} +- {rough(pair.row_error_std_px)} px apart in {pair.scenes} scenes"
        print(f"Rows        {pair.first} to {pair.second}: {rows}; the tolerance is {pair.tolerance_px:.2f} px")
    print(drift.message)
    if isinstance(drift.rig, RigRecord):
        print(*_mend_lines(rig, drift.rig), sep="\n")
        if args.output:
            print(f"Wrote the mended rig to {write_rig_folder(drift.rig, args.output)}.")
        else:
            print("Add --output DIR to save the mended rig.")
    elif args.output:
        print(f"There is no mended rig, so nothing was written to {args.output}.")
    return 0 if drift.status == "right" else 1


def _check_output(folder: Path, rig: AnyRig) -> None:
    if is_rig(folder) and not read_rig_folder(folder).mended_from:
        raise InputError(f"{folder} holds a board calibration, which every mend starts from; choose another --output")
    check_rig_writable(folder, rig.cameras)


def _instants(images: RigImages) -> Iterator[dict[str, Image]]:
    count = min(len(images.pairing.shared), _MOST_INSTANTS)
    with shown_progress() as progress:
        for done, instant in enumerate(images.instants(_MOST_INSTANTS)):
            progress("matching", done / count)
            yield instant


def _stamps_agree(images: RigImages) -> bool:
    """A video's times count from its own start, and names to the whole second are too coarse."""
    is_fine = any(time_s % 1 for time_s in images.pairing.times_s.values())
    return is_fine and not images.no_clock and images.pairing.gap_s <= SAME_STAMP_S


def _unless_skewed(drift: Drift[AnyRig], images: RigImages, max_skew_s: float) -> Drift[AnyRig]:
    """A camera that is known to be late may look like a turned one, even in scenes whose motion cannot be seen."""
    if drift.status != "off" or images.pairing.gap_s <= max_skew_s:
        return drift
    message = (
        f"The rows are apart, but so are the stamps, by {images.pairing.gap_s * 1e3:.1f} ms: the rig may have moved "
        "between two frames. If the cameras are triggered together, or the rig stood still, raise --max-skew."
    )
    return replace(drift, status="unknown", cause="not_together", message=message, rig=None)


def _mend_lines(rig: AnyRig, mended: RigRecord) -> Iterator[str]:
    for change, overlap in zip(compare_rigs(rig, mended).mounts, mended.overlaps, strict=False):
        yield f"Mend        {change.first} to {change.second}"
        yield from (" " * 12 + line for line in mount_lines(change))
        stds_mrad = (1000 * std for std in overlap.turn_std_rad)
        yield " " * 12 + "known to  pitch {}, yaw {}, roll {} mrad".format(*map(rough, stds_mrad))
