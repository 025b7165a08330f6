"""The publisher node. Start at `node.py`; `standby.py` sees to it that a camera has only one.

`live_calibration.py` holds the store, `outputs.py` and `stamps.py` publish it, and the rest faces the camera's driver.
"""
