"""Each camera's CameraInfo and lookup table. Start at `outputs.py`."""
