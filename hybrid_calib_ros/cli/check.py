"""hybrid-calib check: is a calibration still right?"""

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
    if args.camera is None and (holds_rig(args.calibration) or args.cameras or len(args.inputs) > 1):
        from hybrid_calib_ros.cli import check_rig  # one camera's check need not load the rig's solver

        return check_rig.run(args, read_rig(args.calibration))
    if len(args.inputs) > 1 or args.cameras:
        raise InputError("--camera checks one camera, so give one INPUT and no --cameras")
    args.input, args.topic = args.inputs[0], args.topics[-1] if args.topics else None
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
    return 0 if result.status == "right" else 1
