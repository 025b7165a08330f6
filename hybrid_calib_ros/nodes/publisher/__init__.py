"""The publisher node. Start at `node.py` and `serving.py`; `standby.py` and `claims.py` give a camera only one.

`live_calibration.py` holds the store, and `outputs.py` publishes it, with `stamps.py` and `fast_path.py`.
The rest faces the camera's driver.
"""
