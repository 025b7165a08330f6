"""Each camera's CameraInfo and lookup table. Start at `camera.py`."""
