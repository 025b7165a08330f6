"""A rig's inputs as people file them, and which images belong to one instant. Start at `opening.open_rig_images`.

`filing.py` tells the cameras in one folder apart, `by_name.py` and `by_stamp.py` pair them, and `corner_files.py` does
the same for corners.
"""
