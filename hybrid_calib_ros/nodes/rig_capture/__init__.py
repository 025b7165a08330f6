"""The capture node of a rig. Start at `node.py`; the thinking is in `hybrid_calib_ros.capture.rig`."""
