"""The overlay that guides a person, and its optional window. Start at `overlay.py`."""
