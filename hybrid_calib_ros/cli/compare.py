"""hybrid-calib compare: the difference between two calibrations of one camera, or of one rig."""

from __future__ import annotations

import argparse
from collections.abc import Iterator, Mapping

import numpy as np

from hybrid_calib_ros.basics.arrays import Floats
from hybrid_calib_ros.errors import InputError
from hybrid_calib_ros.formats.any_calibration import read_calibration
from hybrid_calib_ros.formats.any_rig import ForeignRig, aliases_of, holds_rig, read_rig
from hybrid_calib_ros.formats.rig_inputs.camera_names import choose_cameras
from hybrid_calib_ros.quality.comparison import Comparison, compare
from hybrid_calib_ros.quality.rig.comparison import MountChange, compare_rigs

_MAP_SHAPE = (5, 8)


def run(args: argparse.Namespace) -> int:
    if args.camera is None and (args.cameras or holds_rig(args.first) or holds_rig(args.second)):
        _compare_rigs(args)
    else:
        _compare_cameras(args)
    return 0


def _compare_cameras(args: argparse.Namespace) -> None:
    first, second = (read_calibration(path, args.camera) for path in (args.first, args.second))
    covered = compare(first, second)
    whole = compare(first, second, whole_image=True)
    regions = {"where the board was seen": covered} if covered.image_share < whole.image_share else {}
    _print_table("Difference in pixels", 46, {**regions, "wherever both have rays": whole})
    rotation_mrad = 1e3 * covered.rotation_vector_rad
    angle_mrad = np.linalg.norm(rotation_mrad)
    print(
        f"\nRotation from the second frame to the first: {angle_mrad:.2f} mrad ({np.degrees(angle_mrad / 1e3):.3f} "
        "degrees); about x {:+.2f}, y {:+.2f}, z {:+.2f} mrad".format(*rotation_mrad.round(2) + 0.0)
    )
    print("\nRMS difference over the image, as delivered:")
    for band in np.array_split(whole.difference_px, min(_MAP_SHAPE[0], len(whole.difference_px))):
        print("".join(_block(block) for block in np.array_split(band, _MAP_SHAPE[1], axis=1)))


def _compare_rigs(args: argparse.Namespace) -> None:
    try:
        first, second = (read_rig(path) for path in (args.first, args.second))
    except InputError as error:
        raise InputError(f"{error}. To compare one camera's lens, choose it with --camera") from None
    wanted = aliases_of(first, args.cameras, args.first)
    chosen, notes = choose_cameras(aliases_of(second), wanted, str(args.second), all_needed=False)
    cameras = {name: second.cameras[own] for name, own in chosen.items()}
    camera_from_rig = {name: second.camera_from_rig[own] for name, own in chosen.items()}
    result = compare_rigs(first, ForeignRig(cameras, camera_from_rig, {}))
    for note in notes:
        print(f"From {args.second}, {note}.\n")
    _print_table("Lenses, in pixels", 32, result.lenses)
    for change in result.mounts:
        print(f"\nMount of {change.second} against {change.first}, from the first rig to the second")
        print(*(f"  {line}" for line in mount_lines(change)), sep="\n")


def mount_lines(change: MountChange) -> Iterator[str]:
    before_m, after_m = change.baselines_m
    rotation_mrad, shift_mm = ((1000 * each).round(2) + 0.0 for each in (change.turn_rad, change.shift_m))
    yield "turn      pitch {:+.2f}, yaw {:+.2f}, roll {:+.2f} mrad".format(*rotation_mrad)
    yield "shift     along the baseline {:+.2f}, down {:+.2f}, forward {:+.2f} mm".format(*shift_mm)
    yield f"baseline  {1000 * before_m:.2f} to {1000 * after_m:.2f} mm ({after_m / before_m - 1:+.2%})"
    if stereo := change.stereo:
        errors = f"rows {stereo.row_px:.2f} px and depth {stereo.depth_share:.2%}"
        yield f"error     {errors} RMS, at {stereo.distance_m:.2f} m"


def _print_table(title: str, label_width: int, rows: Mapping[str, Comparison]) -> None:
    print(f"{title:{label_width}}{'as delivered':>18}{'after the best rotation':>28}")
    print(f"{'':{label_width}}{'RMS':>9}{'max':>9}{'RMS':>19}{'max':>9}")
    for name, row in rows.items():
        label = f"{name} ({row.image_share:.0%} of the image)".ljust(label_width)
        print(f"{label}{row.rms_px:9.2f}{row.max_px:9.2f}{row.aligned_rms_px:19.2f}{row.aligned_max_px:9.2f}")


def _block(differences_px: Floats) -> str:
    known = differences_px[np.isfinite(differences_px)]
    return f" {np.sqrt(np.mean(known**2)):7.2f}" if known.size else f" {'-':>7}"
