"""The storage files of ROS 1 and ROS 2 bags, one module a format, and the image messages in them.

Only what the images need is parsed. So no other topic's definition or QoS can be in the way, and neither can a missing
index, summary or metadata.yaml.
"""
