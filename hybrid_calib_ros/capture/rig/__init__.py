"""A rig's capture, on top of each camera's own. Start at `session.py`; `planner.py` says what to show next."""
