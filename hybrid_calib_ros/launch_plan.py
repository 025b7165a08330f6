"""The import path that copies of our launch files use. The plan itself is in `launching/plan.py`."""

from hybrid_calib_ros.launching.plan import CALIBRATE_ARGUMENTS, PUBLISH_ARGUMENTS, Argument, PlannedNode, plan

__all__ = ["CALIBRATE_ARGUMENTS", "PUBLISH_ARGUMENTS", "Argument", "PlannedNode", "plan"]
