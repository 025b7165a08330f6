"""One publisher for each camera or rig. Start at `candidate.py`."""
