"""The capture node. Start at `node.py`; the thinking is in `hybrid_calib_ros.capture`."""
