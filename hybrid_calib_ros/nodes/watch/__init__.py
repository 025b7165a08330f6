"""The watch node: it checks a rig against ordinary scenes, and may mend it. Start at `node.py`."""
