"""hybrid-calib compare, for two calibrations of one rig."""

from __future__ import annotations

import argparse
from collections.abc import Iterator

from hybrid_calib_ros.errors import InputError
from hybrid_calib_ros.formats.any_rig import ForeignRig, aliases_of, read_rig
from hybrid_calib_ros.formats.rig_inputs.camera_names import choose_cameras
from hybrid_calib_ros.quality.rig.comparison import MountChange, compare_rigs


def run(args: argparse.Namespace) -> int:
    try:
        first, second = read_rig(args.first), read_rig(args.second)
    except InputError as error:
        raise InputError(f"{error}. To compare one camera's lens, choose it with --camera") from None
    wanted = aliases_of(first)
    if unknown := [name for name in args.cameras or () if name not in wanted]:
        raise InputError(f"{args.first} has no camera {unknown[0]}, only {', '.join(wanted)}")
    wanted = {name: wanted[name] for name in args.cameras or wanted}
    chosen, notes = choose_cameras(aliases_of(second), wanted, str(args.second), all_needed=False)
    cameras = {name: second.cameras[own] for name, own in chosen.items()}
    result = compare_rigs(
        first, ForeignRig(cameras, {name: second.camera_from_rig[own] for name, own in chosen.items()}, {})
    )
    for note in notes:
        print(f"From {args.second}, {note}.\n")
    print(f"{'Lenses, in pixels':32}{'as delivered':>18}{'after the best rotation':>28}")
    print(f"{'':32}{'RMS':>9}{'max':>9}{'RMS':>19}{'max':>9}")
    for name, lens in result.lenses.items():
        label = f"{name} ({lens.image_share:.0%} of the image)"
        print(f"{label:32}{lens.rms_px:9.2f}{lens.max_px:9.2f}{lens.aligned_rms_px:19.2f}{lens.aligned_max_px:9.2f}")
    for change in result.mounts:
        print(f"\nMount of {change.second} against {change.first}, from the first rig to the second")
        print(*(f"  {line}" for line in mount_lines(change)), sep="\n")
    return 0


def mount_lines(change: MountChange) -> Iterator[str]:
    before_m, after_m = change.baselines_m
    turn_mrad, shift_mm = ((1000 * each).round(2) + 0.0 for each in (change.turn_rad, change.shift_m))
    yield "turn      pitch {:+.2f}, yaw {:+.2f}, roll {:+.2f} mrad".format(*turn_mrad)
    yield "shift     along the baseline {:+.2f}, down {:+.2f}, forward {:+.2f} mm".format(*shift_mm)
    yield f"baseline  {1000 * before_m:.2f} to {1000 * after_m:.2f} mm ({after_m / before_m - 1:+.2%})"
    if stereo := change.stereo:
        errors = f"rows {stereo.row_px:.2f} px and depth {stereo.depth_share:.2%}"
        yield f"error     {errors} RMS, at {stereo.distance_m:.2f} m"
