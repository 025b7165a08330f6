"""Live capture without ROS. Start at `session.py`, which keeps the views; `guide.py` says which to bring next."""
