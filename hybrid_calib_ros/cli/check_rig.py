"""hybrid-calib check, for a rig and views of the board."""

from __future__ import annotations

import argparse

from hybrid_calib_ros.basics.threads import thread_limit
from hybrid_calib_ros.cli.compare_rigs import mount_lines
from hybrid_calib_ros.cli.rig_inputs import RigInput
from hybrid_calib_ros.formats.any_rig import AnyRig
from hybrid_calib_ros.recalibration.check.rig import check_rig_views


def run(args: argparse.Namespace, rig: AnyRig) -> int:
    cameras, _ = RigInput(args, rig).views({name: camera.image_size for name, camera in rig.cameras.items()})
    with thread_limit(args.threads):
        result = check_rig_views(rig, cameras)
    print(f"Status      {result.status}")
    for name, lens in result.lenses.items():
        figures = f", error {lens.error_px:.2f} px RMS, focal {lens.focal_change:+.2%}, in {lens.views} views"
        print(f"Lens        {name}: {lens.status}{figures * bool(lens.views)}")
    for mount in result.mounts:
        print(
            f"Mount       {mount.change.first} to {mount.change.second}: {mount.status}, at {mount.instants} instants"
        )
        print(*(" " * 12 + line for line in mount_lines(mount.change)), sep="\n")
    if unseen := [name for name in rig.cameras if name not in cameras]:
        print(f"Not checked {', '.join(unseen)}")
    print(result.message)
    return 0 if result.status == "right" else 1
