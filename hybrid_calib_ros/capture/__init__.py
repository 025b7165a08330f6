"""Live capture without ROS: which views to keep, how far they have come, and what to do next."""
