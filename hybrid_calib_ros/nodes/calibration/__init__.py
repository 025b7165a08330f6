"""The calibration node, for one camera or several. Start at `node.py`; each action's work is a `*_goal.py`."""
