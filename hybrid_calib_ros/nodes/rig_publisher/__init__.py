"""A rig's publisher. Start at `node.py`; the store, the lock and the way to the drivers are those of `publisher/`.

`topics.py` publishes the rig, through a `seat.py` in each camera's namespace. `frames.py` decides where the cameras go
in the tree of frames, and `tf_static.py` puts them there.
"""
