"""The way to the cameras' drivers. Start at `hand_over.py`."""
