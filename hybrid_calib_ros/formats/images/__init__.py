"""One image's bytes to pixels. `encodings.py` decodes ROS's messages, and `files.py` image files."""
