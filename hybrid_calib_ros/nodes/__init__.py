"""The ROS 2 nodes, and the only package that imports ROS. A node translates messages and calls the library.

Each node but `rectify.py` is a folder, entered by `node.py`. `messages/` and `common/` serve them all.
"""
