"""What a launch starts, with no ROS: `plan.py` first, then the rule that names a camera, and parameter files."""
