"""Recalibrating with nobody watching: `check.py`, the decision in `replacement.py`, and the history in `store.py`."""
