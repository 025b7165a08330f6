"""Live capture without ROS. Start at `session.py`, which keeps the views; `guide.py` says what to tell the person."""
