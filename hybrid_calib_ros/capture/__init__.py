"""Live capture without ROS. Start at `session.py`, which keeps the views.

`planner.py` finds the next best view, and `guide.py` says what to tell the person at each moment.
"""
