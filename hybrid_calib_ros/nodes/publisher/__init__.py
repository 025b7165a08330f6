"""The publisher of a rig's calibration, where a single camera is a rig of one. Start at `node.py`."""
