"""The library's objects to and from ROS messages, one module for each kind."""
