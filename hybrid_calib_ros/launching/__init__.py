"""What a launch starts, with no ROS: `plan.py` first, then the names of cameras and rigs, and parameter files."""
