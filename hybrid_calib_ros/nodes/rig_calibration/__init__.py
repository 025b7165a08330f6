"""The calibration node of a rig. Start at `node.py`; the steps of a goal are those of `nodes/calibration/`."""
