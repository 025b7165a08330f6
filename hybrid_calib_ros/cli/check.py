"""hybrid-calib check: is a calibration still right?"""

from __future__ import annotations

import argparse

from hybrid_calib_ros.cli.inputs import read_views
from hybrid_calib_ros.formats.any_calibration import read_calibration
from hybrid_calib_ros.recalibration.check import check
from hybrid_calib_ros.threads import thread_limit


def run(args: argparse.Namespace) -> int:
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
