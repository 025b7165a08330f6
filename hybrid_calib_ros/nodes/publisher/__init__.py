"""The publisher node. Start at `node.py`; `live_calibration.py` holds the store, and `driver.py` faces the camera."""
