"""hybrid-calib compare: the difference between two calibrations of one camera."""

from __future__ import annotations

import argparse

import numpy as np

from hybrid_calib_ros.basics.arrays import Floats
from hybrid_calib_ros.cli import compare_rigs
from hybrid_calib_ros.formats.any_calibration import read_calibration
from hybrid_calib_ros.formats.any_rig import holds_rig
from hybrid_calib_ros.quality.comparison import Comparison, compare

_MAP_SHAPE = (5, 8)


def run(args: argparse.Namespace) -> int:
    if args.camera is None and (args.cameras or holds_rig(args.first) or holds_rig(args.second)):
        return compare_rigs.run(args)
    first, second = (read_calibration(path, args.camera) for path in (args.first, args.second))
    covered, whole = compare(first, second), compare(first, second, whole_image=True)
    print(f"{'Difference in pixels':46}{'as delivered':>18}{'after the best rotation':>28}")
    print(f"{'':46}{'RMS':>9}{'max':>9}{'RMS':>19}{'max':>9}")
    if covered.image_share < whole.image_share:
        print(_row("where the board was seen", covered))
    print(_row("wherever both have rays", whole))
    turn_mrad = 1e3 * covered.rotation_vector_rad
    angle_mrad = np.linalg.norm(turn_mrad)
    print(
        f"\nRotation from the second frame to the first: {angle_mrad:.2f} mrad ({np.degrees(angle_mrad / 1e3):.3f} "
        "degrees); about x {:+.2f}, y {:+.2f}, z {:+.2f} mrad".format(*turn_mrad.round(2) + 0.0)
    )
    print("\nRMS difference over the image, as delivered:")
    for band in np.array_split(whole.difference_px, min(_MAP_SHAPE[0], len(whole.difference_px))):
        print("".join(_block(block) for block in np.array_split(band, _MAP_SHAPE[1], axis=1)))
    return 0


def _row(region: str, result: Comparison) -> str:
    label = f"{region} ({result.image_share:.0%} of the image)"
    return (
        f"{label:46}{result.rms_px:9.2f}{result.max_px:9.2f}{result.aligned_rms_px:19.2f}{result.aligned_max_px:9.2f}"
    )


def _block(differences_px: Floats) -> str:
    known = differences_px[np.isfinite(differences_px)]
    return f" {np.sqrt(np.mean(known**2)):7.2f}" if known.size else f" {'-':>7}"
