"""The publisher node. Start at `node.py`; `standby.py` sees to it that a camera has only one.

`live_calibration.py` holds the store, and `outputs.py` publishes it, with `stamps.py` and `fast_path.py`.
The rest faces the camera's driver.
"""
