"""Which view to ask for next, and whether a capture is worth solving yet. Start at `planner.py`."""
