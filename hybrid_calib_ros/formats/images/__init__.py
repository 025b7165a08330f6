"""One image's bytes to pixels. `encodings.py` decodes ROS's messages, and `header.py` checks a file beforehand."""
