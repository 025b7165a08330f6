"""hybrid-calib check: is a calibration or a rig still right?"""

from __future__ import annotations

import argparse

from hybrid_calib_ros.basics.threads import thread_limit
from hybrid_calib_ros.cli.inputs import read_views
from hybrid_calib_ros.errors import InputError
from hybrid_calib_ros.formats.any_calibration import read_calibration
from hybrid_calib_ros.formats.any_rig import holds_rig, read_rig
from hybrid_calib_ros.recalibration.check.lens import check


def run(args: argparse.Namespace) -> int:
    if args.no_board:
        from hybrid_calib_ros.cli import check_scenes

        return check_scenes.run(args)
    if args.output or args.max_skew:
        raise InputError("--output and --max-skew are for a rig's check with --no-board")
    is_rig = args.camera is None and (holds_rig(args.calibration) or args.cameras or len(args.inputs) > 1)
    status = _check_rig(args) if is_rig else _check_camera(args)
    return 0 if status == "right" else 1


def _check_camera(args: argparse.Namespace) -> str:
    if len(args.inputs) > 1 or args.cameras:
        raise InputError("--camera checks one camera, so give one INPUT and no --cameras")
    args.input = args.inputs[0]
    args.topic = args.topics[-1] if args.topics else None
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
    return result.status


def _check_rig(args: argparse.Namespace) -> str:
    # One camera's check need not load the rig's solver.
    from hybrid_calib_ros.cli.compare import mount_lines
    from hybrid_calib_ros.cli.rig_inputs import RigInput
    from hybrid_calib_ros.recalibration.check.rig import check_rig_views

    rig = read_rig(args.calibration)
    cameras, _ = RigInput(args, rig).views({name: camera.image_size for name, camera in rig.cameras.items()})
    with thread_limit(args.threads):
        result = check_rig_views(rig, cameras)
    print(f"Status      {result.status}")
    for name, lens in result.lenses.items():
        figures = f", error {lens.error_px:.2f} px RMS, focal {lens.focal_change:+.2%}, in {lens.views} views"
        print(f"Lens        {name}: {lens.status}{figures if lens.views else ''}")
    for mount in result.mounts:
        change = mount.change
        print(f"Mount       {change.first} to {change.second}: {mount.status}, at {mount.instants} instants")
        print(*(" " * 12 + line for line in mount_lines(change)), sep="\n")
    if unseen := [name for name in rig.cameras if name not in cameras]:
        print(f"Not checked {', '.join(unseen)}")
    print(result.message)
    return result.status
