"""Recalibrating with nobody watching: `check.py`, the decision in `replacement.py`, and the history in `store.py`.

The check fits corrections (`correction.py`, `flaws.py`), tests them (`change.py`) and names their `cause.py`.
"""
