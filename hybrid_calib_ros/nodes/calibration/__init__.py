"""The calibration node. Start at `node.py`; each action's work is a `*_goal.py`, run by `goal_runner.py`."""
