"""The ROS 2 nodes, and the only package that imports ROS. A node translates messages and calls the library."""
