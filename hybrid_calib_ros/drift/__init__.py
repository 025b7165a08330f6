"""Whether a rig's cameras have moved, from scenes with no board. Start at `check.py`; `watch.py` does it for ever."""
