"""`calibrate_rig` and its result: the joint solve, then its quality. Start at `calibration.py`."""

from hybrid_calib_ros.rig.calibration import Rig, calibrate_rig, calibrate_rig_revising, check_rig_options, load_rig

__all__ = ["Rig", "calibrate_rig", "calibrate_rig_revising", "check_rig_options", "load_rig"]
