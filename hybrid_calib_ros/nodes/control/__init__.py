"""`ros2 run hybrid_calib_ros control VERB`. `main.py` has the verbs, and `connection.py` finds the camera's nodes."""
